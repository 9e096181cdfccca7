"""Counts for each ten minutes of the radar's time, kept for eight days."""

from collections import Counter
from collections.abc import Iterable, Iterator

from msgspec import Struct

SLOT_SECONDS = 600
SLOTS_AN_HOUR = 3600 // SLOT_SECONDS
SLOTS_A_DAY = 24 * SLOTS_AN_HOUR
_SLOTS_KEPT = 8 * SLOTS_A_DAY


def slot_of(time: float) -> int:
    return int(time // SLOT_SECONDS)


class SlotCount(Struct, gc=False):
    acquisitions: int = 0
    good: int = 0
    by_code: dict[str, int] = {}


class Counts:
    def __init__(self, saved: dict[int, SlotCount]) -> None:
        self.slots = saved  # in the order in which they began, wherever the radar's clock went
        self.changed: set[int] = set()

    def at(self, time: float) -> SlotCount:
        """The counts to add to."""
        slot = slot_of(time)
        self.changed.add(slot)
        if slot not in self.slots:
            self.slots[slot] = SlotCount()
            if len(self.slots) > _SLOTS_KEPT:
                oldest = next(iter(self.slots))
                del self.slots[oldest]
                self.changed.add(oldest)
        return self.slots[slot]

    def within(self, slots: Iterable[int]) -> Iterator[SlotCount]:
        return filter(None, map(self.slots.get, slots))

    def last_day(self, time: float) -> dict[int, dict[str, int]]:
        """Meteors by error code, for each of the 24 hours that end with the one of `time`.

        The keys are Unix times.
        """
        newest = slot_of(time) // SLOTS_AN_HOUR
        hours: dict[int, dict[str, int]] = {}
        for hour in range(newest - 23, newest + 1):
            counts = hours[hour * 3600] = Counter[str]()
            for slot_count in self.within(range(hour * SLOTS_AN_HOUR, (hour + 1) * SLOTS_AN_HOUR)):
                counts.update(slot_count.by_code)
        return hours
