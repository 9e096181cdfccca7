"""What is known of the radar, from its configuration or calculated from its echoes. No I/O."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emdr20d.config.settings import Site
from emdr20d.events import geometry
from emdr20d.events.geometry import Floats

Position = tuple[float, float]
Echoes = NDArray[np.void] | Mapping[str, NDArray[Any]]

PLACE_FIELDS = "range_km", "zenith_deg", "azimuth_deg", "latitude_deg", "longitude_deg"
_DECIMALS = 5  # as in an echo's own position; the last decimal is about a metre
_AGREEMENT_DEG = 2e-5


class Origin(NamedTuple):
    site: str
    is_named: bool = False  # if False, `site` is only this PC's name
    has_altitude: bool = False  # if True, heights are above the sea, and not above the radar
    position: Position | None = None
    altitude_m: float | None = None  # may be None even when the heights include the altitude
    attributes: tuple[tuple[str, str], ...] = ()  # the names and texts of [site.attributes]
    frequencies_hz: tuple[float, ...] = ()  # of the period's acquisitions; see `frequencies`

    @classmethod
    def of_site(cls, site: Site, is_named: bool = True) -> "Origin":
        latitude, longitude = site.latitude_deg, site.longitude_deg
        place = None if latitude is None or longitude is None else position(latitude, longitude)
        attributes = tuple(sorted(site.attributes.items()))
        has_altitude = site.altitude_m is not None
        return cls(site.name, is_named, has_altitude, place, site.altitude_m, attributes)


def frequencies(values: Iterable[float | None]) -> tuple[float, ...]:
    """Give each frequency once, lowest first, and rounded to 32 bits as in a radar's file."""
    stored = np.array([each for each in set(values) if each is not None], np.float32)
    return tuple(np.unique(stored[np.isfinite(stored)]).tolist())


def position(latitude: float, longitude: float) -> Position:
    """Round a position, so that a configuration and the radar's echoes give the same numbers.

    It is rounded in two steps, so that the two agree even when the digit that is dropped is a 5.
    """
    latitude, longitude = (round(each, _DECIMALS + 1) for each in (latitude, longitude))
    longitude = round(longitude - 360, _DECIMALS + 1) if longitude > 180 else longitude
    return round(latitude, _DECIMALS), round(longitude, _DECIMALS)


def position_of(echoes: Echoes) -> Position | None:
    """Calculate the radar's position from its echoes, or give None if they do not agree on one.

    Messages and exports give each echo's position, and not the radar's. So this function reverses
    the calculation that placed the echoes.
    """
    columns = np.array([echoes[name] for name in PLACE_FIELDS], float)
    range_km, zenith, azimuth, latitudes, longitudes = columns[:, np.isfinite(columns).all(axis=0)]
    # Each echo is first placed as if the radar stood at 0° N, 0° E. That position gives the upward
    # and northward parts of the direction from the Earth's centre to the echo.
    north, east = np.radians(geometry.position_deg(range_km, zenith, azimuth, 0, 0))
    up, north = np.cos(north) * np.cos(east), np.sin(north)
    sine = np.clip(np.sin(np.radians(latitudes)) / np.hypot(up, north), -1, 1)
    if (latitude := _agreed(np.degrees(np.arcsin(sine) - np.arctan2(north, up)))) is None:
        return None
    turned = longitudes - geometry.position_deg(range_km, zenith, azimuth, latitude, 0)[1]
    longitude = _agreed(turned[0] + (turned - turned[0] + 180) % 360 - 180)
    return None if longitude is None else position(latitude, 180 - (180 - longitude) % 360)


def _agreed(estimates: Floats) -> float | None:
    """Give the value on which more than half of the estimates agree, or None if there is none.

    The estimates that agree differ only by rounding, so the middle of their range is the best
    value.
    """
    median = np.median(estimates) if len(estimates) else 0
    near = estimates[abs(estimates - median) < _AGREEMENT_DEG]
    return float(near.min() + near.max()) / 2 if 2 * len(near) > len(estimates) else None
