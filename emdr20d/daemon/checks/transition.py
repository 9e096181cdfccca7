"""What a check says when its alert should begin or end."""

from msgspec import Struct


class Transition(Struct, frozen=True):
    message: str
    details: dict[str, object] = {}
    since: float | None = None  # when the condition began, if that was before it could be known
