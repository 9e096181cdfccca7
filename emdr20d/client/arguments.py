"""A subscriber's arguments, as people give them."""

import numbers
from collections.abc import Iterable
from typing import Any

from emdr20d.client.subscription import Start
from emdr20d.client.window import Stop
from emdr20d.errors import ConfigError
from emdr20d.events.times import parse_when
from emdr20d.events.topics import JOURNALLED
from emdr20d.wire.protocol import MAX_SEQ


def parse_start(start: Any, now: float) -> Start:
    word = start.strip().lower() if isinstance(start, str) else ""
    if word in ("now", "oldest"):
        return "now" if word == "now" else "oldest"
    try:
        if (word.isdecimal() or isinstance(start, numbers.Real)) and 0 <= int(start) <= MAX_SEQ:
            return int(start)
        return parse_when(start, now)
    except (ValueError, OverflowError):
        raise ConfigError(
            f"cannot start from {start!r}: give now, oldest, a seq, "
            "or a time such as 2021-01-03T12:00:00Z, today, yesterday or 24h"
        ) from None


def parse_stop(stop: Any, now: float) -> Stop | None:
    if stop is None:
        return None
    try:
        return "end" if str(stop).strip().lower() == "end" else parse_when(stop, now)
    except ValueError as error:
        raise ConfigError(f"cannot stop there: {error}; or give end") from None


def parse_topics(topics: Iterable[str] | None) -> tuple[str, ...]:
    return tuple(each.lower() for each in ([topics] if isinstance(topics, str) else topics or ()))


def doubts(topics: Iterable[str]) -> list[str]:
    """Give a warning for each prefix with which no known topic begins.

    Such a prefix is not an error, since a newer daemon may have the topic.
    """
    known = "acquisition, meteor.ok, meteor.flagged, wind, revised_wind, alert.NAME and notice.NAME"
    return [
        f"no topic is known to begin with {topic!r}; a subscriber can get {known}"
        for topic in topics
        if not any(each.startswith(topic) for each in JOURNALLED)
    ]
