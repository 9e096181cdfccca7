"""Times as messages write them: 2021-01-03T00:00:04.965Z.

A message that has been decoded has `datetime` fields. A message that is about to be encoded holds
this text in those fields instead, because msgspec would write a datetime with six decimals or none.
That is why `stamp` and `stamps` are typed with `Any`.
"""

import contextlib
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.text import parse_duration

_EPOCH = datetime.fromtimestamp(0, UTC).replace(tzinfo=None)
_SECONDS = [f":{second:02}" for second in range(60)]
_FRACTIONS = [f".{millisecond:03}Z" for millisecond in range(1000)]


def stamp(time: float | datetime) -> Any:
    if isinstance(time, datetime):
        return time.astimezone(UTC).replace(tzinfo=None).isoformat("T", "milliseconds") + "Z"
    return _texts([round(1000 * time)])[0]


def stamps(times_ms: NDArray[np.int64]) -> list[Any]:
    return _texts(times_ms.tolist())


def _texts(times_ms: list[int]) -> list[str]:
    """Format times by looking their parts up in tables.

    `isoformat` would add 2% to a meteor's latency, and NumPy's conversion would add 4%.
    """
    return [
        f"{_minute(time // 60_000)}{_SECONDS[time // 1000 % 60]}{_FRACTIONS[time % 1000]}"
        for time in times_ms
    ]


@lru_cache(maxsize=256)
def _minute(minutes: int) -> str:
    return (_EPOCH + timedelta(minutes=minutes)).isoformat("T", "minutes")


def parse_time(text: str) -> datetime:
    """Parse an ISO 8601 date or time. A text that names no zone is taken as UTC."""
    return in_utc(datetime.fromisoformat(text))


def parse_when(value: object, now: float) -> datetime:
    """Parse a time as people type it, or as Python, NumPy or pandas holds it.

    Raise ValueError if the value is not a time.
    """
    with contextlib.suppress(ValueError, OverflowError):
        held = value.astype("M8[us]").item() if isinstance(value, np.datetime64) else value
        if isinstance(held, str):
            return _parse_words(held.strip().upper(), datetime.fromtimestamp(now, UTC))
        # The value goes through text so that pandas' NaT ("not a time") is refused.
        if isinstance(held, date):
            return parse_time(held.isoformat())
    raise ValueError(
        f"{value!r} is not a time such as 2021-01-03, 2021-01-03T12:00Z, today, yesterday or 24h"
    )


def _parse_words(text: str, now: datetime) -> datetime:
    text = text.removesuffix("UTC").rstrip()
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    named = {"NOW": now, "TODAY": midnight, "YESTERDAY": midnight - timedelta(days=1)}
    if (ago := parse_duration(text)) is not None:
        return now - timedelta(seconds=ago)
    return named.get(text) or parse_time(text)


def in_utc(moment: datetime) -> datetime:
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def spoken(moment: datetime) -> str:
    """Format a time for a person to read."""
    return f"{in_utc(moment):%Y-%m-%d %H:%M:%S} UTC"
