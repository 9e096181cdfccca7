"""All the checks together: what each is shown, and what they remember across restarts.

The rule: only current records reach a check. A record is current if it is no older than the last
current one, or if it extends a file that we were following. So last month's file changes no alert,
and a radar whose clock has jumped back is followed from its second record on.
"""

from collections.abc import Mapping, Sequence

import msgspec
from msgspec import Struct, field

from emdr20d.checks import host, low_rate
from emdr20d.checks.alarms import Alarms, Raised
from emdr20d.checks.error_rate import ErrorRate
from emdr20d.checks.gps import Gps
from emdr20d.checks.heights import Heights
from emdr20d.checks.parameters import Settings
from emdr20d.checks.tallies import Tallies, Tally, code_label, slot_of
from emdr20d.checks.verdict import Verdict
from emdr20d.config.settings import Alerts
from emdr20d.events.build import Builder
from emdr20d.events.messages import Acquisition, Alert, Event, Meteor

_MEMORY_KEY = "checks"
_TALLY_KEY = "tally "
_HIGHEST_KM = 1e6  # a range can be any float, and a height must fit in one


class Memory(Struct):
    """Part of the journal's format: a new field needs a default."""

    active: dict[str, Raised] = {}
    last_record_time: float | None = None
    gps: Gps = field(default_factory=Gps)
    error_rate: ErrorRate = field(default_factory=ErrorRate)
    heights: Heights = field(default_factory=Heights)
    settings: Settings = field(default_factory=Settings)
    meteors_by_code: dict[str, int] = {}  # since the journal began


class Board:
    def __init__(self, limits: Alerts, builder: Builder, saved: Mapping[str, bytes]) -> None:
        self._limits = limits
        self._builder = builder
        self.memory = msgspec.json.decode(saved.get(_MEMORY_KEY, b"{}"), type=Memory)
        self.tallies = Tallies(
            {
                int(key.removeprefix(_TALLY_KEY)): msgspec.json.decode(value, type=Tally)
                for key, value in saved.items()
                if key.startswith(_TALLY_KEY)
            }
        )
        self._alarms = Alarms(limits, builder, self.memory.active)

    def changes(self) -> dict[str, bytes | None]:
        """What to commit with the events that the checks have just seen or made."""
        state: dict[str, bytes | None] = {_MEMORY_KEY: msgspec.json.encode(self.memory)}
        for slot in sorted(self.tallies.changed):
            tally = self.tallies.slots.get(slot)
            state[f"{_TALLY_KEY}{slot}"] = msgspec.json.encode(tally) if tally else None
        self.tallies.changed.clear()
        return state

    def is_current(self, time: float, extends: bool) -> bool:
        last = self.memory.last_record_time
        return extends or last is None or time >= last

    def acquisition(self, acquisition: Acquisition, time: float, host_time: float) -> list[Event]:
        """Judge a current acquisition, whose own time is `time`."""
        memory, limits, alarms = self.memory, self._limits, self._alarms
        last, memory.last_record_time = memory.last_record_time, time
        self.tallies.at(time).acquisitions += 1

        events: list[Event] = []
        if "data_stalled" in alarms:
            events += alarms.apply("data_stalled", host_time, Verdict("records are arriving again"))
        locked = acquisition.gps_locked
        verdict = memory.gps.judge(limits.gps_unlocked, "gps_unlocked" in alarms, time, locked)
        events += alarms.apply("gps_unlocked", time, verdict)
        if last is not None and (slot := slot_of(time)) != slot_of(last):
            verdict = low_rate.judge(limits.low_rate, "low_rate" in alarms, self.tallies, slot)
            events += alarms.apply("low_rate", time, verdict)
        if change := memory.settings.judge(acquisition):
            name = "parameters_changed"
            events.append(self._builder.notice(time, name, change.message, **change.details))
        return events

    def meteors(self, meteors: Sequence[Meteor], time: float) -> list[Alert]:
        """Judge the meteors of a current acquisition."""
        memory, limits, alarms = self.memory, self._limits, self._alarms
        codes = [meteor.error_code for meteor in meteors]
        heights = [
            height if (height := meteor.height_km or 0.0) < _HIGHEST_KM else _HIGHEST_KM
            for meteor in meteors
            if not meteor.error_code and "out_of_range" not in meteor.flags
        ]
        tally = self.tallies.at(time)
        tally.good += len(heights)
        for code in set(codes):
            label, count = code_label(code), codes.count(code)
            for counts in (tally.by_code, memory.meteors_by_code):
                counts[label] = counts.get(label, 0) + count

        errors = len(codes) - codes.count(0)
        active = "error_rate" in alarms
        verdict = memory.error_rate.judge(limits.error_rate, active, time, len(codes), errors)
        alerts = alarms.apply("error_rate", time, verdict)
        verdict = memory.heights.judge(limits.height_anomaly, "height_anomaly" in alarms, heights)
        return alerts + alarms.apply("height_anomaly", time, verdict)

    def clocks(self, record_time: float, host_time: float) -> list[Alert]:
        """Judge a record that the radar has only just written."""
        active = "clock_skew" in self._alarms
        verdict = host.skew(self._limits.clock_skew, active, record_time - host_time)
        return self._alarms.apply("clock_skew", host_time, verdict)

    def silence(self, seconds: float, host_time: float) -> list[Alert]:
        active = "data_stalled" in self._alarms
        verdict = host.silence(self._limits.data_stalled, active, seconds, host_time)
        return self._alarms.apply("data_stalled", host_time, verdict)

    def folder(self, directory: str, fault: str | None, host_time: float) -> list[Alert]:
        verdict = host.folder("source_unavailable" in self._alarms, directory, fault)
        return self._alarms.apply("source_unavailable", host_time, verdict)

    def disks(self, free_percent: Mapping[str, float], host_time: float) -> list[Alert]:
        verdict = host.disks(self._limits.disk_low, "disk_low" in self._alarms, free_percent)
        return self._alarms.apply("disk_low", host_time, verdict)

    def turned_off(self, host_time: float) -> list[Alert]:
        """Clear the active alerts that the configuration has since disabled."""
        verdict = Verdict("this check has been turned off")
        names = [name for name in self.memory.active if not self._alarms.is_enabled(name)]
        return [alert for name in names for alert in self._alarms.apply(name, host_time, verdict)]
