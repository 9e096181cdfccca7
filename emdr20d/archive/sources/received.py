"""Turning a daemon's messages into a table in which all meteors use the same site. No I/O.

A message has the height and the position that the station's settings gave on the day when it was
made. Those settings may have been set or corrected since. So the height and the position are
calculated again, as they would be from the radar's files today.
"""

import math
import re
from collections.abc import Sequence
from typing import TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from emdr20d.archive import table
from emdr20d.archive.origin import position_of
from emdr20d.archive.table import Table
from emdr20d.config.settings import Site
from emdr20d.errors import Error
from emdr20d.events import geometry, messages
from emdr20d.events.columns import locate
from emdr20d.events.messages import Acquisition, Meteor
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.events.times import stamp

Kind = TypeVar("Kind", Meteor, Acquisition)

_IDS = re.compile(r"[0-9a-f]{24} [0-9a-f]{24}-\d{1,7}")
# A site that was calculated from its meteors has rounding errors. So with such a site, a height or
# a position that differs by no more than this is left as it is.
_SLACK = {"height_km": 3e-4, "latitude_deg": 5e-5, "longitude_deg": 5e-5}


def decoded(bodies: Sequence[bytes], kind: type[Kind]) -> list[Kind]:
    try:
        return list(map(msgspec.json.Decoder(kind).decode, bodies))
    except msgspec.DecodeError as error:
        raise Error(f"the daemon sent a message that is not understood: {error}") from None


def meteors_of(bodies: Sequence[bytes]) -> Table:
    """Decode messages of meteors into a table.

    The ids are checked, since they come from another host, and the writers put them into files
    without quotes.
    """
    meteors = decoded(bodies, Meteor)
    if not all(_IDS.fullmatch(f"{each.acquisition_id} {each.id}") for each in meteors):
        raise Error("the daemon sent a meteor whose id is not understood")
    try:
        return table.from_messages(meteors)
    except OverflowError:
        raise Error("the daemon sent a meteor with a value that no radar can store") from None


def relocate(meteors: Table, station: Station) -> list[int]:
    """Give each meteor its height and position at this station. Return the rows that change."""
    with np.errstate(all="ignore"):
        place = locate(meteors, station.site)
    nowhere = np.full(len(meteors), np.nan)
    columns = place.height_km, *(place.position_deg or (nowhere, nowhere))
    has_changed = np.zeros(len(meteors), bool)
    for (name, slack), new in zip(_SLACK.items(), columns, strict=True):
        allowed = slack if station.is_worked_back else 0
        differs = ~np.isclose(meteors[name], new, rtol=0, atol=allowed, equal_nan=True)
        meteors[name][differs] = new[differs]
        has_changed |= differs
    return list(np.flatnonzero(has_changed).tolist())


def relocated_bodies(bodies: Sequence[bytes], meteors: Table, rows: Sequence[int]) -> list[bytes]:
    """Give the messages, with the heights and positions that the table has in these rows."""
    result = list(bodies)
    for row, meteor in zip(rows, decoded([bodies[row] for row in rows], Meteor), strict=True):
        place = {name: float(meteors[name][row]) for name in _SLACK}
        result[row] = messages.encode(replace(meteor, time=stamp(meteor.time), **place))
    return result


def worked_back(status: Status, newest: Table) -> Station:
    """Calculate the station from a daemon's newest meteors, for a daemon too old to describe it."""
    latitude, longitude = position_of(newest) or (None, None)
    altitude = status.site_altitude_m
    placed = newest[np.isfinite(newest["height_km"])][-1:]
    if altitude is None and len(placed):  # release 1.0.0 has no altitude in its status
        sight = (placed[name].astype(float) for name in ("range_km", "zenith_deg"))
        metres = 1000 * float((placed["height_km"] - geometry.height_km(*sight))[0])
        altitude = (round(metres, 1) or None) if math.isfinite(metres) else None
    site = Site(
        name=status.site, latitude_deg=latitude, longitude_deg=longitude, altitude_m=altitude
    )
    return Station(site, is_worked_back=True)


def is_same_place(first: Site, second: Site) -> bool:
    """Say whether two sites that were calculated from meteors differ by no more than rounding."""
    slack = {"latitude_deg": 5e-5, "longitude_deg": 5e-5, "altitude_m": 0.3}
    values = np.array([[getattr(each, name) for name in slack] for each in (first, second)], float)
    return bool(
        np.allclose(values[0], values[1], rtol=0, atol=list(slack.values()), equal_nan=True)
    )
