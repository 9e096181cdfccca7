"""The wind in each bin of an hour and a height, from the drift of meteor trails. No I/O.

A trail drifts with the air, so its radial velocity is the wind's part along the line of sight:

    radial velocity = sin(zenith) (eastward sin(azimuth) + northward cos(azimuth))

An unweighted least-squares fit of this equation needs only seven sums over a bin's echoes.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from emdr20d.config.settings import Winds
from emdr20d.events.geometry import Floats

HOUR_MS = 3_600_000
ECHO_FIELDS = "height_km", "azimuth_deg", "zenith_deg", "radial_velocity_m_s"
DTYPE = np.dtype(
    [
        ("time", "M8[ms]"),
        ("height_km", "f8"),
        ("eastward_m_s", "f8"),
        ("northward_m_s", "f8"),
        ("eastward_error_m_s", "f8"),
        ("northward_error_m_s", "f8"),
        ("meteors", "i4"),
    ]
)

Echoes = NDArray[np.void] | Mapping[str, NDArray[Any]]  # with `time` and the ECHO_FIELDS
Sums = dict[int, Floats]  # for each hour, a row of the seven sums for each height
Time = TypeVar("Time", int, NDArray[np.int64])


def hour_of(time_ms: Time) -> Time:
    """Give the nearest whole hour, counted from 1970. Half past belongs to the next hour."""
    return (time_ms + HOUR_MS // 2) // HOUR_MS


def heights_km(limits: Winds) -> Floats:
    steps = round((limits.highest_km - limits.lowest_km) / limits.step_km, 6)
    return (limits.lowest_km + limits.step_km * np.arange(int(steps) + 1, dtype=float)).round(6)


def fit(echoes: Echoes, limits: Winds) -> NDArray[np.void]:
    """Fit the winds to `echoes`, which must be meteors of the topic meteor.ok."""
    return solve(sums_of(echoes, limits), limits)


def sums_of(echoes: Echoes, limits: Winds) -> Sums:
    height, azimuth, zenith, velocity = (echoes[name].astype(float) for name in ECHO_FIELDS)
    levels = len(heights_km(limits))
    level = np.floor((height - limits.lowest_km) / limits.step_km + 0.5)
    used = (
        (level >= 0)
        & (level < levels)
        & (zenith >= limits.min_zenith_deg)
        & (zenith <= limits.max_zenith_deg)
        & (np.abs(velocity) <= limits.max_radial_velocity_m_s)
        & np.isfinite(azimuth)
    )
    each_hour = hour_of(echoes["time"][used].astype(np.int64))
    hours = sorted(set(each_hour.tolist()))
    bins = np.searchsorted(hours, each_hour) * levels + level[used].astype(np.intp)
    slant, bearing, v = np.sin(np.radians(zenith[used])), np.radians(azimuth[used]), velocity[used]
    x, y = slant * np.sin(bearing), slant * np.cos(bearing)
    terms = np.ones_like(v), x * x, x * y, y * y, x * v, y * v, v * v
    sums = np.column_stack([np.bincount(bins, term, len(hours) * levels) for term in terms])
    return dict(zip(hours, sums.reshape(len(hours), levels, len(terms)), strict=True))


def solve(sums: Sums, limits: Winds) -> NDArray[np.void]:
    """Give a row for each bin that has a wind, sorted by time and then by height."""
    heights, hours = heights_km(limits), sorted(sums)
    count, xx, xy, yy, xv, yv, vv = np.reshape([sums[hour] for hour in hours], (-1, 7)).T
    # Echoes that all come from nearly one direction say nothing of the wind across that direction.
    # The smaller eigenvalue is then near zero.
    smaller_eigenvalue = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    has_wind = (count >= limits.min_meteors) & (
        smaller_eigenvalue >= max(limits.min_eigenvalue, 1e-9)
    )

    winds = np.empty(len(count), DTYPE)
    winds["time"] = np.array(hours, np.int64).repeat(len(heights)) * HOUR_MS
    winds["height_km"] = np.tile(heights, len(hours))
    winds["meteors"] = count
    # The arithmetic may divide by zero in the bins that have no wind, which are dropped below.
    with np.errstate(all="ignore"):
        determinant = xx * yy - xy * xy
        east, north = (yy * xv - xy * yv) / determinant, (xx * yv - xy * xv) / determinant
        variance = np.maximum(vv - east * xv - north * yv, 0) / (count - 2)
        winds["eastward_m_s"], winds["northward_m_s"] = east.round(3), north.round(3)
        winds["eastward_error_m_s"] = np.sqrt(variance * yy / determinant).round(3)
        winds["northward_error_m_s"] = np.sqrt(variance * xx / determinant).round(3)
    return winds.compress(has_wind)
