"""Times as messages write them: 2021-01-03T00:00:04.965Z.

A message that is read has `datetime` fields. One that is about to be written holds this text in
them instead, because msgspec would write a datetime with six decimals or none. Hence the `Any`.
"""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EPOCH = datetime.fromtimestamp(0, UTC).replace(tzinfo=None)
_MILLISECOND = timedelta(milliseconds=1)


def stamp(time: float | datetime) -> Any:
    if isinstance(time, datetime):
        moment = time.astimezone(UTC).replace(tzinfo=None)
    else:
        moment = _EPOCH + _MILLISECOND * round(1000 * time)
    return moment.isoformat("T", "milliseconds") + "Z"


def stamps(times_ms: NDArray[np.int64]) -> list[Any]:
    return list(np.datetime_as_string(times_ms.view("M8[ms]"), timezone="UTC").tolist())


def parse_time(text: str) -> datetime:
    """An ISO 8601 date or time. One that names no zone is UTC."""
    return in_utc(datetime.fromisoformat(text))


def in_utc(moment: datetime) -> datetime:
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def spoken(moment: datetime) -> str:
    """A time for a person to read."""
    return f"{in_utc(moment):%Y-%m-%d %H:%M:%S} UTC"
