"""Winds on a grid of height and time. No I/O.

The rule: the grid leaves out no hour, since a plot would fill a missing hour with the winds of the
hours beside it.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive.table import Table
from emdr20d.config.settings import Winds
from emdr20d.errors import Error
from emdr20d.events import winds
from emdr20d.events.geometry import Floats
from emdr20d.events.tally import HOUR, Row

VALUES = (winds.DTYPE.names or ())[2:]  # all but the time and the height
PERCENTAGES = "observed_percent", "gps_locked_percent"  # of each hour, as in a report
_HOURS_A_SLAB = 2400
# These hours are the years 1900 to 2200. Any date that a record can have lies well within those
# years, and xarray can hold them all.
_POSSIBLE_HOURS = range(-613_608, 2_016_144)

# Such a function is given the edges of time bins. It gives a row of counts of acquisitions for each
# bin that it knows about.
RowsOf = Callable[[range], Iterable[Row]]


class Span(NamedTuple):
    """The hours that a grid covers, counted from 1970.

    If `start` is None, the grid begins at the first wind. If `stop` is None, it ends at the last.
    """

    start: int | None = None
    stop: int | None = None  # exclusive

    @classmethod
    def between(cls, *edges: datetime | None) -> "Span":
        """Make a span from the time when its first bin begins, and the time when its last ends."""
        return cls(*(winds.hour_of(1000 * int(at.timestamp())) if at else None for at in edges))

    def check(self) -> None:
        if any(hour is not None and hour not in _POSSIBLE_HOURS for hour in self):
            raise Error("a grid of winds must lie between the years 1900 and 2200")


def hours_of(found: Table) -> NDArray[np.int64]:
    return winds.hour_of(found["time"].astype(np.int64))


def time_bounds(times: NDArray[Any]) -> NDArray[np.datetime64]:
    """Give a row for each hour, with the start and the end of its bin."""
    return np.asarray(times.astype("M8[s]")[:, None] + np.array([-1, 1], "m8[s]") * (HOUR // 2))


def height_bounds_km(limits: Winds) -> Floats:
    """Give a row for each height, with the bottom and the top of its bin."""
    # The top of one bin is the very same number as the bottom of the next, since the CF conventions
    # take even the smallest difference for a gap.
    steps = np.arange(len(winds.heights_km(limits)) + 1) - 0.5
    edges = (limits.lowest_km + limits.step_km * steps).round(6)
    return np.column_stack([edges[:-1], edges[1:]])


def spread(found: Table, hours: range, heights: Floats) -> dict[str, NDArray[Any]]:
    """Give the column `time`, and each value of the winds as an array by hour and height.

    The winds in `found` must lie within `hours`.
    """
    columns = {"time": np.arange(hours.start, hours.stop).astype("M8[h]")}
    place = hours_of(found) - hours.start, heights.searchsorted(found["height_km"])
    for name in VALUES:
        kind = winds.DTYPE[name]
        columns[name] = np.full((len(hours), len(heights)), np.nan if kind.kind == "f" else 0, kind)
        columns[name][place] = found[name]
    return columns


def percentages(hours: range, rows_of: RowsOf) -> dict[str, Floats]:
    """Give two percentages for each hour's bin. One that is not known is NaN.

    They are the share of the bin that was observed, and the share of its acquisitions that had GPS
    locked.
    """
    columns = {name: np.full(len(hours), np.nan) for name in PERCENTAGES}
    edges = range(hours.start * HOUR - HOUR // 2, hours.stop * HOUR, HOUR)
    for row in rows_of(edges) if hours else ():
        if row.start in edges[:-1]:
            for name, column in columns.items():
                if (percent := getattr(row, name)) is not None:
                    column[edges.index(row.start)] = percent
    return columns


def slabs(
    tables: Iterable[Table], span: Span, heights: Floats, rows_of: RowsOf | None
) -> Iterator[dict[str, NDArray[Any]]]:
    """Yield the grid in parts of bounded size, however long the gaps between its winds are.

    The tables must be in time order.
    """

    def up_to(stop: int, start: int, found: Table) -> Iterator[dict[str, NDArray[Any]]]:
        for first in range(start, stop, _HOURS_A_SLAB):
            hours = range(first, min(first + _HOURS_A_SLAB, stop))
            low, high = hours_of(found).searchsorted([hours.start, hours.stop])
            slab = spread(found[low:high], hours, heights)
            yield slab | (percentages(hours, rows_of) if rows_of else {})

    start = span.start
    for found in filter(len, tables):
        first, last = hours_of(found)[[0, -1]].tolist()
        yield from up_to(last + 1, first if start is None else start, found)
        start = last + 1
    if start is not None and span.stop is not None:
        yield from up_to(span.stop, start, np.empty(0, winds.DTYPE))
