"""Writing a selection of meteors, or their winds, to an output of any format."""

import contextlib
import gzip
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from emdr20d.archive import grid, table
from emdr20d.archive.origin import Origin
from emdr20d.archive.sources.selection import Selection
from emdr20d.archive.table import Table
from emdr20d.archive.writing import csv_text, frames, netcdf
from emdr20d.archive.writing.formats import Format
from emdr20d.archive.writing.output import Output, opened
from emdr20d.archive.writing.spool import Spool
from emdr20d.config.settings import Winds
from emdr20d.events import winds
from emdr20d.events.fields import DOUBTFUL_BITS

_GZIP_LEVEL = 3  # a low level, since speed matters more here than size
_ECHO = ["time", *winds.ECHO_FIELDS]


def write_meteors(selection: Selection, form: Format, path: str) -> None:
    """Write the selected meteors to `path`.

    CSV and JSON Lines keep the order in which the meteors were found. The other formats are in time
    order.
    """
    with _prepared(form, path) as (output, spool):
        if form.kind == "jsonl":
            return write_text(selection.lines(), form, output.file)
        for each in selection.tables():
            (spool.add if form.is_text else spool.add_by_time)(each)
        pairs, origin = selection.pair_count, selection.source.origin
        if form.kind == "csv":
            return write_text(_csv(spool.as_added(), pairs, origin), form, output.file)
        return write_in_time_order(_sorted(spool, pairs), pairs, origin, form.kind, output)


def write_in_time_order(
    tables: Iterable[Table], pairs: int, origin: Origin, kind: str, output: Output
) -> None:
    """Write Parquet or NetCDF with `pairs` antenna pairs. The tables must be sorted already."""
    if kind == "parquet":
        return _write_parquet(tables, pairs, origin, output.file)
    pairs = max(pairs, 1)  # to NetCDF, a dimension of length 0 means an unlimited one
    widened = (table.widened(each, pairs) for each in tables)
    return netcdf.write_meteors(widened, origin, pairs, output)


def need_libraries(kind: str) -> None:
    """Raise an Error if a library that writes this format is not installed."""
    if kind == "netcdf":
        frames.library("netCDF4", "NetCDF output", "netcdf")
    if kind == "parquet":
        frames.library("pyarrow.parquet", "Parquet export")


def write_winds(
    selection: Selection, limits: Winds, form: Format, path: str, rows_of: grid.RowsOf | None
) -> list[int]:
    """Fit winds to the selected meteors and write them. Give the hours that have a wind.

    The selection must cover whole bins. A grid takes its percentages from `rows_of`, which is
    called only after the last meteor is read.
    """
    hours: list[int] = []
    span = grid.Span.between(selection.wanted.since, selection.wanted.until)
    if form.kind == "netcdf":
        span.check()

    def fitted() -> Iterator[Table]:
        for group in spool.by_time():
            found = winds.fit(np.concatenate(group), limits)
            hours.extend(np.unique(grid.hours_of(found)).tolist())
            yield found

    with _prepared(form, path) as (output, spool):
        for each in selection.tables():
            spool.add_by_time(good_echoes(each))
        if form.kind == "netcdf":
            netcdf.write_winds(fitted(), span, selection.source.origin, limits, rows_of, output)
        else:
            write_text(_winds_csv(fitted()), form, output.file)
    return hours


def good_echoes(meteors: Table) -> Table:
    """Give the meteors of the topic meteor.ok, with only the fields that a wind is fitted to."""
    good = (meteors["error_code"] == 0) & (meteors["flags"] & DOUBTFUL_BITS == 0)
    echoes: Table = meteors[_ECHO][good].astype([(name, meteors.dtype[name]) for name in _ECHO])
    return echoes


@contextlib.contextmanager
def _prepared(form: Format, path: str) -> Iterator[tuple[Output, Spool]]:
    """Check the libraries and open the output, so that a fault shows before the long work."""
    need_libraries(form.kind)
    with opened(path) as output, contextlib.closing(Spool(output.folder)) as spool:
        yield output, spool


def _sorted(spool: Spool, pairs: int) -> Iterator[Table]:
    for group in spool.by_time():
        yield table.in_time_order(table.joined(group, pairs))


def _csv(tables: Iterable[Table], pairs: int, origin: Origin) -> Iterator[bytes]:
    yield csv_text.line(["site", *table.flat(table.empty(pairs))])
    for each in tables:
        yield csv_text.rows(table.flat(table.widened(each, pairs)), [origin.site])


def _winds_csv(tables: Iterable[Table]) -> Iterator[bytes]:
    names = winds.DTYPE.names or ()
    yield csv_text.line(names)
    for each in tables:
        yield csv_text.rows({name: each[name] for name in names})


def write_text(pieces: Iterable[bytes], form: Format, file: BinaryIO) -> None:
    if not form.gzip:
        return file.writelines(pieces)
    with gzip.GzipFile("", "wb", _GZIP_LEVEL, file) as packed:
        return packed.writelines(pieces)


def _write_parquet(tables: Iterable[Table], pairs: int, origin: Origin, file: BinaryIO) -> None:
    parquet = frames.library("pyarrow.parquet", "Parquet export")
    schema = frames.to_arrow(table.empty(pairs), origin).schema
    repeating = ["site", "acquisition_id", "flags", "error_code"]
    with parquet.ParquetWriter(file, schema, compression="zstd", use_dictionary=repeating) as out:
        for each in tables:
            out.write_table(frames.to_arrow(each, origin))
