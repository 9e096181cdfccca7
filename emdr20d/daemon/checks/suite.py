"""All the checks together, and what each is shown. Only live records reach a check."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from msgspec import Struct, field
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon.checks import host
from emdr20d.daemon.checks.accounts import Notices, Totals
from emdr20d.daemon.checks.active import ActiveAlerts, Raised
from emdr20d.daemon.checks.liveness import (
    Arrival,
    Liveness,
    follows_a_pause,
    is_being_written,
    liveness,
    remember,
)
from emdr20d.daemon.checks.memory import Stored
from emdr20d.daemon.checks.transition import Transition
from emdr20d.daemon.checks.unreadable import Announced, BadFiles, FileFault
from emdr20d.events.build import Builder
from emdr20d.events.messages import Acquisition, Alert, Event, Meteor
from emdr20d.met.error_codes import code_label

_HIGHEST_KM = 1e6  # a range can be any float, and a height must fit in one
_LEAST_TOLERANCE = 600.0  # a record is dated at its acquisition's start, and so always a bit old


class Summary(Struct, frozen=True):
    """A copy of what the checks know, for the health snapshot."""

    active: dict[str, Raised] = {}
    gps_locked: bool | None = None
    last_record_time: float | None = None
    present_at: float | None = None
    losing: bool = False  # the latest meteors that were announced did not come out whole
    meteors_by_code: dict[str, int] = {}
    hours: dict[int, dict[str, int]] = {}  # meteors by error code, under the hour's Unix time
    totals: Totals = field(default_factory=Totals)
    notices: Notices = Notices()


class Checks:
    def __init__(
        self, config: Config, builder: Builder, saved: Mapping[str, bytes], host_time: float
    ) -> None:
        self.stored = Stored(saved)
        self._memory = self.stored.memory
        self._limits = limits = config.alerts
        self._directory = config.watch.directory
        self._builder = builder
        self._alerts = ActiveAlerts(limits, builder, self._memory.active)
        self._bad_files = BadFiles(host_time)
        self._tolerance = max(
            limits.data_stalled.after_seconds, limits.clock_skew.max_seconds, _LEAST_TOLERANCE
        )

    @property
    def longest_pause(self) -> float:
        """The seconds without a record after which the radar has most likely stopped."""
        usual = self._memory.record_interval or 150.0
        return max(min(2 * usual, self._limits.data_stalled.after_seconds), 120.0)

    def summary(self, host_time: float) -> Summary:
        memory = self._memory
        return Summary(
            active=memory.active.copy(),
            gps_locked=memory.gps.locked,
            last_record_time=memory.last_record_time,
            present_at=memory.stall.present_at,
            losing=bool(memory.losses.recent) and memory.losses.recent[-1] < 0,
            meteors_by_code=memory.meteors_by_code.copy(),
            hours=self.stored.counts.last_day(host_time + memory.history.skew),
            totals=replace(memory.totals),
            notices=self.stored.notices,
        )

    def start(self, host_time: float) -> list[Alert]:
        """Square the memory with the configuration and the clock, which may both have changed."""
        memory, stall = self._memory, self._memory.stall
        memory.heights.safe_for = 0
        if stall.heard_at is None:
            stall.heard_at = host_time
            if (last := memory.last_record_time) is not None:  # a journal of format 1
                stall.record_at, memory.history.live = min(last, host_time), Arrival(last, "", 0, 0)
        self.clock_stepped(min(stall.silence(host_time), 0))
        off = Transition("this check has been turned off")
        names = [name for name in memory.active if not self._alerts.is_enabled(name)]
        events = [alert for name in names for alert in self._alerts.apply(name, host_time, off)]
        return events + self._renew_norm(host_time)

    def clock_stepped(self, seconds: float) -> None:
        """Move the remembered times with the PC's clock, so that no timer notices its step."""
        history = self._memory.history
        self._memory.stall.shift(seconds)
        if (previous := history.previous) is not None:
            history.previous = replace(previous, read_at=previous.read_at + seconds)

    def acquisition(self, event: Acquisition, arrival: Arrival, modified: float) -> list[Event]:
        """Take in a new acquisition, from a file that was last changed at `modified`."""
        memory, limits, alerts = self._memory, self._limits, self._alerts
        memory.totals.meteors_announced += event.meteor_count
        kind = liveness(arrival, memory.history, self._tolerance)
        if kind is Liveness.OLD:
            memory.totals.acquisitions_not_live += 1
            event.live = False
            return []
        time = memory.last_record_time = arrival.time
        skewed = self._clocks(arrival) if arrival.newest else []
        events: list[Event] = [*self._hear(arrival, kind, modified)]
        events += self._settle("the data record is missing or damaged", arrival.read_at)
        memory.losses.awaited = Announced(event.id, event.meteor_count, event.file, time)
        if not event.meteor_count:
            events += self._settle(None, arrival.read_at)

        self.stored.counts.at(time).acquisitions += 1
        active = "gps_unlocked" in alerts
        change = memory.gps.update(limits.gps_unlocked, active, time, event.gps_locked)
        events += alerts.apply("gps_unlocked", time, change)
        history = self.stored.counts, self.stored.norm
        change = memory.low_rate.update(limits.low_rate, "low_rate" in alerts, *history, time)
        events += alerts.apply("low_rate", time, change)
        if change := memory.parameters.update(event):
            name = "parameters_changed"
            events.append(self._builder.notice(time, name, change.message, **change.details))
        return events + skewed

    def meteors(
        self, meteors: Sequence[Meteor], guess: str | None, host_time: float
    ) -> list[Alert]:
        """Take in the new meteors of one acquisition. `guess` is how it departs from the sheet."""
        memory = self._memory
        memory.totals.meteors_published += len(meteors)
        memory.totals.meteors_unknown_layout += len(meteors) if guess else 0
        awaited = memory.losses.awaited
        if awaited is None or awaited.id != meteors[0].acquisition_id:
            return []
        return self._settle(guess, host_time) + self._judge(meteors, awaited.time)

    def data_lost(self, acquisition_id: str, fault: str, host_time: float) -> list[Alert]:
        awaited = self._memory.losses.awaited
        return self._settle(fault, host_time) if awaited and awaited.id == acquisition_id else []

    def end_of_read(self, last: Arrival) -> None:
        self._memory.history.previous = last

    def bad_write(self, file: str, modified: float, fault: FileFault, host_time: float) -> None:
        self._bad_files.bad_write(file, modified, fault, file == self._live_file, host_time)

    def file_mended(self, file: str) -> None:
        self._bad_files.forget(file)

    def file_replaced(self, file: str) -> None:
        """What it holds from now on does not follow what it held."""
        history = self._memory.history
        if history.live is not None and history.live.file == file:
            history.live = replace(history.live, file="")

    def silence(self, host_time: float, hint: str | None) -> list[Alert]:
        """Judge the time since the last record, once all that is written has been read."""
        memory, limits, alerts = self._memory, self._limits.data_stalled, self._alerts
        events, seconds = [], memory.stall.silence(host_time)
        if "data_unreadable" not in alerts:
            stalled = seconds >= limits.after_seconds
            interval = memory.record_interval or (math.inf if memory.last_record_time else 0)
            overdue = stalled or seconds >= 3 * interval
            change = self._bad_files.update(
                self._live_file, overdue, stalled, host_time, self._directory
            )
            events = alerts.apply("data_unreadable", host_time, change)
        if "data_stalled" not in alerts:  # only a record ends it
            change = memory.stall.update(limits, False, host_time, hint)
            events += alerts.apply("data_stalled", host_time, change)
        return events

    def folder(self, fault: str | None, host_time: float) -> list[Alert]:
        change = host.folder("source_unavailable" in self._alerts, self._directory, fault)
        return self._alerts.apply("source_unavailable", host_time, change)

    def disks(self, found: Sequence[host.Disk], host_time: float) -> list[Alert]:
        change = host.disks(self._limits.disk_low, "disk_low" in self._alerts, found)
        return self._alerts.apply("disk_low", host_time, change)

    @property
    def _live_file(self) -> str | None:
        live = self._memory.history.live
        return None if live is None else live.file

    def _hear(self, arrival: Arrival, kind: Liveness, modified: float) -> list[Alert]:
        memory, now = self._memory, arrival.read_at
        stall = memory.stall
        remember(arrival, kind, memory.history, self._tolerance)
        self._bad_files.good_write(modified)
        dated, modified = min(arrival.time - memory.history.skew, now), min(modified, now)
        if kind is Liveness.BACKLOG:
            stall.hear_backlog(dated, modified, "data_stalled" in self._alerts)
        elif not arrival.watched:
            stall.hear_present(max(dated, modified))
        else:
            if stall.present_at is not None and stall.present_at < now:
                # It falls slowly, so that one early record does not make the next seem late.
                pause = now - stall.present_at
                memory.record_interval = max(pause, 0.8 * (memory.record_interval or 0))
            stall.hear_present(now)
        if "data_stalled" not in self._alerts:
            return []
        change = stall.update(self._limits.data_stalled, True, now)
        return self._alerts.apply("data_stalled", now, change)

    def _clocks(self, arrival: Arrival) -> list[Alert]:
        history, limits = self._memory.history, self._limits.clock_skew
        skew = arrival.time - arrival.read_at
        # An old date proves a wrong clock only on a record that has just been made.
        just_made = is_being_written(arrival, history, self._tolerance)
        if abs(skew) > limits.max_seconds and not (just_made and follows_a_pause(arrival, history)):
            return []
        change = host.skew(limits, "clock_skew" in self._alerts, skew)
        return self._alerts.apply("clock_skew", arrival.read_at, change)

    def _settle(self, fault: str | None, host_time: float) -> list[Alert]:
        active = "data_unreadable" in self._alerts
        change = self._memory.losses.update(active, fault, self._directory)
        return self._alerts.apply("data_unreadable", host_time, change)

    def _judge(self, meteors: Sequence[Meteor], time: float) -> list[Alert]:
        memory, limits, alerts = self._memory, self._limits, self._alerts
        codes = [meteor.error_code for meteor in meteors]
        heights = [
            height if (height := meteor.height_km or 0.0) < _HIGHEST_KM else _HIGHEST_KM
            for meteor in meteors
            if not meteor.error_code and "out_of_range" not in meteor.flags
        ]
        slot = self.stored.counts.at(time)
        slot.good += len(heights)
        in_slot, in_all = slot.by_code, memory.meteors_by_code
        for code in set(codes):
            label, count = code_label(code), codes.count(code)
            in_slot[label] = in_slot.get(label, 0) + count
            in_all[label] = in_all.get(label, 0) + count

        errors, active = len(codes) - codes.count(0), "error_rate" in alerts
        change = memory.error_rate.update(limits.error_rate, active, time, len(codes), errors)
        events = alerts.apply("error_rate", time, change)
        change = memory.heights.update(limits.height_anomaly, "height_anomaly" in alerts, heights)
        return events + alerts.apply("height_anomaly", time, change)

    def _renew_norm(self, host_time: float) -> list[Alert]:
        """Learn the norm anew if the operator has accepted a new level, or there is none yet."""
        check, day = self._memory.low_rate, self._limits.low_rate.norm_since
        since = datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp() if day else 0.0
        if since == check.norm_since:
            return []
        check.norm_since, raised = since, self._memory.active.get("low_rate")
        healthy_until = raised.since if raised and not since else math.inf
        self.stored.norm.begin_anew(self.stored.counts, since, healthy_until)
        accepted = Transition(f"the rate since {day} has been accepted as usual")
        return self._alerts.apply("low_rate", host_time, accepted) if raised and since else []
