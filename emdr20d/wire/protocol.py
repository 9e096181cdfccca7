"""The requests and replies of the replay endpoint, and its limits."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

from emdr20d.events.times import stamp

MAX_REQUEST_SIZE = 64 << 10
MAX_EVENTS = 1000
MAX_WAIT_SECONDS = 60.0
MAX_WAITING_READERS = 256
MAX_SEQ = 2**63 - 1
# An event dated this far ahead of both a start time and the clock does not mark that start.
MISDATED_SECONDS = 86_400
_YEAR_9999 = 253_370_764_800


class Read(Struct, tag_field="op", tag="read", forbid_unknown_fields=True):
    after: Annotated[int, Meta(ge=0, le=MAX_SEQ)]
    topics: list[str] | None = None
    limit: Annotated[int, Meta(ge=1)] = MAX_EVENTS
    wait_seconds: Annotated[float, Meta(ge=0)] = 0.0
    stream: str | None = None


class Seek(Struct, tag_field="op", tag="seek", forbid_unknown_fields=True):
    """Asks for a cursor from before the first event of `time`, or with none, for the newest."""

    time: datetime | None = None


class GetStatus(Struct, tag_field="op", tag="status"):
    pass


Request = Read | Seek | GetStatus


class Reply(Struct, omit_defaults=True):
    """The first frame of a reply to a read or a seek, and the only one of a refusal."""

    error: str | None = None
    message: str | None = None
    stream: str | None = None
    first_seq: int | None = None
    last_seq: int | None = None
    cursor: int | None = None


def horizon(start: datetime, time: float) -> str:
    """The date beyond which an event is taken as misdated, for a start sought at `time`."""
    return str(stamp(min(max(start.timestamp(), time) + MISDATED_SECONDS, _YEAR_9999)))
