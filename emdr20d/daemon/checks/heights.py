"""height_anomaly: meteors burn up near 90 km, so other heights mean wrong angles or no meteors."""

import struct
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from emdr20d.config.settings import HeightAnomaly
from emdr20d.daemon.checks.transition import Transition


class Heights(Struct):
    packed: bytes = b""  # the latest heights, as little-endian 32-bit floats
    # So many more heights cannot raise the alert, whatever they are. It saves 5% of a backlog.
    safe_for: int = 0

    def update(
        self, limits: HeightAnomaly, active: bool, new_km: Sequence[float]
    ) -> Transition | None:
        count = limits.meteors
        self.packed = (self.packed + struct.pack(f"<{len(new_km)}f", *new_km))[-4 * count :]
        self.safe_for -= len(new_km)
        if self.safe_for > 0 or len(self.packed) < 4 * count:
            return None
        heights = np.sort(np.frombuffer(self.packed, "<f4"))
        low = int(heights.searchsorted(limits.lowest_km))
        high = count - int(heights.searchsorted(limits.highest_km, "right"))
        outside = 100 * (low + high) / count
        median = (heights.item((count - 1) // 2) + heights.item(count // 2)) / 2
        margin = min(median - limits.median_lowest_km, limits.median_highest_km - median)
        if active:
            changed = outside < limits.clear_below_percent and margin >= limits.clear_margin_km
        else:
            changed = outside > limits.raise_above_percent or margin < 0
        self.safe_for = 0
        if not (changed or active):
            below = int(heights.searchsorted(limits.median_lowest_km))
            above = count - int(heights.searchsorted(limits.median_highest_km, "right"))
            to_share = (limits.raise_above_percent - outside) * count / 100
            self.safe_for = int(min(to_share, count / 2 - max(below, above))) - 1
        if not changed:
            return None
        return Transition(
            f"the last {count} good meteors have a median height of {median:.1f} km, and "
            f"{outside:.0f}% lie outside {limits.lowest_km:g} to {limits.highest_km:g} km",
            {"median_km": round(median, 1), "outside_percent": round(outside, 1)},
        )
