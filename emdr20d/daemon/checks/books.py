"""What the checks count and remember: meteors, notices, and the radar's settings."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec import Struct, structs

from emdr20d.events.messages import Acquisition, Notice
from emdr20d.events.status import RecentNotice

SLOT_SECONDS = 600
SLOTS_AN_HOUR = 3600 // SLOT_SECONDS
SLOTS_A_DAY = 24 * SLOTS_AN_HOUR
_SLOTS_KEPT = 8 * SLOTS_A_DAY
_NOTICES_KEPT = 5
_SETTINGS_KEPT = 64


class Totals(Struct):
    """Counts over every record, current or not, since the journal began to count."""

    meteors_announced: int = 0
    meteors_published: int = 0
    meteors_unknown_layout: int = 0
    acquisitions_not_live: int = 0
    faults_not_listed: int = 0  # faults that got no notice, since one read gave too many


class Notices(Struct, frozen=True):
    latest: list[RecentNotice] = []  # newest first
    by_name: dict[str, int] = {}

    def after(self, new: Sequence[Notice]) -> "Notices":
        latest = [RecentNotice(n.time, n.name, n.message) for n in reversed(new)]
        by_name = counted(self.by_name, [notice.name for notice in new])
        return Notices([*latest, *self.latest][:_NOTICES_KEPT], by_name)


class SlotCount(Struct, frozen=True, gc=False):
    good: int = 0
    by_code: dict[str, int] = {}


class Counts:
    """The meteors of current records, for each ten minutes of the radar's time."""

    def __init__(self, slots: dict[int, SlotCount], norm: dict[int, list[int]]) -> None:
        # The slots are in the order in which they were first used, even if the radar's clock has
        # jumped.
        self.slots = slots
        # For each slot of the day, the norm has the number of good meteors in the hour before that
        # slot, on each of the last healthy days.
        self.norm = norm
        self.changed_slots: set[int] = set()
        self.changed_norms: set[int] = set()

    def add(self, time: float, good: int, codes: list[str]) -> None:
        before = self.slots.get(slot := slot_of(time)) or SlotCount()
        self.slots[slot] = SlotCount(before.good + good, counted(before.by_code, codes))
        self.changed_slots.add(slot)
        if len(self.slots) > _SLOTS_KEPT:
            del self.slots[oldest := next(iter(self.slots))]
            self.changed_slots.add(oldest)

    def within(self, slots: Iterable[int]) -> Iterator[SlotCount]:
        return filter(None, map(self.slots.get, slots))


class RadarParameters(Struct, frozen=True):
    frequency_hz: str  # as text, so that NaN equals itself
    beam_azimuth_deg: int
    beam_zenith_deg: int
    channels: list[int]


class KnownParameters(Struct):
    known: list[RadarParameters] = []  # the one in use is last

    def changes(self, acquisition: Acquisition) -> dict[str, dict[str, object]]:
        """Remember an acquisition's setting. If the setting is new, give the values that changed.

        A return to a known setting gives nothing, since a radar may take turns between several.
        """
        setting = RadarParameters(
            repr(acquisition.frequency_hz),
            acquisition.beam_azimuth_deg,
            acquisition.beam_zenith_deg,
            acquisition.channels,
        )
        previous = self.known[-1] if self.known else None
        if setting == previous:
            return {}
        others = [known for known in self.known if known != setting]
        is_new = len(others) == len(self.known)
        self.known = [*others, setting][-_SETTINGS_KEPT:]
        if previous is None or not is_new:
            return {}
        before, after = _values(previous), _values(setting)
        changed = [name for name in after if str(after[name]) != str(before[name])]
        return {name: {"from": before[name], "to": after[name]} for name in changed}


def slot_of(time: float) -> int:
    return int(time // SLOT_SECONDS)


def counted(counts: dict[str, int], labels: list[str]) -> dict[str, int]:
    """Give the counts, with one added for each item of `labels`.

    The result is a new dict, since snapshots share the old one with other threads.
    """
    counts = counts.copy()
    for label in dict.fromkeys(labels):
        counts[label] = counts.get(label, 0) + labels.count(label)
    return counts


def _values(setting: RadarParameters) -> dict[str, object]:
    return {**structs.asdict(setting), "frequency_hz": float(setting.frequency_hz)}
