"""A table in the forms of other libraries. Each is imported only when it is asked for."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive import cf
from emdr20d.archive.table import Origin, Table, finite, flat, pair_count, widened
from emdr20d.errors import missing_extra
from emdr20d.events.fields import FIELDS


def library(name: str, feature: str, extra: str = "science") -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra(feature, extra) from None


def to_pandas(table: Table, origin: Origin) -> Any:
    frame = library("pandas", "to_pandas").DataFrame(_columns(table, origin))
    frame["time"] = frame["time"].dt.tz_localize("UTC")
    return frame


def to_arrow(table: Table, origin: Origin) -> Any:
    arrow = library("pyarrow", "Parquet export")
    kinds = {"M": arrow.timestamp("ms", "UTC"), "O": arrow.string()}
    return arrow.table(
        {
            name: arrow.array(column, kinds.get(column.dtype.kind), from_pandas=True)
            for name, column in _columns(table, origin).items()
        }
    )


def to_xarray(table: Table, origin: Origin) -> Any:
    xarray, table = library("xarray", "to_xarray"), widened(table, max(pair_count(table), 1))
    variables = {
        name: (["meteor", "pair"][: column.ndim], column, cf.attributes(name, origin))
        for name in FIELDS
        for column in [_plain(finite(table[name]))]
    }
    dataset = xarray.Dataset(variables, attrs=cf.of_meteors(origin))
    time = dataset["time"]
    time.encoding = {name: time.attrs.pop(name) for name in ("units", "calendar")}
    has_position = not np.isnan(table["latitude_deg"]).all()
    return dataset.set_coords(cf.coordinates(has_position)).set_xindex("time")


def _columns(table: Table, origin: Origin) -> dict[str, NDArray[Any]]:
    site = np.array([origin.site], object).repeat(len(table))
    return {"site": site, **{name: _plain(column) for name, column in flat(table).items()}}


def _plain(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "S":
        return np.array(list(map(bytes.decode, column.tolist())), object)
    return np.ascontiguousarray(column)
