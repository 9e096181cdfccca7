"""The meteors that are asked for, from files or from a daemon: each once, a piece at a time."""

from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import compress
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.archive.table import Origin, Table, pair_count
from emdr20d.events.fields import FLAG_BITS
from emdr20d.events.times import stamp


class Filter(Struct, frozen=True):
    since: datetime | None = None
    until: datetime | None = None  # exclusive
    error_codes: frozenset[int] = frozenset()  # none means all

    def mask(self, table: Table) -> NDArray[np.bool_]:
        wanted = np.ones(len(table), bool)
        if self.error_codes:
            wanted &= np.isin(table["error_code"], list(self.error_codes))
        if self.since is not None:
            wanted &= table["time"] >= _as_numpy(self.since)
        if self.until is not None:
            wanted &= table["time"] < _as_numpy(self.until)
        return wanted


class Piece(Struct, frozen=True):
    table: Table
    as_json: Callable[[], list[bytes]]  # the same meteors, as their messages


class Selection:
    """Iterate over `tables` or `lines`, once. The counts fill in along the way."""

    def __init__(self, origin: Origin, pieces: Iterator[Piece], wanted: Filter) -> None:
        self.origin = origin
        self.seen = self.selected = 0
        self.guessed = 0  # of the selected, those with the flag unknown_layout
        self.pair_count = 0  # the most phase differences, so that no filter moves a column
        self._pieces = pieces
        self._wanted = wanted

    def tables(self) -> Iterator[Table]:
        for piece, mask in self._filtered():
            yield piece.table if mask.all() else piece.table[mask]

    def lines(self) -> Iterator[bytes]:
        for piece, mask in self._filtered():
            yield b"\n".join([*compress(piece.as_json(), mask.tolist()), b""])

    def _filtered(self) -> Iterator[tuple[Piece, NDArray[np.bool_]]]:
        for piece in self._pieces:
            flags = piece.table["flags"][mask := self._wanted.mask(piece.table)]
            self.pair_count = max(self.pair_count, pair_count(piece.table))
            self.seen += len(mask)
            self.selected += len(flags)
            self.guessed += int(np.count_nonzero(flags & FLAG_BITS["unknown_layout"]))
            if len(flags):
                yield piece, mask


def _as_numpy(time: datetime) -> Any:
    return np.datetime64(stamp(time).removesuffix("Z"))
