"""Tables, kept in a temporary file until the last has come, so that memory does not grow.

A writer must know its columns before its first row, and files may come in any order.
"""

import contextlib
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emdr20d.archive.table import Table
from emdr20d.errors import Error, reason
from emdr20d.events.winds import hour_of

# Meteors are sorted a period at a time. A period begins and ends at the edge of a wind bin.
_HOURS_A_PERIOD = 6
_ROWS_A_GROUP = 16_384


class _Parked(NamedTuple):
    offset: int
    rows: int
    dtype: np.dtype[np.void]


class Spool:
    def __init__(self, folder: str | None) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20, dir=folder)  # noqa: SIM115
        self._folder = folder
        self._tables: list[_Parked] = []
        self._periods: dict[int, list[_Parked]] = defaultdict(list)

    def add(self, table: Table) -> None:
        """Store a table, which `as_added` will give back."""
        self._tables.append(self._park(table))

    def add_by_time(self, table: Table) -> None:
        """Store a table's rows by period, so that `by_time` can give them back."""
        periods = hour_of(table["time"].astype(np.int64)) // _HOURS_A_PERIOD
        for period in np.unique(periods).tolist():
            self._periods[period].append(self._park(table.compress(periods == period)))

    def as_added(self) -> Iterator[Table]:
        return self._load(self._tables)

    def by_time(self) -> Iterator[list[Table]]:
        """Yield the stored tables in groups.

        All rows of a group are earlier than those of the next group. Within a group they are not
        sorted.
        """
        group: list[Table] = []
        for period in sorted(self._periods):
            group += self._load(self._periods[period])
            if sum(map(len, group)) >= _ROWS_A_GROUP:
                yield group
                group = []
        if group:
            yield group

    def close(self) -> None:
        with contextlib.suppress(OSError):
            # After a write has failed, closing fails for the same reason, which is reported
            # already.
            self._file.close()

    def _park(self, table: Table) -> _Parked:
        parked = _Parked(self._file.tell(), len(table), table.dtype)
        try:
            self._file.write(table.view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            folder = self._folder or f"{tempfile.gettempdir()} ($TMPDIR)"
            raise Error(
                f"a temporary file in {folder} cannot be written: {reason(error)}"
            ) from None
        return parked

    def _load(self, tables: Iterable[_Parked]) -> Iterator[Table]:
        for offset, rows, dtype in tables:
            self._file.seek(offset)
            yield np.frombuffer(self._file.read(rows * dtype.itemsize), dtype)
