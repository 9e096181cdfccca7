"""Where an echo is, over a spherical Earth. The straight path ignores refraction."""

import math

import numpy as np
from numpy.typing import NDArray

EARTH_RADIUS_KM = 6371.0
_DEGREE = math.pi / 180

Floats = NDArray[np.float64]


def height_km(range_km: Floats, zenith_deg: Floats) -> Floats:
    """Give the echo's height above the level of the radar."""
    chord = range_km + 2 * EARTH_RADIUS_KM * np.cos(zenith_deg * _DEGREE)
    return np.sqrt(EARTH_RADIUS_KM**2 + range_km * chord) - EARTH_RADIUS_KM


def range_km(height_km: Floats, zenith_deg: Floats) -> Floats:
    """Give the range of an echo at a height and zenith angle. This is `height_km` inverted."""
    below = EARTH_RADIUS_KM * np.cos(zenith_deg * _DEGREE)
    return np.sqrt(below**2 + height_km * (height_km + 2 * EARTH_RADIUS_KM)) - below


def position_deg(
    range_km: Floats, zenith_deg: Floats, azimuth_deg: Floats, latitude: float, longitude: float
) -> tuple[Floats, Floats]:
    """Give the latitude and longitude of the point below the echo.

    The calculation uses vectors from the Earth's centre, which need no special case at the poles.
    """
    zenith, azimuth = zenith_deg * _DEGREE, azimuth_deg * _DEGREE
    level = range_km * np.sin(zenith)
    up = EARTH_RADIUS_KM + range_km * np.cos(zenith)
    north, east = level * np.cos(azimuth), level * np.sin(azimuth)

    sine, cosine = math.sin(latitude * _DEGREE), math.cos(latitude * _DEGREE)
    axial = up * sine + north * cosine
    outward = up * cosine - north * sine  # from the axis, in the plane of the site's meridian
    latitudes = np.arctan2(axial, np.sqrt(outward * outward + east * east)) / _DEGREE
    longitudes = longitude + np.arctan2(east, outward) / _DEGREE
    return latitudes, longitudes - 360 * np.rint(longitudes / 360)
