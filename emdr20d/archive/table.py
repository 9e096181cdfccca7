"""Meteors as a structured array: the one form between the decoder and every writer and frame.

A table has a field for each of FIELDS. A value that a meteor lacks is NaN. No I/O.
"""

from collections.abc import Sequence
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive.origin import (
    Origin as Origin,  # the pickles of release 1.1.0 look for this class here
)
from emdr20d.events.columns import Columns
from emdr20d.events.fields import FIELDS, FLAG_BITS, FLAG_NAMES
from emdr20d.events.messages import Meteor
from emdr20d.met import layout
from emdr20d.met.identity import Identified
from emdr20d.met.layout import PHASES, WORD

Table = NDArray[np.void]
Extra = tuple[tuple[str, str], ...]

DERIVED = tuple(name for name, field in FIELDS.items() if field.dtype == "f8")
_LABELS = tuple((n, FIELDS[n].dtype) for n in ("id", "acquisition_id", "gps_locked", "flags"))
_TIME_WORDS = 2
_DIGEST_LENGTH = 24


@cache
def dtype_of(pair_count: int, extra: Extra = _LABELS) -> np.dtype[np.void]:
    stored = layout.row_dtype(layout.FULLEST_REVISION, pair_count).descr
    fields = [("time", "M8[ms]"), *stored, *((name, "f8") for name in DERIVED), *extra]
    return np.dtype(fields, align=True)


def empty(pairs: int) -> Table:
    return np.empty(0, dtype_of(pairs))


def pair_count(table: Table) -> int:
    return int(table.dtype[PHASES].shape[0])


def fill(table: Table, columns: Columns) -> None:
    """Fill in each meteor's time, the values that the file stores, and the derived values."""
    rows = columns.rows
    stored = table.view(np.float32).reshape(len(rows), -1)[:, _TIME_WORDS:]
    fullest = layout.row_dtype(layout.FULLEST_REVISION, pair_count(table))
    stored = stored[:, : fullest.itemsize // WORD]
    if rows.itemsize == fullest.itemsize:
        # Nearly all records have the fullest layout, and their rows can be copied in one piece.
        stored[:] = rows.view(np.float32).reshape(stored.shape)
    else:
        stored[:] = np.nan
        _copy(rows, table)
    table["time"] = columns.time_ms
    table["power_db"] = columns.power_db
    table["height_km"] = columns.height_km
    table["latitude_deg"], table["longitude_deg"] = columns.position_deg or (np.nan, np.nan)


def from_records(acquisitions: Sequence[Identified], columns: Columns) -> Table:
    pairs = pair_count(columns.rows) if PHASES in (columns.rows.dtype.names or ()) else 0
    table, counts = np.empty(len(columns.rows), dtype_of(pairs)), columns.counts
    fill(table, columns)
    label(table, acquisitions, np.arange(len(counts)).repeat(counts), row_numbers(counts))
    table["flags"] = columns.flags
    table["gps_locked"] = columns.flags & FLAG_BITS["gps_unlocked"] == 0
    return table


def from_messages(meteors: Sequence[Meteor]) -> Table:
    phases = [meteor.phase_differences_deg or [] for meteor in meteors]
    pairs = max(map(len, phases), default=0)
    table = np.empty(len(meteors), dtype_of(pairs))
    table[PHASES] = [each + [None] * (pairs - len(each)) for each in phases]
    table["time"] = [round(1000 * meteor.time.timestamp()) for meteor in meteors]
    table["flags"] = [sum(FLAG_BITS.get(flag, 0) for flag in m.flags) for m in meteors]
    for name in FIELDS.keys() - {PHASES, "time", "flags"}:
        table[name] = list(map(attrgetter(name), meteors))
    return table


def row_numbers(counts: Sequence[int]) -> NDArray[np.intp]:
    """Give each meteor's place in its record, from the number of meteors in each record."""
    sizes = np.array(counts, np.intp)
    firsts: NDArray[np.intp] = sizes.cumsum() - sizes
    return np.arange(int(sizes.sum()), dtype=np.intp) - firsts.repeat(sizes)


def label(
    table: Table, acquisitions: Sequence[Identified], owners: NDArray[Any], rows: NDArray[Any]
) -> None:
    """Give each meteor the same `id` and `acquisition_id` as its message has.

    For each meteor, `owners` has the index of its acquisition in `acquisitions`, and `rows` has its
    place in that acquisition.
    """
    own = np.array([each.digest.hex() for each in acquisitions], f"S{_DIGEST_LENGTH}")
    data = np.array([each.data_digest.hex() for each in acquisitions], own.dtype)
    endings = np.array([f"-{row}" for row in range(rows.max(initial=0) + 1)], "S8")
    table["acquisition_id"] = own[owners]
    table["id"] = np.strings.add(data[owners], endings[rows])


def widened(table: Table, pairs: int) -> Table:
    """Give the meteors as a table with `pairs` phase differences. Any added phase is NaN."""
    if table.dtype == dtype_of(pairs):
        return table
    wide = np.zeros(len(table), dtype_of(pairs))
    wide[PHASES] = np.nan
    _copy(table, wide)
    return wide


def joined(tables: Sequence[Table], pairs: int) -> Table:
    """Join tables into one that has `pairs` phase differences."""
    # The tables are joined as bytes, since NumPy would otherwise copy them one field at a time.
    as_bytes = [widened(each, pairs).view(np.uint8) for each in (empty(pairs), *tables)]
    return np.concatenate(as_bytes).view(dtype_of(pairs))


def in_time_order(table: Table) -> Table:
    return table.take(table["time"].argsort(kind="stable"))


def flat(table: Table) -> dict[str, NDArray[Any]]:
    """Give the table as columns that have one value in each row.

    The names and the order are those of the CSV export's columns after `site`.
    """
    columns: dict[str, NDArray[Any]] = {}
    for name in FIELDS:
        if name == PHASES:
            columns |= {f"{name}_{n}": column for n, column in enumerate(table[name].T, 1)}
        else:
            columns[name] = table[name]
    columns["flags"] = np.array([" ".join(names) for names in FLAG_NAMES], object)[table["flags"]]
    return {name: finite(column) for name, column in columns.items()}


def finite(column: NDArray[Any]) -> NDArray[Any]:
    """Replace each infinity with NaN, since a message too treats an infinity as a missing value."""
    return np.where(np.isfinite(column), column, np.nan) if column.dtype.kind == "f" else column


def _copy(source: Table, target: Table) -> None:
    for name in FIELDS.keys() & set(source.dtype.names or ()):
        column = target[name]
        (column[:, : pair_count(source)] if name == PHASES else column)[:] = source[name]
