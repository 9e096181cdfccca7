"""What a file or a frame says of itself, in every format that has a place for it. No I/O.

The rule: the same input gives the same attributes, so the time of writing is not among them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emdr20d.archive.origin import Origin, frequencies
from emdr20d.config.attributes import fault_of_name
from emdr20d.version import __version__

METEORS = "Meteor echoes"
WINDS = "Hourly winds from meteor echoes"


def of(origin: Origin, title: str) -> dict[str, Any]:
    """Give a file's attributes as texts, numbers and lists. What is not known is left out."""
    latitude, longitude = origin.position or (None, None)
    numbers = {
        "site_latitude_deg": latitude,
        "site_longitude_deg": longitude,
        "site_altitude_m": origin.altitude_m,
    }
    found: dict[str, Any] = _defaults(origin, title)
    found["history"] = f"exported by emdr20d {__version__}"
    if origin.is_named:
        found["site"] = origin.site
    found |= {name: float(value) for name, value in numbers.items() if value is not None}
    if hertz := list(origin.frequencies_hz):
        # NetCDF cannot tell a list of one number from a number. So that all formats agree, a single
        # frequency is always written as a number.
        found["frequency_hz"] = hertz if len(hertz) > 1 else hertz[0]
    # A daemon of another release may allow a name that this release refuses.
    return found | {name: text for name, text in origin.attributes if not fault_of_name(name)}


def completed(origin: Origin, attributes: Mapping[Any, Any]) -> Origin:
    """Complete an origin from the attributes of a frame, which a user may have changed."""
    if attributes.get("site") != (origin.site if origin.is_named else None):
        # The attributes are of another site. That happens when datasets are joined, since xarray
        # gives the result the attributes of the first.
        return origin
    defaults = _defaults(origin, METEORS)
    texts = sorted(
        (name, text)
        for name, text in attributes.items()
        if isinstance(name, str) and isinstance(text, str)
        if not fault_of_name(name) and text != defaults.get(name)
    )
    latitude, longitude, altitude = (
        next(iter(_numbers(attributes.get(f"site_{name}"))), None)
        for name in ("latitude_deg", "longitude_deg", "altitude_m")
    )
    return origin._replace(
        has_altitude=origin.has_altitude or altitude is not None,
        position=origin.position
        if latitude is None or longitude is None
        else (latitude, longitude),
        altitude_m=altitude,
        attributes=tuple(texts),
        frequencies_hz=frequencies(_numbers(attributes.get("frequency_hz"))),
    )


def _defaults(origin: Origin, title: str) -> dict[str, str]:
    """Give the attributes that [site.attributes] may replace."""
    title = f"{title} at {origin.site}" if origin.is_named else title
    return {"title": title, "source": "ATRAD meteor radar"}


def _numbers(value: Any) -> list[float]:
    values = value if isinstance(value, list) else np.ravel(value).tolist()
    return [float(each) for each in values if isinstance(each, int | float)]
