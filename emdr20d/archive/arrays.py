"""`emdr20d.read`: a whole file as NumPy structured arrays."""

import os
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.archive.reading import Reading
from emdr20d.config import reader
from emdr20d.config.settings import Site
from emdr20d.events.columns import Columns, derive
from emdr20d.events.fields import FIELDS, FLAG_BITS
from emdr20d.met import layout
from emdr20d.met.layout import WORD
from emdr20d.met.records import DataRecord, ParameterRecord, Parameters, Problem

_ADDED = [
    *((name, field.dtype) for name, field in FIELDS.items() if field.dtype == "f8"),
    ("acquisition", "i4"),  # its row in the array of acquisitions
    ("gps_locked", "?"),
    ("out_of_range", "?"),
    ("no_timestamp", "?"),
    ("unknown_layout", "?"),
]
_PARAMETERS = [
    ("meteor_count", "i4"),
    ("frequency_hz", "f4"),
    ("beam_azimuth_deg", "i4"),
    ("beam_zenith_deg", "i4"),
    ("nyquist_velocity_m_s", "f4"),
    ("gps_locked", "?"),
    ("revision", "i4"),
]
_NO_ANTENNA = -1
_TIME_WORDS = 2
_RECORDS_A_STEP = 200  # few enough that the arrays in between stay in the processor's cache


class Contents(Struct, frozen=True, eq=False):
    """What a file holds. A value that a meteor lacks is NaN."""

    meteors: NDArray[np.void]
    acquisitions: NDArray[np.void]
    problems: list[Problem]


def read(path: str | os.PathLike[str], *, config: str | os.PathLike[str] | None = None) -> Contents:
    """Read a MET file, which may be compressed with gzip, bzip2 or xz.

    Damage raises nothing: the good records are returned, and `problems` says what was left.
    `config` is a configuration file, whose [site] gives the meteors a position and an altitude.
    """
    site = reader.read(None if config is None else Path(config)).site
    reading = Reading(path)
    items = [item for piece in reading for item in piece]
    records = [item for item in items if isinstance(item, ParameterRecord)]
    data = [item for item in items if isinstance(item, DataRecord)]
    problems = [item for item in items if isinstance(item, Problem)]
    if other := reading.other_experiment:
        problems.append(other)
    acquisitions = _acquisitions(records, reading.modified)
    return Contents(_meteors(data, acquisitions, site, reading.modified), acquisitions, problems)


def _acquisitions(records: Sequence[ParameterRecord], fallback_time: float) -> NDArray[np.void]:
    # A day has thousands of acquisitions, and only dozens of distinct parameter bodies.
    distinct: dict[Parameters, int] = {}
    which = [distinct.setdefault(record.parameters, len(distinct)) for record in records]
    channel_count = max((len(each.channels) for each in distinct), default=0)
    pair_count = max((len(each.antenna_pairs or ()) for each in distinct), default=0)
    fields: list[Any] = [
        ("time", "M8[ms]"),
        *_PARAMETERS,
        ("channels", "i4", (channel_count,)),
        ("antenna_pairs", "i4", (pair_count, 2)),
        ("offset", "i8"),
    ]
    table = np.zeros(len(distinct), fields)
    for name, _ in _PARAMETERS:
        table[name] = list(map(attrgetter(name), distinct))
    channels, pairs = table["channels"], table["antenna_pairs"]
    channels[:] = pairs[:] = _NO_ANTENNA
    for row, each in enumerate(distinct):
        channels[row, : len(each.channels)] = each.channels
        if each.antenna_pairs:
            pairs[row, : len(each.antenna_pairs)] = each.antenna_pairs

    acquisitions = table.take(np.array(which, np.intp))
    seconds = np.array([fallback_time if r.time is None else r.time for r in records], np.float64)
    acquisitions["time"] = np.rint(1000 * seconds).astype(np.int64)
    acquisitions["offset"] = [record.offset for record in records]
    return acquisitions


def _meteors(
    data: Sequence[DataRecord], acquisitions: NDArray[np.void], site: Site, fallback_time: float
) -> NDArray[np.void]:
    counts = [record.acquisition.parameters.meteor_count for record in data]
    pair_count = max((record.layout.pair_count for record in data), default=0)
    meteors = np.empty(sum(counts), _meteor_dtype(pair_count))
    start = 0
    for first in range(0, len(data), _RECORDS_A_STEP):
        for _, run in groupby(data[first : first + _RECORDS_A_STEP], attrgetter("layout")):
            columns = derive(list(run), site, fallback_time)
            _fill(meteors[start : start + len(columns.rows)], columns)
            start += len(columns.rows)
    owners = acquisitions["offset"].searchsorted([record.acquisition.offset for record in data])
    meteors["acquisition"] = owners.repeat(counts)
    meteors["gps_locked"] = acquisitions["gps_locked"][owners].repeat(counts)
    return meteors


def _fill(meteors: NDArray[np.void], columns: Columns) -> None:
    rows, pair_count = columns.rows, meteors.dtype[layout.PHASES].shape[0]
    stored = meteors.view(np.float32).reshape(len(rows), -1)[:, _TIME_WORDS:]
    stored = stored[:, : layout.row_dtype(layout.FULLEST_REVISION, pair_count).itemsize // WORD]
    if rows.itemsize == stored.shape[1] * WORD:  # as nearly always: a row is copied in one piece
        stored[:] = rows.view(np.float32).reshape(stored.shape)
    else:
        stored[:] = np.nan
        for name in rows.dtype.names or ():
            column = meteors[name]
            (column[:, : rows[name].shape[1]] if name == layout.PHASES else column)[:] = rows[name]
    meteors["time"] = columns.time_ms
    meteors["power_db"] = columns.power_db
    meteors["height_km"] = columns.height_km
    meteors["latitude_deg"], meteors["longitude_deg"] = columns.position_deg or (np.nan, np.nan)
    for flag in ("out_of_range", "no_timestamp", "unknown_layout"):
        meteors[flag] = columns.flags & FLAG_BITS[flag]


@cache
def _meteor_dtype(pair_count: int) -> np.dtype[np.void]:
    stored = layout.row_dtype(layout.FULLEST_REVISION, pair_count).descr
    return np.dtype([("time", "M8[ms]"), *stored, *_ADDED], align=True)
