"""The meteors that are asked for, from files or from a daemon: each once, a piece at a time."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import compress
from typing import Any, Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.archive.origin import Origin
from emdr20d.archive.table import Table, pair_count
from emdr20d.events.fields import FLAG_BITS
from emdr20d.events.times import stamp


class Filter(Struct, frozen=True):
    since: datetime | None = None
    until: datetime | None = None  # exclusive
    error_codes: frozenset[int] = frozenset()  # an empty set allows every code

    def mask(self, table: Table) -> NDArray[np.bool_]:
        wanted = np.ones(len(table), bool)
        if self.error_codes:
            wanted &= np.isin(table["error_code"], list(self.error_codes))
        if self.since is not None:
            wanted &= table["time"] >= _as_numpy(self.since)
        if self.until is not None:
            wanted &= table["time"] < _as_numpy(self.until)
        return wanted

    def of_whole_bins(self) -> "Filter":
        """Give a filter for the echoes of each wind bin whose middle is in this filter's period."""
        since, until = (at and _start_of_next_bin(at) for at in (self.since, self.until))
        return Filter(since, until, self.error_codes)


class Piece(Struct, frozen=True):
    table: Table
    as_json: Callable[[], list[bytes]]  # the same meteors, as their messages


class Source(Protocol):
    """Files or a daemon, as a source of meteors.

    Iterate over a source only once. Its attributes have their final values after that.
    """

    origin: Origin
    doubt: str | None  # why the source may lack meteors of the period

    def __iter__(self) -> Iterator[Piece]: ...


class Selection:
    """The meteors of a source that pass a filter.

    Iterate over either `tables` or `lines`, and only once. The counts grow during the iteration.
    """

    def __init__(
        self, source: Source, wanted: Filter, on_empty: Callable[[], None] = lambda: None
    ) -> None:
        """`on_empty` is called at the end, if no meteor was selected. It may raise an Error."""
        self.source, self.wanted, self._on_empty = source, wanted, on_empty
        self.seen = self.selected = 0
        self.guessed = 0  # selected meteors that have the flag unknown_layout
        # This is the largest number of phase differences in any meteor, selected or not, so that
        # the columns of the output do not depend on the filter.
        self.pair_count = 0

    def tables(self) -> Iterator[Table]:
        for piece, mask in self._filtered():
            yield piece.table if mask.all() else piece.table[mask]

    def lines(self) -> Iterator[bytes]:
        for piece, mask in self._filtered():
            yield b"\n".join([*compress(piece.as_json(), mask.tolist()), b""])

    def _filtered(self) -> Iterator[tuple[Piece, NDArray[np.bool_]]]:
        for piece in self.source:
            flags = piece.table["flags"][mask := self.wanted.mask(piece.table)]
            self.pair_count = max(self.pair_count, pair_count(piece.table))
            self.seen += len(mask)
            self.selected += len(flags)
            self.guessed += int(np.count_nonzero(flags & FLAG_BITS["unknown_layout"]))
            if len(flags):
                yield piece, mask
        if not self.selected:
            self._on_empty()


def _start_of_next_bin(time: datetime) -> datetime:
    """Give the start of the first wind bin whose middle is at or after `time`."""
    hour = time.replace(minute=0, second=0, microsecond=0)
    with contextlib.suppress(OverflowError):
        # A bin that would begin before the year 1 overflows, but no echo is that old.
        return hour + timedelta(minutes=30 if time > hour else -30)
    return time


def _as_numpy(time: datetime) -> Any:
    return np.datetime64(stamp(time).removesuffix("Z"))
