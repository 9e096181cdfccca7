"""All the checks together: what each is shown, and what they remember across restarts.

The rule: only current records reach a check. A record is current if it is no older than the last
current one, or if it extends a file that we were following. So last month's file changes no alert,
and a radar whose clock has jumped back is followed from its second record on.
"""

from collections.abc import Mapping, Sequence

import msgspec
from msgspec import Struct, field

from emdr20d.config.settings import Alerts
from emdr20d.daemon.checks import host, low_rate
from emdr20d.daemon.checks.active import ActiveAlerts, Raised
from emdr20d.daemon.checks.counts import Counts, SlotCount, slot_of
from emdr20d.daemon.checks.error_rate import ErrorRate
from emdr20d.daemon.checks.gps import Gps
from emdr20d.daemon.checks.heights import Heights
from emdr20d.daemon.checks.parameters import KnownParameters
from emdr20d.daemon.checks.transition import Transition
from emdr20d.events.build import Builder
from emdr20d.events.messages import Acquisition, Alert, Event, Meteor
from emdr20d.met.error_codes import code_label

_MEMORY_KEY = "checks"
_SLOT_KEY = "tally "
_HIGHEST_KM = 1e6  # a range can be any float, and a height must fit in one


class Memory(Struct):
    """Part of the journal's format: a new field needs a default."""

    active: dict[str, Raised] = {}
    last_record_time: float | None = None
    gps: Gps = field(default_factory=Gps)
    error_rate: ErrorRate = field(default_factory=ErrorRate)
    heights: Heights = field(default_factory=Heights)
    settings: KnownParameters = field(default_factory=KnownParameters)
    meteors_by_code: dict[str, int] = {}  # since the journal began


class Summary(Struct, frozen=True):
    """A copy of what the checks know, for the health snapshot."""

    active: dict[str, Raised] = {}
    gps_locked: bool | None = None
    last_record_time: float | None = None
    meteors_by_code: dict[str, int] = {}
    hours: dict[int, dict[str, int]] = {}  # meteors by error code, under the hour's Unix time


class Checks:
    def __init__(self, limits: Alerts, builder: Builder, saved: Mapping[str, bytes]) -> None:
        self._limits = limits
        self._builder = builder
        self.memory = msgspec.json.decode(saved.get(_MEMORY_KEY, b"{}"), type=Memory)
        self.counts = Counts(
            {
                int(key.removeprefix(_SLOT_KEY)): msgspec.json.decode(value, type=SlotCount)
                for key, value in saved.items()
                if key.startswith(_SLOT_KEY)
            }
        )
        self._alerts = ActiveAlerts(limits, builder, self.memory.active)

    def changes(self) -> dict[str, bytes | None]:
        """What to commit with the events that the checks have just seen or made."""
        state: dict[str, bytes | None] = {_MEMORY_KEY: msgspec.json.encode(self.memory)}
        for slot in sorted(self.counts.changed):
            slot_count = self.counts.slots.get(slot)
            state[f"{_SLOT_KEY}{slot}"] = msgspec.json.encode(slot_count) if slot_count else None
        self.counts.changed.clear()
        return state

    def summary(self) -> Summary:
        memory, last = self.memory, self.memory.last_record_time
        hours = {} if last is None else self.counts.last_day(last)
        by_code = memory.meteors_by_code.copy()
        return Summary(memory.active.copy(), memory.gps.locked, last, by_code, hours)

    def is_current(self, time: float, extends: bool) -> bool:
        last = self.memory.last_record_time
        return extends or last is None or time >= last

    def acquisition(self, acquisition: Acquisition, time: float, host_time: float) -> list[Event]:
        """Judge a current acquisition, whose own time is `time`."""
        memory, limits, alerts = self.memory, self._limits, self._alerts
        last, memory.last_record_time = memory.last_record_time, time
        self.counts.at(time).acquisitions += 1

        events: list[Event] = []
        if "data_stalled" in alerts:
            events += alerts.apply(
                "data_stalled", host_time, Transition("records are arriving again")
            )
        locked = acquisition.gps_locked
        transition = memory.gps.update(limits.gps_unlocked, "gps_unlocked" in alerts, time, locked)
        events += alerts.apply("gps_unlocked", time, transition)
        if last is not None and (slot := slot_of(time)) != slot_of(last):
            transition = low_rate.update(limits.low_rate, "low_rate" in alerts, self.counts, slot)
            events += alerts.apply("low_rate", time, transition)
        if change := memory.settings.update(acquisition):
            name = "parameters_changed"
            events.append(self._builder.notice(time, name, change.message, **change.details))
        return events

    def meteors(self, meteors: Sequence[Meteor], time: float) -> list[Alert]:
        """Judge the meteors of a current acquisition."""
        memory, limits, alerts = self.memory, self._limits, self._alerts
        codes = [meteor.error_code for meteor in meteors]
        heights = [
            height if (height := meteor.height_km or 0.0) < _HIGHEST_KM else _HIGHEST_KM
            for meteor in meteors
            if not meteor.error_code and "out_of_range" not in meteor.flags
        ]
        slot_count = self.counts.at(time)
        slot_count.good += len(heights)
        for code in set(codes):
            label, count = code_label(code), codes.count(code)
            for by_code in (slot_count.by_code, memory.meteors_by_code):
                by_code[label] = by_code.get(label, 0) + count

        errors = len(codes) - codes.count(0)
        active = "error_rate" in alerts
        transition = memory.error_rate.update(limits.error_rate, active, time, len(codes), errors)
        events = alerts.apply("error_rate", time, transition)
        transition = memory.heights.update(
            limits.height_anomaly, "height_anomaly" in alerts, heights
        )
        return events + alerts.apply("height_anomaly", time, transition)

    def clocks(self, record_time: float, host_time: float) -> list[Alert]:
        """Judge a record that the radar has only just written."""
        active = "clock_skew" in self._alerts
        transition = host.skew(self._limits.clock_skew, active, record_time - host_time)
        return self._alerts.apply("clock_skew", host_time, transition)

    def silence(self, seconds: float, host_time: float) -> list[Alert]:
        active = "data_stalled" in self._alerts
        transition = host.silence(self._limits.data_stalled, active, seconds, host_time)
        return self._alerts.apply("data_stalled", host_time, transition)

    def folder(self, directory: str, fault: str | None, host_time: float) -> list[Alert]:
        transition = host.folder("source_unavailable" in self._alerts, directory, fault)
        return self._alerts.apply("source_unavailable", host_time, transition)

    def disks(self, free_percent: Mapping[str, float], host_time: float) -> list[Alert]:
        transition = host.disks(self._limits.disk_low, "disk_low" in self._alerts, free_percent)
        return self._alerts.apply("disk_low", host_time, transition)

    def turned_off(self, host_time: float) -> list[Alert]:
        """Clear the active alerts that the configuration has since disabled."""
        transition = Transition("this check has been turned off")
        names = [name for name in self.memory.active if not self._alerts.is_enabled(name)]
        return [
            alert for name in names for alert in self._alerts.apply(name, host_time, transition)
        ]
