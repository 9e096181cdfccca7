"""Converting a table to the forms of pandas, Arrow and xarray, and back.

Each of those libraries is imported only when it is needed.
"""

import json
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive import grid
from emdr20d.archive.origin import Origin
from emdr20d.archive.table import Table, finite, flat, pair_count, widened
from emdr20d.archive.writing import cf, facts
from emdr20d.config.settings import Winds
from emdr20d.errors import Error, missing_extra
from emdr20d.events.fields import FIELDS, FLAG_BITS
from emdr20d.events.winds import heights_km


def library(name: str, feature: str, extra: str = "science") -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra(feature, extra) from None


def to_pandas(table: Table, origin: Origin) -> Any:
    pandas, columns = library("pandas", "to_pandas"), _columns(table, origin)
    # The type of a text column depends on the release of pandas, and pandas cannot infer it from an
    # empty column. So the type is taken from a sample.
    text = {name: pandas.Series([""]).dtype for name, c in columns.items() if c.dtype.kind == "O"}
    frame = pandas.DataFrame(columns).astype(text)
    frame["time"] = frame["time"].dt.tz_localize("UTC")
    frame.attrs = facts.of(origin, facts.METEORS)
    return frame


def to_arrow(table: Table, origin: Origin) -> Any:
    arrow = library("pyarrow", "Parquet export")
    kinds = {"M": arrow.timestamp("ms", "UTC"), "O": arrow.string()}
    about = facts.of(origin, facts.METEORS)
    texts = {name: str(value) for name, value in about.items()}
    return arrow.table(
        {
            name: arrow.array(column, kinds.get(column.dtype.kind), from_pandas=True)
            for name, column in _columns(table, origin).items()
        },
        # Parquet's metadata holds only text. pandas makes its `attrs` from the JSON under the key
        # PANDAS_ATTRS, so there the values keep their types.
        metadata=texts | {"PANDAS_ATTRS": json.dumps(about)},
    )


def to_xarray(table: Table, origin: Origin) -> Any:
    table = widened(table, max(pair_count(table), 1))
    variables = {
        name: (["meteor", "pair"][: column.ndim], column, cf.attributes(name, origin))
        for name in FIELDS
        for column in [_plain(finite(table[name]))]
    }
    variables["pair"] = ["pair"], np.arange(1, pair_count(table) + 1, dtype="i4"), cf.PAIR
    dataset = _dataset("to_xarray", variables, cf.site(origin), cf.of_meteors(origin))
    for name in ("id", "acquisition_id"):  # so that it is saved as the export is
        dataset[name].encoding = {"dtype": "S1", "char_dim_name": f"{name}_length"}
    any_placed = not np.isnan(table["latitude_deg"]).all()
    return dataset.set_coords(cf.coordinates(origin, any_placed)).set_xindex("time")


def to_grid(columns: dict[str, NDArray[Any]], origin: Origin, limits: Winds) -> Any:
    bounds = {
        "time_bounds": (["time", "bounds"], grid.time_bounds(columns["time"]).astype("M8[ns]")),
        "height_bounds_km": (["height_km", "bounds"], grid.height_bounds_km(limits)),
    }
    variables = {
        "time": (["time"], columns["time"], cf.HOURS),
        "height_km": (["height_km"], heights_km(limits), cf.levels(origin)),
        **{name: (["time", "height_km"], columns[name], cf.WINDS[name]) for name in cf.WINDS},
    }
    for name, about in cf.PERCENTAGES.items():
        if name in columns:
            variables[name] = ["time"], columns[name], about
    scalars = cf.site_and_position(origin)
    dataset = _dataset("wind_grid", variables | bounds, scalars, cf.of_winds(origin, limits))
    for name in ("height_km", "height_bounds_km"):  # so that it is saved as the export is
        dataset[name].encoding = {"_FillValue": None}
    return dataset.set_coords(list(bounds))


def _dataset(
    feature: str, variables: dict[str, Any], scalars: cf.Scalars, attributes: dict[str, Any]
) -> Any:
    """Build a Dataset that is the same as xarray would give if it opened the exported file."""
    dimensions, times, about = variables["time"]
    stored = {name: about[name] for name in ("units", "calendar")}
    about = {name: value for name, value in about.items() if name not in stored}
    variables = variables | {"time": (dimensions, times.astype("M8[ns]"), about, stored)}
    coordinates = {name: ((), *scalar) for name, scalar in scalars.items()}
    attributes = {k: np.array(v) if isinstance(v, list) else v for k, v in attributes.items()}
    return library("xarray", feature).Dataset(variables, coordinates, attributes)


def columns_of(frame: Any, names: Iterable[str]) -> dict[str, NDArray[Any]]:
    """Give the columns in `names` that a DataFrame or a Dataset has, with a table's types.

    A name may also be that of a flag, which gives a column of booleans. The column `site` is added
    if the frame has one, and lists each site once. An object that is neither a DataFrame nor a
    Dataset gives no columns.
    """
    if hasattr(frame, "data_vars"):
        given = {name: variable.values for name, variable in frame.variables.items()}
    elif hasattr(frame, "iterrows"):
        given = {name: frame.index.get_level_values(name) for name in frame.index.names}
        given |= dict(frame.items())
        if "pair" in given:  # as after xarray's to_dataframe
            raise Error("this table has a row for each antenna pair; it needs one for each meteor")
    else:
        return {}
    pandas, columns = import_module("pandas"), {}
    for name in names:
        try:
            if name in given:
                columns[name] = _typed(name, given[name], pandas)
            elif name in FLAG_BITS and "flags" in given:
                columns[name] = _flag(name, np.asarray(given["flags"]))
        except (TypeError, ValueError) as error:
            raise Error(f"the column {name} is not as an export has it: {error}") from None
    if "site" in given:
        sites = pandas.Series(np.ravel(given["site"])).dropna().unique()
        columns["site"] = np.array(list(map(str, sites)))
    return columns


def _typed(name: str, column: Any, pandas: Any) -> NDArray[Any]:
    if column.ndim != 1:
        raise ValueError("it must have one value for each meteor")
    if name == "time":
        if column.dtype.kind in "iuf":
            raise ValueError("it holds numbers, and not times")
        times = pandas.to_datetime(pandas.Index(column), utc=True, format="ISO8601")
        return np.asarray(times.tz_localize(None), "M8[ms]")
    # Numbers that were read from text have 64 bits. A field that the radar stores in 32 bits is
    # rounded to 32 again, which gives exactly the value that was stored.
    kind = "f4" if name in FIELDS and FIELDS[name].dtype == "f4" else "f8"
    return np.asarray(pandas.Series(column).to_numpy(kind, na_value=np.nan))


def _flag(name: str, flags: NDArray[Any]) -> NDArray[np.bool_]:
    """Say for each meteor whether it has a flag. `flags` may hold bit masks, text or lists.

    An empty cell of a CSV file is read back as NaN, and means no flag.
    """
    if flags.dtype.kind in "iuf":
        return np.asarray(np.nan_to_num(flags).astype(int) & FLAG_BITS[name], bool)
    return np.array([name in str(each) for each in flags.tolist()], bool)


def _columns(table: Table, origin: Origin) -> dict[str, NDArray[Any]]:
    site = np.array([origin.site], object).repeat(len(table))
    return {"site": site, **{name: _plain(column) for name, column in flat(table).items()}}


def _plain(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "S":
        return np.array(list(map(bytes.decode, column.tolist())), object)
    return np.ascontiguousarray(column)
