"""`emdr20d.fit_winds` and `emdr20d.wind_grid`."""

from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive import grid
from emdr20d.archive.arrays import Contents
from emdr20d.archive.origin import PLACE_FIELDS, Origin, position_of
from emdr20d.archive.writing import facts, frames
from emdr20d.config import reader
from emdr20d.config.settings import Site, Winds
from emdr20d.errors import Error
from emdr20d.events import geometry, winds
from emdr20d.events.messages import DOUBTFUL_FLAGS
from emdr20d.host.clock import Clock

if TYPE_CHECKING:
    import pandas
    import xarray

Meteors = Union[Contents, NDArray[np.void], "pandas.DataFrame", "xarray.Dataset"]
Columns = dict[str, NDArray[Any]]

_NEEDED = "time", "error_code", *winds.ECHO_FIELDS
_LARGEST_GRID = 512 << 20  # bytes. With the default heights, that is 80 years.
_CELL = sum(winds.DTYPE[name].itemsize for name in grid.VALUES)


def fit_winds(meteors: Meteors, **limits: float) -> NDArray[np.void]:
    """Fit hourly winds, and give a row for each bin of time and height that has a wind.

    `meteors` is `read`'s result or its `meteors`, what `to_pandas` or `to_xarray` gives, or an
    export that was read back. The keywords are the limits of the configuration's [winds]:
    lowest_km, highest_km, step_km, min_zenith_deg, max_zenith_deg, max_radial_velocity_m_s,
    min_meteors and min_eigenvalue.
    """
    return _fit(_columns(meteors), _settings(limits))


def wind_grid(meteors: Meteors, **limits: float) -> "xarray.Dataset":
    """Give the winds of `fit_winds` as a grid, like the one that `winds -o FILE.nc` writes.

    The grid has every hour from the first wind to the last. A bin with no wind is NaN, and its
    `meteors` is 0. Only `read`'s result has acquisitions, so only its grid has `observed_percent`
    and `gps_locked_percent`.
    """
    columns, settings = _columns(meteors), _settings(limits)
    found, heights = _fit(columns, settings), winds.heights_km(settings)
    each_hour = grid.hours_of(found).tolist()
    hours = range(each_hour[0], each_hour[-1] + 1) if each_hour else range(0)
    if len(hours) * len(heights) * _CELL > _LARGEST_GRID:
        first, last = found["time"][[0, -1]].astype("M8[D]")
        raise Error(
            f"a grid from {first} to {last} needs too much memory; "
            "leave out the meteors whose date is wrong, or use fit_winds"
        )
    values = grid.spread(found, hours, heights)
    if not isinstance(meteors, Contents):
        origin = facts.completed(_origin(columns), getattr(meteors, "attrs", {}))
        return frames.to_grid(values, origin, settings)
    counts, now = meteors._tally(), Clock().time()
    values |= grid.percentages(hours, lambda edges: counts.rows(edges, now))
    return frames.to_grid(values, meteors._origin, settings)


def _settings(limits: dict[str, float]) -> Winds:
    plain = {name: np.asarray(value).tolist() for name, value in limits.items()}
    return reader.from_keywords(Winds, "winds", plain)


def _columns(meteors: Meteors) -> Columns:
    given = meteors.meteors if isinstance(meteors, Contents) else meteors
    if isinstance(given, np.ndarray):
        columns = {name: given[name] for name in given.dtype.names or ()}
    else:
        columns = frames.columns_of(given, [*_NEEDED, *PLACE_FIELDS, *DOUBTFUL_FLAGS])
    if lacking := [name for name in _NEEDED if name not in columns]:
        raise Error(
            "winds are fitted to what emdr20d.read returns, or to its meteors as an array, a "
            f"DataFrame or a Dataset; this {type(given).__name__} has no {', '.join(lacking)}"
        )
    if len(sites := columns.get("site", ())) > 1:
        raise Error(f"the meteors are from {' and '.join(sites)}; fit each site by itself")
    return columns


def _fit(columns: Columns, settings: Winds) -> NDArray[np.void]:
    times = columns["time"].astype("M8[ms]")
    good = (columns["error_code"] == 0) & ~np.isnat(times)
    for flag in DOUBTFUL_FLAGS & columns.keys():
        good &= ~columns[flag].astype(bool)
    echoes = {name: columns[name][good] for name in winds.ECHO_FIELDS}
    return winds.fit(echoes | {"time": times[good]}, settings)


def _origin(columns: Columns) -> Origin:
    """Describe the radar, as far as the meteors' own columns show its name and its place."""
    unnamed = Site().name
    site = str(next(iter(columns.get("site", ())), unnamed))
    if not columns.keys() >= set(PLACE_FIELDS):
        return Origin(site, site != unnamed)
    above_radar = geometry.height_km(*(columns[name].astype(float) for name in PLACE_FIELDS[:2]))
    has_altitude = bool((abs(columns["height_km"] - above_radar) > 1e-4).any())
    return Origin(site, site != unnamed, has_altitude, position_of(columns))
