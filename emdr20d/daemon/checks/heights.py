"""height_anomaly: meteors burn up near 90 km, so other heights mean wrong angles or no meteors."""

import struct
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from emdr20d.config.settings import HeightAnomaly
from emdr20d.daemon.checks.transition import Transition


class Heights(Struct, dict=True):
    packed: bytes = b""  # the latest heights, as little-endian 32-bit floats

    def __post_init__(self) -> None:
        # So many more heights cannot raise the alert, whatever they are, which saves most sorts.
        # It is not stored, since the limits may be others after a restart.
        self._leeway = 0.0

    def update(
        self, limits: HeightAnomaly, active: bool, new_km: Sequence[float]
    ) -> Transition | None:
        count = limits.meteors
        self.packed = (self.packed + struct.pack(f"<{len(new_km)}f", *new_km))[-4 * count :]
        self._leeway -= len(new_km)
        if self._leeway > 0 or len(self.packed) < 4 * count:
            return None
        heights = np.sort(np.frombuffer(self.packed, "<f4")).astype(np.float64)
        lows = heights.searchsorted([limits.lowest_km, limits.median_lowest_km])
        highs = count - heights.searchsorted([limits.highest_km, limits.median_highest_km], "right")
        outside = 100 * int(lows[0] + highs[0]) / count
        median = (heights.item((count - 1) // 2) + heights.item(count // 2)) / 2
        margin = min(median - limits.median_lowest_km, limits.median_highest_km - median)
        if active:
            changed = outside < limits.clear_below_percent and margin >= limits.clear_margin_km
        else:
            changed = outside > limits.raise_above_percent or margin < 0
            to_share = (limits.raise_above_percent - outside) * count / 100
            self._leeway = min(to_share, count / 2 - int(max(lows[1], highs[1])))
        if not changed:
            return None
        return Transition(
            f"the last {count} good meteors have a median height of {median:.1f} km, and "
            f"{outside:.0f}% lie outside {limits.lowest_km:g} to {limits.highest_km:g} km",
            {"median_km": round(median, 1), "outside_percent": round(outside, 1)},
        )
