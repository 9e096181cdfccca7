"""How much was observed: counts for each half hour, and the gaps between records. No I/O.

The daemon and the file tools both count here, so they cannot disagree.

The rule: the result does not depend on the order in which records are added. A gap is a time of
over `gap_seconds` between two records, by their dates, or between the last record and now. The time
before the first record is not known, and is no gap.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from msgspec import Struct, field

HOUR, DAY = 3600, 86_400
# A bin of the winds begins at half past, so an hour is counted in two halves.
SLOT_SECONDS = 1800
_SLOTS_A_DAY = DAY // SLOT_SECONDS

Bin = Literal["hour", "day", "month", "wind_hour"]
Span = tuple[float, float]


def _zeros() -> list[int]:
    return [0] * _SLOTS_A_DAY


class Day(Struct, gc=False):
    """The counts of one UTC day, with a number for each half hour. The journal stores it."""

    acquisitions: list[int] = field(default_factory=_zeros)
    locked: list[int] = field(default_factory=_zeros)  # the acquisitions with GPS locked
    good: list[int] = field(default_factory=_zeros)  # the meteors of the topic meteor.ok
    by_code: dict[str, list[int]] = {}  # all meteors, by the label of their error code
    runs: list[tuple[int, int]] = []  # the first and last date of each run of records with no gap


class Row(Struct, array_like=True):
    """The sums of one hour, day or month."""

    start: int
    known_seconds: float  # the seconds that have passed, and whose records are known
    observed_seconds: float  # the known seconds that are in no gap
    acquisitions: int
    locked: int
    good_meteors: int
    by_code: dict[str, int]

    @property
    def meteors(self) -> int:
        return sum(self.by_code.values())

    @property
    def observed_percent(self) -> float | None:
        return _percent(self.observed_seconds, self.known_seconds)

    @property
    def gps_locked_percent(self) -> float | None:
        return _percent(self.locked, self.acquisitions)


class Gap(NamedTuple):
    start: float  # the date of the record before it
    end: float | None  # the date of the record after it; None while it lasts


class Tally:
    def __init__(self, gap_seconds: float, stored: Callable[[int], Day | None] = lambda _: None):
        """Begin a tally. `stored` gives a day's earlier counts, by the day's number from 1970."""
        self.days: dict[int, Day] = {}
        self.unknown: Sequence[Span] = ()  # times whose records were never counted
        self._gap_seconds = gap_seconds
        self._stored = stored

    def add_acquisition(self, date: float, gps_locked: bool) -> None:
        day, slot = self._place(date := int(date))
        day.acquisitions[slot] += 1
        day.locked[slot] += gps_locked
        # The new date joins each run that is near enough, which may close a gap between two.
        runs, first, last = day.runs, date, date
        start = stop = bisect_left(runs, (date, date))
        if start > 0 and date - runs[start - 1][1] <= self._gap_seconds:
            start -= 1
            first, last = runs[start][0], max(runs[start][1], date)
        if stop < len(runs) and runs[stop][0] - date <= self._gap_seconds:
            last = runs[stop][1]
            stop += 1
        runs[start:stop] = [(first, last)]

    def add_meteors(self, time: float, code: str, count: int, are_good: bool) -> None:
        """Count meteors of one error code, by their own time."""
        day, slot = self._place(time)
        if code not in day.by_code:
            day.by_code[code] = _zeros()
        day.by_code[code][slot] += count
        day.good[slot] += count * are_good

    def runs(self) -> list[tuple[int, int]]:
        return [run for number in sorted(self.days) for run in self.days[number].runs]

    def gaps(self, now: float) -> list[Gap]:
        """Give the gaps that have begun by now, oldest first."""
        gaps = []
        for (_, last), (first, _) in pairwise([*self.runs(), (math.inf, math.inf)]):
            end = None if first > now else first
            until = now if end is None else end
            is_unknown = any(start < until and last < stop for start, stop in self.unknown)
            if until - last > self._gap_seconds and not is_unknown:
                gaps.append(Gap(last, end))
        return gaps

    def rows(self, edges: Sequence[int], now: float) -> Iterator[Row]:
        """Give a row for the time between each edge and the next."""
        first_record = min((day.runs[0][0] for day in self.days.values() if day.runs), default=now)
        gaps = [(gap.start, now if gap.end is None else gap.end) for gap in self.gaps(now)]
        gap_ends = [end for _, end in gaps]
        for start, end in pairwise(edges):
            known = max(start, first_record), min(end, now)
            known_seconds = max(known[1] - known[0] - _overlap(known, self.unknown), 0)
            near = gaps[bisect_left(gap_ends, start) : bisect_left(gap_ends, end) + 1]
            row = Row(start, known_seconds, known_seconds - _overlap(known, near), 0, 0, 0, {})
            self._add_counts(row, end)
            yield row

    def _add_counts(self, row: Row, end: int) -> None:
        by_code = Counter[str]()
        for number in range(row.start // DAY, (end - 1) // DAY + 1):
            if (day := self.days.get(number)) is not None:
                first, stop = ((edge - number * DAY) // SLOT_SECONDS for edge in (row.start, end))
                slots = slice(max(first, 0), stop)
                row.acquisitions += sum(day.acquisitions[slots])
                row.locked += sum(day.locked[slots])
                row.good_meteors += sum(day.good[slots])
                for code, counts in day.by_code.items():
                    by_code[code] += sum(counts[slots])
        row.by_code = {code: count for code, count in sorted(by_code.items()) if count}

    def _place(self, time: float) -> tuple[Day, int]:
        number, slot = divmod(int(time // SLOT_SECONDS), _SLOTS_A_DAY)
        if number not in self.days:
            self.days[number] = self._stored(number) or Day()
        return self.days[number], slot


def edges(start: float, end: float, by: Bin) -> Iterator[int]:
    """Give the edges of the whole bins that cover a period, from the start of the first bin."""
    edge = _bin_start(start, by)
    yield edge
    while edge < end:
        # No month has over 31 days, so 31 days after a month's start is always in the next month.
        edge = _bin_start(edge + {"day": DAY, "month": 31 * DAY}.get(by, HOUR), by)
        yield edge


def _bin_start(time: float, by: Bin) -> int:
    if by == "month":
        moment = datetime.fromtimestamp(time, UTC)
        return int(datetime(moment.year, moment.month, 1, tzinfo=UTC).timestamp())
    length, offset = DAY if by == "day" else HOUR, HOUR // 2 if by == "wind_hour" else 0
    return int((time - offset) // length) * length + offset


def _overlap(period: Span, spans: Sequence[Span]) -> float:
    return sum(max(min(period[1], end) - max(period[0], start), 0) for start, end in spans)


def _percent(part: float, whole: float) -> float | None:
    """Give a percentage rounded to a tenth, or None if `whole` is zero.

    Rounding never makes it 100 or 0, since a short outage or loss of GPS lock must still show.
    """
    if not whole:
        return None
    percent = round(100 * part / whole, 1)
    return min(max(percent, 0.1), 99.9) if 0 < part < whole else percent
