"""Everything that is derived from a meteor's stored values, for whole arrays at once.

The daemon, `read` and `export` all use this module, so they cannot disagree.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.config.settings import Site
from emdr20d.events import geometry
from emdr20d.events.fields import FLAG_BITS
from emdr20d.events.geometry import Floats
from emdr20d.met.error_codes import KNOWN_ERROR_CODES
from emdr20d.met.identity import Identified
from emdr20d.met.layout import row_dtype
from emdr20d.met.records import DataRecord

# The sheet sets no upper limit on the start time. No acquisition lasts a day.
MAX_START_S = 86_400.0
_LARGEST = float(np.finfo(np.float32).max)


class Columns(Struct, frozen=True):
    """The meteors of data records that share a layout. NaN marks what cannot be derived."""

    counts: list[int]  # the number of rows in each record
    rows: NDArray[np.void]  # as stored, in native byte order
    time_ms: NDArray[np.int64]
    flags: NDArray[np.int8]  # masks of FLAG_BITS
    power_db: Floats
    height_km: Floats
    position_deg: tuple[Floats, Floats] | None  # None unless the site's own position is set


class Place(Struct, frozen=True, gc=False):
    height_km: Floats
    position_deg: tuple[Floats, Floats] | None
    is_in_range: NDArray[np.bool_]  # the range and both angles are possible


def derive_runs(
    acquisitions: Iterable[Identified], site: Site, fallback_time: float
) -> Iterator[tuple[list[Identified], Columns]]:
    """Give each run of acquisitions whose meteors share a layout, with the run's columns."""
    for rows_layout, run in groupby(acquisitions, lambda each: each.data and each.data.layout):
        if rows_layout is not None:
            found = list(run)
            yield found, derive([each.data for each in found if each.data], site, fallback_time)


def derive(records: Sequence[DataRecord], site: Site, fallback_time: float) -> Columns:
    """Work out the columns of data records that share a layout.

    `fallback_time` is used as the time of any acquisition that has none.
    """
    revision, pair_count, order = records[0].layout
    words = np.frombuffer(b"".join([record.body for record in records]), order + "u4")
    rows = words.astype(np.uint32).view(row_dtype(revision, pair_count))
    acquisitions = [record.acquisition for record in records]
    counts = [acquisition.parameters.meteor_count for acquisition in acquisitions]
    began_ms = [round(1000 * (fallback_time if a.time is None else a.time)) for a in acquisitions]

    with np.errstate(all="ignore"):  # real files hold NaN and infinities
        start, power = rows["start_s"].astype(np.float64), rows["power"].astype(np.float64)
        timed = np.abs(start) <= MAX_START_S
        start_ms = np.rint(np.where(timed, start, 0) * 1000).astype(np.int64)
        place = locate(rows, site)
        codes = rows["error_code"]
        flags = np.array(list(map(_shared_flags, records)), np.int8).repeat(counts)
        flags[~(timed & (start >= 0) & place.is_in_range)] |= FLAG_BITS["out_of_range"]
        flags[(codes < 0) | (codes > max(KNOWN_ERROR_CODES))] |= FLAG_BITS["unknown_error_code"]
        return Columns(
            counts=counts,
            rows=rows,
            time_ms=np.array(began_ms).repeat(counts) + start_ms,
            flags=flags,
            power_db=(20 * np.log10(np.where(power > 0, power, np.nan))).round(4),
            height_km=place.height_km,
            position_deg=place.position_deg,
        )


def locate(rows: NDArray[np.void], site: Site) -> Place:
    """Work out where echoes are. The caller must have turned NumPy's warnings off."""
    range_km, azimuth, zenith = (
        rows[name].astype(np.float64) for name in ("range_km", "azimuth_deg", "zenith_deg")
    )
    placed = (range_km >= 0) & (range_km <= _LARGEST) & (zenith >= 0) & (zenith <= 90)
    aimed = (azimuth >= 0) & (azimuth <= 360)
    range_km = np.where(placed, range_km, np.nan)
    height_km = geometry.height_km(range_km, zenith) + (site.altitude_m or 0) / 1000
    position = None
    if site.latitude_deg is not None and site.longitude_deg is not None:
        azimuth = np.where(aimed, azimuth, np.nan)
        latitude, longitude = geometry.position_deg(
            range_km, zenith, azimuth, site.latitude_deg, site.longitude_deg
        )
        position = latitude.round(5), longitude.round(5)
    return Place(height_km.round(4), position, placed & aimed)


def _shared_flags(record: DataRecord) -> int:
    """Give the bits of the flags that apply to every meteor of a record."""
    acquisition = record.acquisition
    return (
        (0 if acquisition.parameters.gps_locked else FLAG_BITS["gps_unlocked"])
        | (0 if acquisition.time is not None else FLAG_BITS["no_timestamp"])
        | (0 if record.guess is None else FLAG_BITS["unknown_layout"])
    )
