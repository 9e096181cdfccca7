"""low_rate: the last hour beside the same hour of other days, since dawn brings most meteors."""

from statistics import median

from emdr20d.config.settings import LowRate
from emdr20d.daemon.checks.counts import SLOTS_A_DAY, SLOTS_AN_HOUR, Counts
from emdr20d.daemon.checks.transition import Transition
from emdr20d.text import plural

DAYS = 7


def update(limits: LowRate, active: bool, counts: Counts, slot: int) -> Transition | None:
    """Judge the hour that ended as `slot` began."""
    (acquisitions, good), *earlier = (
        _hour(counts, slot - day * SLOTS_A_DAY) for day in range(DAYS + 1)
    )
    earlier = [hour for hour in earlier if hour[0]]
    if len(earlier) < limits.min_days:
        return None
    usual_acquisitions, usual = map(median, zip(*earlier, strict=True))
    if acquisitions < 0.75 * usual_acquisitions:
        return None  # the radar was stopped for part of the hour, which is data_stalled's matter
    if active:
        # After four days of a dead transmitter the median is low too, and proves no recovery.
        changed = good > max(usual * limits.clear_above_percent / 100, limits.min_meteors)
    else:
        changed = good < usual * limits.raise_below_percent / 100 and usual >= limits.min_meteors
    if not changed:
        return None
    return Transition(
        f"the last hour had {plural(good, 'good meteor')}, where {usual:,.0f} is usual",
        {"meteors": good, "usual": usual},
    )


def _hour(counts: Counts, end: int) -> tuple[int, int]:
    found = list(counts.within(range(end - SLOTS_AN_HOUR, end)))
    return sum(slot_count.acquisitions for slot_count in found), sum(
        slot_count.good for slot_count in found
    )
