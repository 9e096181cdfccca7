"""The periods that the status page can show. No I/O.

The rule: a period is the whole hours or days that cover its length up to now, just as in `emdr20d
report --from`. So a period is a little longer than its name says, and the page shows when the
period begins.
"""

from typing import NamedTuple

from emdr20d.events import tally
from emdr20d.events.tally import DAY, HOUR, Bin

_LENGTHS: dict[str, tuple[int, Bin]] = {
    "24h": (DAY, "hour"),
    "7d": (7 * DAY, "hour"),
    "30d": (30 * DAY, "day"),
    "365d": (365 * DAY, "day"),
}
NAMES = tuple(_LENGTHS)
CHOICES = "24h", "7d", "30d"  # what a person can choose; the year is only for the calendar


class Period(NamedTuple):
    start: int
    end: int  # the end of the present hour or day
    by: Bin

    @property
    def step(self) -> int:
        return DAY if self.by == "day" else HOUR


def period_at(name: str, time: float) -> Period:
    length, by = _LENGTHS[name]
    edges = list(tally.edges(time - length, time, by))
    return Period(edges[0], edges[-1], by)
