"""low_rate: the last hour beside the same hour of healthy days, since dawn brings most meteors.

The rule: only healthy hours become the norm, and they stay until others replace them. So a fault
never becomes usual, however long it lasts, and neither does time with the radar off.
"""

import math
from statistics import median

from msgspec import Struct

from emdr20d.config import settings
from emdr20d.daemon.checks.counts import SLOT_SECONDS, SLOTS_A_DAY, SLOTS_AN_HOUR, Counts, slot_of
from emdr20d.daemon.checks.transition import Transition
from emdr20d.text import plural

DAYS = 7
RAISE_AFTER_SLOTS = 7
CLEAR_AFTER_SLOTS = 13
_HOUR = SLOTS_AN_HOUR * SLOT_SECONDS


class Norm:
    """For each slot of the day, the good meteors of the hour before it on the last healthy days."""

    def __init__(self, saved: dict[int, list[int]]) -> None:
        self.hours = saved
        self.changed: set[int] = set()

    def usual(self, slot: int, min_days: int) -> float | None:
        days = self.hours.get(slot % SLOTS_A_DAY, [])
        return median(days) if len(days) >= min_days else None

    def learn(self, slot: int, good: int) -> None:
        slot %= SLOTS_A_DAY
        self.hours[slot] = [*self.hours.get(slot, []), good][-DAYS:]
        self.changed.add(slot)

    def begin_anew(self, counts: Counts, since: float, until: float) -> None:
        """Learn from the counts of the last days, between two times."""
        self.changed |= self.hours.keys()
        self.hours.clear()
        for slot in sorted(counts.slots):
            whole = slot - SLOTS_AN_HOUR in counts.slots
            if whole and since + _HOUR <= slot * SLOT_SECONDS < until - _HOUR:
                self.learn(slot, _good(counts, slot))


class LowRate(Struct):
    norm_since: float | None = None  # the setting under which the norm was learnt
    last_time: float = 0.0
    last_step: float = 0.0
    running_since: float = 0.0  # the radar has not paused since
    run: int = 0  # hours in a row, a slot apart, that have spoken for changing the alert

    def update(
        self, limits: settings.LowRate, active: bool, counts: Counts, norm: Norm, time: float
    ) -> Transition | None:
        """Take in a live acquisition. The first of each slot judges the hour before it."""
        step, slots = time - self.last_time, slot_of(time) - slot_of(self.last_time)
        if abs(step) > max(SLOT_SECONDS, 1.5 * self.last_step):
            self.running_since = time  # an hour with a pause in it is data_stalled's matter
        self.last_time, self.last_step = time, min(abs(step), _HOUR)
        if slots <= 0 or time - self.running_since < _HOUR:
            return None

        slot = slot_of(time)
        good, usual = _good(counts, slot), norm.usual(slot, limits.min_days)
        judged = usual is not None and usual >= limits.min_meteors
        healthy = good > (usual or 0) * limits.clear_above_percent / 100
        if not active and (healthy or not judged) and time >= (self.norm_since or 0) + _HOUR:
            norm.learn(slot, good)
        if active and usual is None:
            speaks = good > limits.min_meteors  # an alert from before the norm was kept
        elif usual is None or not judged:
            return None
        else:
            speaks = healthy if active else good < usual * limits.raise_below_percent / 100
        self.run = self.run + slots if speaks else 0
        if self.run < (CLEAR_AFTER_SLOTS if active else _slots_to_raise(limits, good, usual or 0)):
            return None
        self.run = 0
        message = f"the last hour had {plural(good, 'good meteor')}"
        if usual is not None:
            message += f", where {usual:,.0f} is usual"
        return Transition(message, {"meteors": good, "usual": usual})


def _slots_to_raise(limits: settings.LowRate, good: int, usual: float) -> int:
    """A count so near the limit that chance could explain it must last another hour."""
    limit = usual * limits.raise_below_percent / 100
    return 1 if good < limit - 3 * math.sqrt(limit) else RAISE_AFTER_SLOTS


def _good(counts: Counts, end: int) -> int:
    return sum(each.good for each in counts.within(range(end - SLOTS_AN_HOUR, end)))
