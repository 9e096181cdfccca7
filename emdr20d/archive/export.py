"""A selection of meteors, or their winds, into an output of any format."""

import contextlib
import gzip
import os
import sys
from collections.abc import Iterable, Iterator

import numpy as np

from emdr20d.archive import csv_text, frames, netcdf, table
from emdr20d.archive.formats import Format
from emdr20d.archive.output import replacing
from emdr20d.archive.selection import Selection
from emdr20d.archive.spool import Spool
from emdr20d.archive.table import Origin, Table
from emdr20d.config.settings import Winds
from emdr20d.events import winds
from emdr20d.events.fields import DOUBTFUL_BITS

_GZIP_LEVEL = 3  # a low one, since speed matters more here than size
_ECHO = ["time", *winds.ECHO_FIELDS]


def write_meteors(selection: Selection, form: Format, output: str) -> None:
    """Text keeps the order in which the meteors were found. The others are in time order."""
    with _prepared(form, output) as (path, spool):
        if form.kind == "jsonl":
            return _write_text(selection.lines(), form, path)
        for each in selection.tables():
            (spool.add if form.is_text else spool.add_by_time)(each)
        pairs, origin = selection.pair_count, selection.origin
        if form.kind == "csv":
            return _write_text(_csv(spool.as_added(), pairs, origin), form, path)
        if form.kind == "parquet":
            return _write_parquet(_sorted(spool, pairs), pairs, origin, path)
        pairs = max(pairs, 1)  # a dimension of 0 would mean an unlimited one
        return netcdf.write_meteors(_sorted(spool, pairs), origin, pairs, path)


def write_winds(selection: Selection, limits: Winds, form: Format, output: str) -> int:
    """Returns how many winds there were."""
    counts: list[int] = []

    def fitted() -> Iterator[Table]:
        for group in spool.by_time():
            counts.append(len(found := winds.fit(np.concatenate(group), limits)))
            yield found

    with _prepared(form, output) as (path, spool):
        for each in selection.tables():
            good = (each["error_code"] == 0) & (each["flags"] & DOUBTFUL_BITS == 0)
            spool.add_by_time(each[_ECHO][good].astype([(n, each.dtype[n]) for n in _ECHO]))
        if form.kind == "netcdf":
            netcdf.write_winds(fitted(), selection.origin, winds.heights_km(limits), path)
        else:
            _write_text(_winds_csv(fitted()), form, path)
    return sum(counts)


@contextlib.contextmanager
def _prepared(form: Format, output: str) -> Iterator[tuple[str, Spool]]:
    """What can fail before the work does so. The spool lies on the output's disk, if it has one."""
    if form.kind == "netcdf":
        frames.library("netCDF4", "NetCDF output", "netcdf")
    if form.kind == "parquet":
        frames.library("pyarrow.parquet", "Parquet export")
    with (
        contextlib.nullcontext(output) if output == "-" else replacing(output) as path,
        contextlib.closing(Spool(None if path == output else os.path.dirname(path))) as spool,
    ):
        yield path, spool


def _sorted(spool: Spool, pairs: int) -> Iterator[Table]:
    for group in spool.by_time():
        # As bytes, since NumPy would join them a field at a time.
        joined = np.concatenate([table.widened(each, pairs).view(np.uint8) for each in group])
        yield table.in_time_order(joined.view(table.dtype_of(pairs)))


def _csv(tables: Iterable[Table], pairs: int, origin: Origin) -> Iterator[bytes]:
    yield csv_text.line(["site", *table.flat(np.empty(0, table.dtype_of(pairs)))])
    for each in tables:
        yield csv_text.rows(table.flat(table.widened(each, pairs)), [origin.site])


def _winds_csv(tables: Iterable[Table]) -> Iterator[bytes]:
    names = winds.DTYPE.names or ()
    yield csv_text.line(names)
    for each in tables:
        yield csv_text.rows({name: each[name] for name in names})


def _write_text(pieces: Iterable[bytes], form: Format, path: str) -> None:
    with contextlib.ExitStack() as closing:
        file = sys.stdout.buffer if path == "-" else closing.enter_context(open(path, "wb"))
        if form.gzip:
            closing.enter_context(gzip.GzipFile("", "wb", _GZIP_LEVEL, file)).writelines(pieces)
        else:
            file.writelines(pieces)


def _write_parquet(tables: Iterable[Table], pairs: int, origin: Origin, path: str) -> None:
    parquet = frames.library("pyarrow.parquet", "Parquet export")
    schema = frames.to_arrow(np.empty(0, table.dtype_of(pairs)), origin).schema
    repeating = ["site", "acquisition_id", "flags", "error_code"]
    with parquet.ParquetWriter(path, schema, compression="zstd", use_dictionary=repeating) as file:
        for each in tables:
            file.write_table(frames.to_arrow(each, origin))
