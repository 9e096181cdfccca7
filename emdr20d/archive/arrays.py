"""`emdr20d.read`: whole files as NumPy structured arrays."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from emdr20d.archive import table, tally
from emdr20d.archive.acquisitions import acquisition_array
from emdr20d.archive.origin import Origin, frequencies
from emdr20d.archive.sources.files import find_files, origin_of, unreadable
from emdr20d.archive.sources.reading import Reading
from emdr20d.archive.table import Table
from emdr20d.config import reader
from emdr20d.config.settings import DataStalled, Site
from emdr20d.errors import Error
from emdr20d.events.columns import derive
from emdr20d.events.fields import FLAG_BITS
from emdr20d.events.tally import Tally
from emdr20d.met.error_codes import KNOWN_ERROR_CODES
from emdr20d.met.identity import Identified, identified, paired
from emdr20d.met.records import DataRecord, ParameterRecord, Problem

if TYPE_CHECKING:
    import pandas
    import xarray

PathName = str | os.PathLike[str]

_FLAGS = "out_of_range", "no_timestamp", "unknown_layout"
_EXTRA = (
    ("acquisition", "i4"),  # the row of the meteor's acquisition in the array of acquisitions
    *((name, "?") for name in ("gps_locked", *_FLAGS)),
    ("row", "i4"),  # the meteor's place in its acquisition
)
# Records are converted a few at a time, so that temporary arrays stay in the processor's cache.
_RECORDS_A_STEP = 200


class _File(NamedTuple):
    name: str
    modified: float


class _Found(Struct, frozen=True, gc=False):
    record: ParameterRecord
    data: DataRecord | None
    file: _File

    def identified(self) -> Identified:
        return identified(self.record, self.data, self.file.name)


class Contents(Struct, frozen=True, eq=False):
    """The meteors, acquisitions and problems that `read` found in files.

    A value that a meteor lacks is NaN.
    """

    meteors: NDArray[np.void]
    acquisitions: NDArray[np.void]
    problems: list[Problem]
    # Making the meteors' ids would slow every `read`. So the records are kept here, and the ids are
    # made from them only when a DataFrame or a Dataset is asked for.
    _found: Sequence[_Found] = ()
    _origin: Origin = Origin("")
    _gap_seconds: float = DataStalled().after_seconds

    def __repr__(self) -> str:
        counts = (f"{len(getattr(self, name)):,} {name}" for name in self.__struct_fields__[:3])
        return f"<Contents: {', '.join(counts)}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """Give the meteors in time order, with the columns of the CSV export."""
        from emdr20d.archive.writing.frames import to_pandas

        return to_pandas(self._table(), self._origin)

    def to_xarray(self) -> "xarray.Dataset":
        """Give the meteors in time order, with the variables of the NetCDF export."""
        from emdr20d.archive.writing.frames import to_xarray

        return to_xarray(self._table(), self._origin)

    def _tally(self) -> Tally:
        """Count the acquisitions. As in a daemon, those with the same digest count as one."""
        counts, seen = Tally(self._gap_seconds), set()
        for each in self._found:
            if (digest := each.identified().digest) not in seen:
                seen.add(digest)
                tally.add_acquisitions(counts, [each.record], each.file.modified)
        return counts

    def _table(self) -> Table:
        meteors = table.in_time_order(self.meteors)
        announced = self.acquisitions.dtype["antenna_pairs"].shape[0]
        result = table.widened(meteors, table.pair_count(meteors) if len(meteors) else announced)
        if self._found:
            owners = [each.identified() for each in self._found]
            table.label(result, owners, meteors["acquisition"], meteors["row"])
        flags = {name: meteors[name] for name in _FLAGS}
        flags["gps_unlocked"] = ~meteors["gps_locked"]
        flags["unknown_error_code"] = ~np.isin(meteors["error_code"], list(KNOWN_ERROR_CODES))
        result["flags"] = sum(FLAG_BITS[name] * column for name, column in flags.items())
        return result


def read(path: PathName | Iterable[PathName], *, config: PathName | None = None) -> Contents:
    """Read a MET file, a folder, a glob or a list of those. A meteor in two files is read once.

    A file may be compressed with gzip, bzip2 or xz. Damage raises no exception: the good records
    are returned, and `problems` says what was left out. `config` is a configuration file, whose
    [site] gives the meteors a position and an altitude.
    """
    config_file = None if config is None else Path(config)
    settings = reader.read(config_file)
    named = [path] if isinstance(path, str | bytes | os.PathLike) else path
    paths = [os.path.expanduser(os.fsdecode(each)) for each in named]
    problems: list[Problem] = []
    files = find_files(paths, settings.watch.patterns, lambda problem, _: problems.append(problem))
    if not files:
        raise Error("no file was given to read")
    found: list[_Found] = []
    for file in files:
        reading = Reading(file)
        try:
            items = [item for piece in reading for item in piece]
        except OSError as error:
            if file in paths:  # the caller asked for this very file
                raise
            problems.append(unreadable(file, error))
            continue
        source = _File(os.path.basename(file), reading.modified)
        found += [_Found(record, data, source) for record, data in paired(items)]
        faults = [item for item in (*items, reading.other_experiment) if type(item) is Problem]
        problems += [replace(fault, file=file) for fault in faults]
    found = _each_once(found)
    times = [each.file.modified if each.record.time is None else each.record.time for each in found]
    acquisitions = acquisition_array([each.record for each in found], times)
    meteors = _meteors(found, acquisitions, settings.site)
    hertz = frequencies(acquisitions["frequency_hz"].tolist())
    origin = origin_of(settings.site, config_file)._replace(frequencies_hz=hertz)
    gap_seconds = settings.alerts.data_stalled.after_seconds
    return Contents(meteors, acquisitions, problems, found, origin, gap_seconds)


def _each_once(found: list[_Found]) -> list[_Found]:
    """Leave out each acquisition that repeats another.

    Two records can be the same only if their times are equal, so very few need to be compared.
    """
    times = Counter([each.record.time for each in found])
    if len(times) == len(found):
        return found
    keys = [each.identified() if times[each.record.time] > 1 else None for each in found]
    # A copy of a file that was cut short may have a parameter record without its data record. That
    # record counts as already seen if another copy has both.
    seen = {(key.digest, b"") for key in keys if key and key.data}
    kept = []
    for each, key in zip(found, keys, strict=True):
        if key is None or (key.digest, key.data_digest) not in seen:
            kept.append(each)
        if key is not None:
            seen.add((key.digest, key.data_digest))
    return kept


def _meteors(found: list[_Found], acquisitions: NDArray[np.void], site: Site) -> NDArray[np.void]:
    counts = [each.record.parameters.meteor_count if each.data else 0 for each in found]
    pairs = max((each.data.layout.pair_count for each in found if each.data), default=0)
    meteors, start = np.empty(sum(counts), table.dtype_of(pairs, _EXTRA)), 0
    for file, of_file in groupby(found, attrgetter("file")):
        data = [each.data for each in of_file if each.data]
        for first in range(0, len(data), _RECORDS_A_STEP):
            for _, run in groupby(data[first : first + _RECORDS_A_STEP], attrgetter("layout")):
                columns = derive(list(run), site, file.modified)
                part = meteors[start : (start := start + len(columns.rows))]
                table.fill(part, columns)
                for flag in _FLAGS:
                    part[flag] = columns.flags & FLAG_BITS[flag]
    meteors["acquisition"] = np.arange(len(found)).repeat(counts)
    meteors["row"] = table.row_numbers(counts)
    meteors["gps_locked"] = acquisitions["gps_locked"].repeat(counts)
    return meteors
