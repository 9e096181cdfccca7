"""Meteors as NetCDF-4 point data, and winds as a grid of time and height."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive import cf
from emdr20d.archive.table import Origin, Table, finite
from emdr20d.errors import Error
from emdr20d.events import winds
from emdr20d.events.fields import FIELDS
from emdr20d.met.layout import PHASES

_CHUNKS = {"meteor": 4096, "time": 240}  # along the dimensions that grow
_ID_LENGTH = 32
_KINDS = {"M8[ms]": "i8", "S32": "S1", "?": "i1"}


def write_meteors(tables: Iterable[Table], origin: Origin, pair_count: int, path: str) -> None:
    with _created(path, cf.of_meteors(origin)) as dataset:
        for name, size in {"meteor": None, "pair": pair_count, "id_length": _ID_LENGTH}.items():
            dataset.createDimension(name, size)
        for name, field in FIELDS.items():
            kind = _KINDS.get(field.dtype, field.dtype)
            inner = ["pair"] if name == PHASES else ["id_length"] if kind == "S1" else []
            encoding = {"_Encoding": "ascii"} if kind == "S1" else {}
            _define(dataset, name, kind, ["meteor", *inner], cf.attributes(name, origin) | encoding)
        start, has_position = 0, False
        for table in tables:
            for name in FIELDS:
                dataset[name][start : start + len(table)] = _stored(table[name])
            start += len(table)
            has_position |= not np.isnan(table["latitude_deg"]).all()
        coordinates = cf.coordinates(has_position)
        for name in FIELDS.keys() - coordinates:
            dataset[name].coordinates = " ".join(coordinates)


def write_winds(tables: Iterable[Table], origin: Origin, heights: NDArray[Any], path: str) -> None:
    """The grid has the hours that have a wind. The tables must be in time order."""
    with _created(path, cf.file_attributes(origin, "Hourly winds from meteor echoes")) as dataset:
        dataset.createDimension("time", None)
        dataset.createDimension("height_km", len(heights))
        _define(dataset, "time", "i8", ["time"], cf.TIME | {"long_name": "middle of the hour"})
        _define(dataset, "height_km", "f8", ["height_km"], cf.height(origin) | {"axis": "Z"})
        dataset["height_km"][:] = heights
        for name, attributes in cf.WINDS.items():
            _define(dataset, name, winds.DTYPE[name].str[1:], ["time", "height_km"], attributes)
        start = 0
        for table in tables:
            times, rows = np.unique(table["time"], return_inverse=True)
            place = slice(start, start := start + len(times))
            dataset["time"][place] = _stored(times)
            for name in cf.WINDS:
                empty = np.nan if table.dtype[name].kind == "f" else 0
                grid = np.full((len(times), len(heights)), empty, table.dtype[name])
                grid[rows, heights.searchsorted(table["height_km"])] = table[name]
                dataset[name][place] = grid


@contextlib.contextmanager
def _created(path: str, attributes: dict[str, str]) -> Iterator[Any]:
    import netCDF4

    try:
        with netCDF4.Dataset(path, "w", format="NETCDF4") as dataset:
            dataset.setncatts(attributes)
            yield dataset
    except RuntimeError as error:  # how the library reports a full disk, among other things
        raise Error(f"the NetCDF file cannot be written ({error}); is the disk full?") from None


def _define(
    dataset: Any, name: str, kind: str, dimensions: list[str], attributes: dict[str, Any]
) -> None:
    variable = dataset.createVariable(
        name,
        kind,
        dimensions,
        compression="zlib",
        complevel=1,
        chunksizes=[_CHUNKS.get(each) or len(dataset.dimensions[each]) for each in dimensions],
        fill_value=np.nan if kind.startswith("f") and name not in dimensions else False,
    )
    variable.set_var_chunk_cache(256 << 10)  # by default, each would keep up to 64 MiB
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)


def _stored(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "S":
        return column.copy().view("S1").reshape(-1, _ID_LENGTH)
    return column.astype(np.int64) if column.dtype.kind == "M" else finite(column)
