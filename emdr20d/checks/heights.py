"""height_anomaly: meteors burn up near 90 km, so other heights mean wrong angles or no meteors."""

import struct
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from emdr20d.checks.verdict import Verdict
from emdr20d.config.settings import HeightAnomaly


class Heights(Struct):
    packed: bytes = b""  # the latest heights, as little-endian 32-bit floats

    def judge(self, limits: HeightAnomaly, active: bool, new_km: Sequence[float]) -> Verdict | None:
        count = limits.meteors
        self.packed = (self.packed + struct.pack(f"<{len(new_km)}f", *new_km))[-4 * count :]
        if len(self.packed) < 4 * count:
            return None
        heights = np.frombuffer(bytearray(self.packed), "<f4")
        heights.sort()
        inside = heights.searchsorted(np.float32(limits.highest_km), "right")
        inside -= heights.searchsorted(np.float32(limits.lowest_km))
        outside = 100 * (count - int(inside)) / count
        median = (heights.item((count - 1) // 2) + heights.item(count // 2)) / 2
        margin = min(median - limits.median_lowest_km, limits.median_highest_km - median)
        if active:
            changed = outside < limits.clear_below_percent and margin >= limits.clear_margin_km
        else:
            changed = outside > limits.raise_above_percent or margin < 0
        if not changed:
            return None
        return Verdict(
            f"the last {count} good meteors have a median height of {median:.1f} km, and "
            f"{outside:.0f}% lie outside {limits.lowest_km:g} to {limits.highest_km:g} km",
            {"median_km": round(median, 1), "outside_percent": round(outside, 1)},
        )
