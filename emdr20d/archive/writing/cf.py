"""What the CF conventions ask of the files and datasets that we make. No I/O."""

from typing import Any

import numpy as np
from msgspec.structs import asdict

from emdr20d.archive.origin import Origin
from emdr20d.archive.writing import facts
from emdr20d.config.settings import Winds
from emdr20d.events.fields import FIELDS, FLAG_BITS

Scalars = dict[str, tuple[str | float, dict[str, str]]]  # a value and its attributes, by name

# In CF 1.10 the standard calendar has no leap seconds, and neither have the radar's times. The CF
# checker has no rules for 1.12, and for 1.11 it demands a value of `units_metadata` that only 1.12
# allows.
_CONVENTIONS = {"Conventions": "CF-1.10"}
_TIME = {
    "standard_name": "time",
    "axis": "T",
    "units": FIELDS["time"].unit,
    "calendar": "standard",
}
# A grid's times are in seconds, since neither CDO nor `ncdump -t` reads milliseconds.
HOURS = _TIME | {
    "units": "seconds since 1970-01-01 00:00:00",
    "long_name": "middle of the hour",
    "bounds": "time_bounds",
}
# The pair's number is a coordinate, so that xarray can join radars that have different numbers of
# pairs.
PAIR = {"long_name": "number of the antenna pair", "units": "1"}
_SPECIAL: dict[str, dict[str, Any]] = {
    "time": _TIME,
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
            "cell_methods": "time: height_km: mean (least-squares fit to radial velocities)",
        }
        for part, modifier, words in (("", "", ""), ("_error", " standard_error", "error of the "))
        for way in ("eastward", "northward")
    },
    "meteors": {
        "long_name": "echoes in the fit; 0 where there is no wind",
        "units": "1",
        "cell_methods": "time: height_km: sum",
    },
}
PERCENTAGES = {
    "observed_percent": {
        "long_name": "share of the hour that is in no gap between records",
        "units": "percent",
        "cell_methods": "time: mean",
    },
    "gps_locked_percent": {
        "long_name": "share of the hour's acquisitions with GPS locked",
        "units": "percent",
        "cell_methods": "time: mean",
    },
}


def of_meteors(origin: Origin) -> dict[str, Any]:
    return _CONVENTIONS | facts.of(origin, facts.METEORS) | {"featureType": "point"}


def of_winds(origin: Origin, limits: Winds) -> dict[str, Any]:
    used = {name: value for name, value in asdict(limits).items() if name != "enabled"}
    return _CONVENTIONS | facts.of(origin, facts.WINDS) | used


def site(origin: Origin) -> Scalars:
    """Give the site's name as a scalar coordinate, or nothing if the site has no name.

    Unlike an attribute, a coordinate stays with its data when the data of two radars are joined.
    """
    about = {"standard_name": "platform_name", "long_name": "name of the site"}
    return {"site": (origin.site, about)} if origin.is_named else {}


def site_and_position(origin: Origin) -> Scalars:
    scalars = site(origin)
    for word, value in zip(("latitude", "longitude"), origin.position or (), strict=False):
        about = {"standard_name": word, "long_name": f"{word} of the radar"}
        scalars[f"{word}_deg"] = value, about | {"units": FIELDS[f"{word}_deg"].unit}
    return scalars


def height(origin: Origin) -> dict[str, str]:
    name, level = ("altitude", "sea level") if origin.has_altitude else ("height", "the radar")
    return {
        "standard_name": name,
        "long_name": f"height above {level}",
        "units": "km",
        "positive": "up",
    }


def levels(origin: Origin) -> dict[str, str]:
    """Give the attributes of a grid's heights."""
    return height(origin) | {"axis": "Z", "bounds": "height_bounds_km"}


def coordinates(origin: Origin, any_placed: bool) -> list[str]:
    """Name the coordinates of a dataset of meteors.

    If the radar's position is known, a day with no meteor has the same coordinates as any other
    day, so that days can be joined.
    """
    placed = any_placed or origin.position is not None
    return ["time", *(["latitude_deg", "longitude_deg"] * placed), "height_km", *site(origin)]


def attributes(name: str, origin: Origin) -> dict[str, Any]:
    """Give the attributes of the variable for one field of the meteors."""
    _, unit, description = FIELDS[name]
    if unit == "dB":  # CF takes its units from UDUNITS, which has no dB
        unit, description = "1", f"{description}, in dB"
    special = height(origin) if name == "height_km" else _SPECIAL.get(name, {})
    return {"long_name": description, "units": unit, **special}
