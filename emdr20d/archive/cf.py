"""What the CF conventions ask of the files and datasets that we make. No I/O."""

from typing import Any

import numpy as np

from emdr20d.archive.table import Origin
from emdr20d.events.fields import FIELDS, FLAG_BITS
from emdr20d.version import __version__

TIME = {
    "standard_name": "time",
    "axis": "T",
    "units": FIELDS["time"].unit,
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
}
_SPECIAL: dict[str, dict[str, Any]] = {
    "time": TIME,
    "latitude_deg": {"standard_name": "latitude"},
    "longitude_deg": {"standard_name": "longitude"},
    "gps_locked": {"flag_values": np.array([0, 1], "i1"), "flag_meanings": "unlocked locked"},
    "flags": {
        "flag_masks": np.array(list(FLAG_BITS.values()), "i1"),
        "flag_meanings": " ".join(FLAG_BITS),
    },
}
WINDS = {
    **{
        f"{way}{part}_m_s": {
            "standard_name": f"{way}_wind{modifier}",
            "long_name": f"{words}{way} wind",
            "units": "m s-1",
        }
        for part, modifier, words in (("", "", ""), ("_error", " standard_error", "error of the "))
        for way in ("eastward", "northward")
    },
    "meteors": {"long_name": "echoes in the fit; 0 where there is no wind", "units": "1"},
}


def file_attributes(origin: Origin, title: str) -> dict[str, str]:
    return {
        "Conventions": "CF-1.11",
        "title": f"{title} at {origin.site}" if origin.is_named else title,
        **({"site": origin.site} if origin.is_named else {}),
        "source": "ATRAD meteor radar",
        "history": f"exported by emdr20d {__version__}",
    }


def of_meteors(origin: Origin) -> dict[str, str]:
    return file_attributes(origin, "Meteor echoes") | {"featureType": "point"}


def height(origin: Origin) -> dict[str, str]:
    name, level = ("altitude", "sea level") if origin.has_altitude else ("height", "the radar")
    return {
        "standard_name": name,
        "long_name": f"height above {level}",
        "units": "km",
        "positive": "up",
    }


def coordinates(has_position: bool) -> list[str]:
    return ["time", *(["latitude_deg", "longitude_deg"] * has_position), "height_km"]


def attributes(name: str, origin: Origin) -> dict[str, Any]:
    """Those of a meteor's field."""
    _, unit, description = FIELDS[name]
    if unit == "dB":  # which UDUNITS does not have
        unit, description = "1", f"{description}, in dB"
    special = height(origin) if name == "height_km" else _SPECIAL.get(name, {})
    return {"long_name": description, "units": unit, **special}
