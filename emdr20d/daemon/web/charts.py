"""The latest meteors in a few kilobytes, for the status page's sky map, height chart and table."""

from collections import Counter

import msgspec
from msgspec import Struct

from emdr20d.daemon.journal.reader import Reader, stored
from emdr20d.daemon.web.past import Answer

SAMPLE = 1500  # meteors in the height distribution
ON_THE_MAP = 500
IN_THE_TABLE = 10
HEIGHTS_KM = range(60, 120, 2)


class _Meteor(Struct, gc=False):
    time: str
    error_code: int
    height_km: float | None
    range_km: float | None
    azimuth_deg: float | None
    zenith_deg: float | None
    snr_db: float | None
    radial_velocity_m_s: float | None
    flags: list[str]


_meteor = msgspec.json.Decoder(_Meteor).decode


def latest(journal: Reader) -> Answer:
    with stored():
        meteors = list(map(_meteor, journal.newest(b"meteor.", SAMPLE)))
    placed = [m for m in meteors if "out_of_range" not in m.flags]
    good = sorted(m.height_km or 0.0 for m in placed if not m.error_code)
    step = HEIGHTS_KM.step
    bins = Counter(int(height // step) * step for height in good)
    return {
        "sky": [
            [round(m.azimuth_deg or 0), round(m.zenith_deg or 0), m.error_code]
            for m in placed[:ON_THE_MAP]
        ],
        "heights": {
            "bins": [[height, bins[height]] for height in HEIGHTS_KM],
            "step": step,
            "count": len(good),
            "median": round(good[len(good) // 2], 1) if good else None,
        },
        "meteors": sorted(meteors[:100], key=lambda m: m.time, reverse=True)[:IN_THE_TABLE],
    }
