"""low_rate: the last hour has far fewer good meteors than the same hour of healthy days.

The same hour of the day is compared, since the rate changes through the day and peaks at dawn. The
usual count of each hour is called the norm.

The rule: only healthy hours become the norm, and they stay until other healthy hours replace them.
So a fault never becomes usual, however long it lasts, and neither does time with the radar off.

The norm is for a whole hour of observing. A radar may pause, for example to share its time with
another experiment. An hour with a pause is compared with the matching share of the norm.
"""

import math
from datetime import UTC, datetime
from statistics import median

from msgspec import field

from emdr20d.config import settings
from emdr20d.daemon.checks.books import SLOT_SECONDS, SLOTS_A_DAY, SLOTS_AN_HOUR, Counts, slot_of
from emdr20d.daemon.checks.check import Announced, Check, Facts
from emdr20d.events.alerts import Transition
from emdr20d.text import duration, plural

DAYS = 7
RAISE_AFTER_SLOTS = 7
CLEAR_AFTER_SLOTS = 13
_HOUR = SLOTS_AN_HOUR * SLOT_SECONDS
_LEAST_OBSERVED_SECONDS = 900


class LowRate(Check):
    severity = "warning"
    judges_records = True
    advice = "Look at the transmitter's power, and at its antenna and feed line."

    norm_since: float | None = None  # the setting under which the norm was learnt
    last_time: float = 0.0  # the date of the last acquisition
    last_step: float = 0.0  # seconds between the last two acquisitions
    running_since: float = 0.0  # the date to which the radar's clock last jumped back
    pauses: list[tuple[float, float]] = field(default_factory=list)  # start and end of each
    # This counts the slots in a row at which the last hour was a reason to raise or clear the
    # alert.
    run: int = 0
    why_unjudged: str | None = "it has not yet seen an hour of records"

    def on_start(self, active: bool, facts: Facts) -> Transition | None:
        """Learn the norm anew if the operator has accepted a new level, or no norm exists yet."""
        counts, day = facts.counts, facts.config.alerts.low_rate.norm_since
        since = datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp() if day else 0.0
        if since == self.norm_since:
            return None
        self.norm_since = since
        counts.changed_norms |= counts.norm.keys()
        counts.norm.clear()
        for slot in sorted(counts.slots) if since or not active else ():
            if slot - SLOTS_AN_HOUR in counts.slots and since + _HOUR <= slot * SLOT_SECONDS:
                _learn(counts, slot, _good_before(counts, slot))
        accepted = Transition(f"the rate since {day} has been accepted as usual")
        return accepted if active and since else None

    def on_acquisition(self, active: bool, facts: Facts, new: Announced) -> Transition | None:
        if not new.is_newest:
            return None
        return self.judge(active, facts.config.alerts.low_rate, facts.counts, new.time)

    def cannot_judge(self, facts: Facts) -> str | None:
        return self.why_unjudged

    def judge(
        self, active: bool, limits: settings.LowRate, counts: Counts, time: float
    ) -> Transition | None:
        """Take in an acquisition's date. At the first one of a slot, judge the hour before it."""
        slot, slots_passed = slot_of(time), slot_of(time) - slot_of(self.last_time)
        self._note_step(time)
        if slots_passed <= 0:
            return None
        if (observed := self._seconds_observed_before(slot)) < _LEAST_OBSERVED_SECONDS:
            least = duration(_LEAST_OBSERVED_SECONDS)
            self.why_unjudged = f"the radar has observed for under {least} of the last hour"
            return None

        good, days = _good_before(counts, slot), counts.norm.get(slot % SLOTS_A_DAY, [])
        usual = median(days) * observed / _HOUR if len(days) >= limits.min_days else None
        self.why_unjudged = _why_unjudged(limits, len(days), usual)
        is_healthy = good > (usual or 0) * limits.clear_above_percent / 100
        is_accepted = time >= (self.norm_since or 0) + _HOUR
        if not active and (is_healthy or self.why_unjudged) and is_accepted:
            _learn(counts, slot, round(good * _HOUR / observed))

        if active and usual is None:
            # The alert is active, but there is no norm for this hour, as when the alert is older
            # than the norm. So a fixed number of meteors decides.
            speaks = good > limits.min_meteors
        elif usual is None or self.why_unjudged:
            return None
        else:
            speaks = is_healthy if active else good < usual * limits.raise_below_percent / 100
        self.run = self.run + min(slots_passed, SLOTS_AN_HOUR) if speaks else 0
        if self.run < (CLEAR_AFTER_SLOTS if active else _slots_to_raise(limits, good, usual or 0)):
            return None
        self.run = 0
        message = f"the last hour had {plural(good, 'good meteor')}"
        if usual is not None:
            message += f", where {usual:,.0f} is usual"
        return Transition(message, {"meteors": good, "usual": usual}, time)

    def _note_step(self, time: float) -> None:
        """Note the step from the last acquisition's date to this one, and remember any pause.

        A pause is a step of over ten minutes that is also much longer than the step before. A step
        of that size backwards means that the radar's clock has jumped back.
        """
        step = time - self.last_time
        if abs(step) > max(SLOT_SECONDS, 1.5 * self.last_step):
            if step > 0:
                recent = [pause for pause in self.pauses if pause[1] > time - 2 * _HOUR]
                self.pauses = [*recent, (self.last_time + self.last_step, time)]
            else:
                self.running_since, self.pauses = time, []
        self.last_time, self.last_step = time, min(abs(step), _HOUR)

    def _seconds_observed_before(self, slot: int) -> float:
        start, end = slot * SLOT_SECONDS - _HOUR, slot * SLOT_SECONDS
        if start < self.running_since:
            return 0.0
        paused = sum(max(min(to, end) - max(since, start), 0) for since, to in self.pauses)
        return _HOUR - paused


def _why_unjudged(limits: settings.LowRate, days: int, usual: float | None) -> str | None:
    if usual is None:
        return f"it knows this hour from {plural(days, 'healthy day')}, and needs {limits.min_days}"
    if usual < limits.min_meteors:
        return f"this hour usually has {usual:.0f} good meteors, and it needs {limits.min_meteors}"
    return None


def _learn(counts: Counts, slot: int, good_an_hour: int) -> None:
    of_day = slot % SLOTS_A_DAY
    counts.norm[of_day] = [*counts.norm.get(of_day, []), good_an_hour][-DAYS:]
    counts.changed_norms.add(of_day)


def _slots_to_raise(limits: settings.LowRate, good: int, usual: float) -> int:
    """Give the number of slots for which a low count must last before the alert is raised.

    A count so near the limit that chance could explain it must last another hour.
    """
    limit = usual * limits.raise_below_percent / 100
    return 1 if good < limit - 3 * math.sqrt(limit) else RAISE_AFTER_SLOTS


def _good_before(counts: Counts, slot: int) -> int:
    """Count the good meteors of the hour that ends where this slot begins."""
    return sum(each.good for each in counts.within(range(slot - SLOTS_AN_HOUR, slot)))
