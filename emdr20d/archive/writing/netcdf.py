"""Meteors as NetCDF-4 point data, and winds as a grid of time and height."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive import grid
from emdr20d.archive.origin import Origin
from emdr20d.archive.table import Table, finite
from emdr20d.archive.writing import cf
from emdr20d.archive.writing.output import Output, scratch
from emdr20d.config.settings import Winds
from emdr20d.errors import Error
from emdr20d.events import winds
from emdr20d.events.fields import FIELDS
from emdr20d.met.layout import PHASES

_CHUNKS = {"meteor": 4096, "time": 240}  # the length of a chunk, for each dimension that grows
_ID_LENGTH = 32
_KINDS = {"M8[ms]": "i8", "S32": "S1", "?": "i1"}
# NetCDF lacks these two types. The attributes tell xarray how to restore them.
_FOR_XARRAY = {"S32": {"_Encoding": "ascii"}, "?": {"dtype": "bool"}}


def write_meteors(tables: Iterable[Table], origin: Origin, pair_count: int, output: Output) -> None:
    with _created(output, cf.of_meteors(origin), cf.site(origin)) as dataset:
        dataset.createDimension("meteor", None)
        dataset.createDimension("pair", pair_count)
        _define(dataset, "pair", "i4", ["pair"], cf.PAIR)
        dataset["pair"][:] = np.arange(1, pair_count + 1)
        for name, field in FIELDS.items():
            kind = _KINDS.get(field.dtype, field.dtype)
            # Each text variable has its own dimension of length, since xarray shortens that
            # dimension to the variable's longest text when it saves the dataset again.
            inner = ["pair"] if name == PHASES else [f"{name}_length"] if kind == "S1" else []
            if kind == "S1":
                dataset.createDimension(inner[0], _ID_LENGTH)
            attributes = cf.attributes(name, origin) | _FOR_XARRAY.get(field.dtype, {})
            _define(dataset, name, kind, ["meteor", *inner], attributes)
        start, any_placed = 0, False
        for table in tables:
            for name in FIELDS:
                dataset[name][start : start + len(table)] = _stored(table[name])
            start += len(table)
            any_placed |= not np.isnan(table["latitude_deg"]).all()
        coordinates = cf.coordinates(origin, any_placed)
        for name in FIELDS.keys() - coordinates:
            dataset[name].coordinates = " ".join(coordinates)


def write_winds(
    tables: Iterable[Table],
    span: grid.Span,
    origin: Origin,
    limits: Winds,
    rows_of: grid.RowsOf | None,
    output: Output,
) -> None:
    heights, scalars = winds.heights_km(limits), cf.site_and_position(origin)
    with _created(output, cf.of_winds(origin, limits), scalars) as dataset:
        dataset.createDimension("time", None)
        dataset.createDimension("height_km", len(heights))
        dataset.createDimension("bounds", 2)
        _define(dataset, "time", "i8", ["time"], cf.HOURS)
        _define(dataset, "time_bounds", "i8", ["time", "bounds"], {})
        _define(dataset, "height_km", "f8", ["height_km"], cf.levels(origin))
        _define(dataset, "height_bounds_km", "f8", ["height_km", "bounds"], {})
        dataset["height_km"][:] = heights
        dataset["height_bounds_km"][:] = grid.height_bounds_km(limits)
        # The list of coordinates is an attribute of the file. xarray reads it there too, and CDO
        # would warn about it on a variable. Without the list, xarray would take the bounds for
        # data, and repeat them for every hour that it joins.
        dataset.coordinates = " ".join(["time_bounds", "height_bounds_km", *cf.site(origin)])
        placed = {"coordinates": "latitude_deg longitude_deg"} if origin.position else {}
        for name, about in cf.WINDS.items():
            _define(dataset, name, winds.DTYPE[name].str[1:], ["time", "height_km"], about | placed)
        for name, about in cf.PERCENTAGES.items() if rows_of else ():
            _define(dataset, name, "f8", ["time"], about | placed)
        start = 0
        for slab in grid.slabs(tables, span, heights, rows_of):
            slab["time_bounds"] = grid.time_bounds(slab["time"]).astype(np.int64)
            slab["time"] = slab["time"].astype("M8[s]").astype(np.int64)
            place = slice(start, start := start + len(slab["time"]))
            for name, values in slab.items():
                dataset[name][place] = values


@contextlib.contextmanager
def _created(output: Output, attributes: dict[str, Any], scalars: cf.Scalars) -> Iterator[Any]:
    import netCDF4

    def create(path: str) -> Any:
        # netCDF4 takes a path only as text. Latin-1 can carry any bytes as text, so any path works.
        as_text = os.fsencode(path).decode("latin-1")
        try:
            return netCDF4.Dataset(as_text, "w", format="NETCDF4", encoding="latin-1")
        except PermissionError:
            # netCDF4 gives this for any failure of HDF5. The folder is known to be writable.
            raise RuntimeError("it cannot be begun") from None

    try:
        with scratch(output.folder, create) as (dataset, file):
            with dataset:
                dataset.setncatts(attributes)
                for name, (value, about) in scalars.items():
                    variable = dataset.createVariable(name, type(value))
                    variable.setncatts(about)
                    variable[...] = np.array(value, object if isinstance(value, str) else float)
                yield dataset
            shutil.copyfileobj(file, output.file)
    except RuntimeError as error:  # netCDF4 raises this for a full disk, among other faults
        raise Error(f"the NetCDF file cannot be written ({error}); is the disk full?") from None


def _define(
    dataset: Any, name: str, kind: str, dimensions: list[str], attributes: dict[str, Any]
) -> None:
    # The CF conventions allow no missing value in a coordinate or in its bounds.
    is_complete = name in dimensions or "bounds" in dimensions
    variable = dataset.createVariable(
        name,
        kind,
        dimensions,
        compression="zlib",
        complevel=1,
        chunksizes=[_CHUNKS.get(each) or len(dataset.dimensions[each]) for each in dimensions],
        fill_value=np.nan if kind.startswith("f") and not is_complete else False,
    )
    variable.set_var_chunk_cache(256 << 10)  # by default, each variable would keep up to 64 MiB
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)


def _stored(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "S":
        return column.copy().view("S1").reshape(-1, _ID_LENGTH)
    return column.astype(np.int64) if column.dtype.kind == "M" else finite(column)
