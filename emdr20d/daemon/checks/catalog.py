"""Every alert.

To add an alert, write a class and add a line to ALERTS. Give the alert a table of the same name in
config/settings.py. The check need not read that table's `enabled`, since suite.py does. Tests then
require the alert to be in the example configuration and in the manual.
"""

import struct
from datetime import UTC, datetime
from pathlib import PurePath

import numpy as np
from msgspec import field

from emdr20d.daemon.checks.check import Announced, Check, Facts, Outcome
from emdr20d.daemon.checks.low_rate import LowRate
from emdr20d.daemon.checks.unreadable import DataUnreadable
from emdr20d.events.alerts import Transition
from emdr20d.events.times import spoken
from emdr20d.notify.sender import FAILING_KIND, Catalog, Kind
from emdr20d.text import duration, plural

# error_rate counts its window in about this many parts, so that its stored state stays small
# however short the acquisitions are.
_BUCKETS = 60


class GpsUnlocked(Check):
    """GPS is not locked. Each parameter record says so, even when no meteor was seen."""

    severity = "critical"
    judges_records = True
    advice = "Look at the GPS antenna (snow, ice, its view of the sky), its cable and the receiver."

    locked: bool | None = None
    run: int = 0  # acquisitions in a row that had this value of `locked`
    since: float = 0.0  # the time of the first of those acquisitions

    def on_acquisition(self, active: bool, facts: Facts, new: Announced) -> Transition | None:
        limits = facts.config.alerts.gps_unlocked
        if not new.is_newest:
            return None
        if new.gps_locked != self.locked:
            self.locked, self.run, self.since = new.gps_locked, 0, new.time
        self.run += 1
        if not active and not self.locked and self.run >= limits.raise_after:
            return Transition("GPS is not locked", time=new.time, since=self.since)
        if active and self.locked and self.run >= limits.clear_after:
            return Transition("GPS is locked again", time=new.time)
        return None


class DataStalled(Check):
    severity = "critical"
    advice = (
        "Look at whether watch.directory and watch.patterns name the files that the radar writes, "
        "and whether its programs are running."
    )

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        clock, limit = facts.clock, facts.config.alerts.data_stalled.after_seconds
        if active:
            return Transition("records are arriving again") if clock.is_heard else None
        # Silence counts only up to the last complete look at the folder, since the daemon itself
        # may have been delayed while the radar went on writing.
        looked_at = facts.folder.complete_at
        if looked_at is None or looked_at - clock.silent_since < limit:
            return None
        seconds = clock.now - clock.silent_since
        since = clock.time - seconds
        # The message is shown for as long as the alert is active. So it gives a time, and not a
        # duration, which would go out of date.
        when = spoken(datetime.fromtimestamp(since, UTC))
        message = f"no record of the present time has come since {when}"
        if not facts.folder.fault and (hint := facts.folder.files.hint(facts.config.watch)):
            message += f"; {hint}"
        return Transition(message, {"silent_seconds": round(seconds, 3)}, since=since)


class SourceUnavailable(Check):
    severity = "critical"
    advice = (
        "Look at whether the folder's disk or share is mounted, and may be read by the service."
    )

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        fault, directory = facts.folder.fault, facts.config.watch.directory
        if active == (fault is not None) or (active and facts.folder.complete_at is None):
            return None
        state = "can be read again" if fault is None else f"cannot be read: {fault}"
        return Transition(f"the radar's folder {directory} {state}", {"directory": directory})


class JournalFailing(Check):
    """The loop raises and clears this alert, since the alert cannot wait for a failing journal."""

    severity = "critical"
    advice = (
        "If the message gives a command, run that. Otherwise look at the free space on the "
        "journal's disk, and for another program that has it open."
    )


class NotificationsFailing(Check):
    """The notifier raises and clears this alert.

    It is not stored in the journal, since release 1.2.0 could not go on with a journal that held
    it.
    """

    severity, advice = FAILING_KIND


class ErrorRate(Check):
    """The share of recent meteors that have an error code."""

    severity = "warning"
    judges_records = True
    advice = "Look for interference, and at the receiving antennas, cables and channels."

    times: list[float] = field(default_factory=list)
    meteors: list[int] = field(default_factory=list)
    errors: list[int] = field(default_factory=list)

    def on_outcome(self, active: bool, facts: Facts, outcome: Outcome) -> Transition | None:
        limits, time = facts.config.alerts.error_rate, outcome.acquisition.time
        if not (codes := [meteor.error_code for meteor in outcome.meteors]):
            return None
        # After a pause the window is nearly empty, and a few good meteors must not end the alert.
        self._forget_old(
            limits.window_seconds, time, limits.min_meteors - len(codes) if active else 0
        )
        self._add(limits.window_seconds, time, len(codes), len(codes) - codes.count(0))
        total = sum(self.meteors)
        percent = 100 * sum(self.errors) / total
        if active:
            changed = percent < limits.clear_below_percent
        else:
            changed = percent > limits.raise_above_percent and total >= limits.min_meteors
        if not changed:
            return None
        return Transition(
            f"{percent:.0f}% of the last {plural(total, 'meteor')} have an error code",
            {"percent": round(percent, 1), "meteors": total},
            time,
        )

    def cannot_judge(self, facts: Facts) -> str | None:
        limits, total = facts.config.alerts.error_rate, sum(self.meteors)
        if total >= limits.min_meteors:
            return None
        window = duration(limits.window_seconds)
        return f"it has seen {plural(total, 'meteor')} in {window}, and needs {limits.min_meteors}"

    def _forget_old(self, window: float, time: float, meteors_to_keep: int) -> None:
        # A count is old if its time is far from the newest record's in either direction, since the
        # radar's clock can jump back.
        while self.times and abs(time - self.times[0]) >= window:
            if meteors_to_keep > 0 and sum(self.meteors[1:]) < meteors_to_keep:
                return
            del self.times[0], self.meteors[0], self.errors[0]

    def _add(self, window: float, time: float, meteors: int, errors: int) -> None:
        if self.times and abs(time - self.times[-1]) < window / _BUCKETS:
            self.meteors[-1] += meteors
            self.errors[-1] += errors
        else:
            self.times.append(time)
            self.meteors.append(meteors)
            self.errors.append(errors)


class ClockSkew(Check):
    severity = "warning"
    advice = "Look at the radar's clock and this PC's, and at their time sources."

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        seconds = facts.clock.skew
        if active == facts.clock.is_wrong:
            return None
        if active:
            message = "the radar's clock and this PC's agree again"
        else:
            side = "ahead of" if seconds > 0 else "behind"
            message = (
                f"new records are dated {duration(abs(seconds))} {side} this PC's clock, "
                f"so a clock is wrong{'' if seconds > 0 else ' or files come late'}"
            )
        return Transition(message, {"skew_seconds": round(seconds)})


class DiskLow(Check):
    severity = "warning"
    advice = "Look for old data that can be moved off the disk."

    folder_is_low: bool = True  # whether the radar's disk was low when it could last be seen

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        config, limits = facts.config, facts.config.alerts.disk_low
        radars_folder = str(PurePath(config.watch.directory, facts.folder.space_folder))
        disks = [
            (space.free_percent, directory, space.short_of_inodes)
            for space, directory in (
                (facts.folder.space, radars_folder),
                (facts.journal_space, config.journal.directory),
            )
            if space
        ]
        if not facts.folder.fault and facts.folder.complete_at is not None:
            space = facts.folder.space
            self.folder_is_low = bool(space and space.free_percent <= limits.clear_above_percent)
        elif active and self.folder_is_low:
            # The radar's disk was low and cannot be seen, so nothing shows that it has room again.
            return None
        if not disks:
            return None
        free, directory, short_of_inodes = min(disks)
        changed = free > limits.clear_above_percent if active else free < limits.raise_below_percent
        if changed:
            share = "of the inodes (places for files) are" if short_of_inodes else "is"
            details = {"directory": directory, "free_percent": round(free, 1)}
            return Transition(f"{free:.1f}% {share} free on the disk of {directory}", details)
        return None


class HeightAnomaly(Check):
    """Meteors burn up near 90 km, so other heights mean wrong angles or false echoes."""

    severity = "warning"
    judges_records = True
    advice = "Look at the receivers' phase calibration, and for interference."

    packed: bytes = b""  # the latest heights, as little-endian 32-bit floats
    unjudged: bool = False

    def on_outcome(self, active: bool, facts: Facts, outcome: Outcome) -> None:
        new = struct.pack(f"<{len(outcome.good_heights_km)}f", *outcome.good_heights_km)
        self.packed = (self.packed + new)[-4 * facts.config.alerts.height_anomaly.meteors :]
        self.unjudged = True

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        limits, unjudged, self.unjudged = facts.config.alerts.height_anomaly, self.unjudged, False
        if not unjudged or len(self.packed) != 4 * (count := limits.meteors):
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
        if not changed:
            return None
        return Transition(
            f"the last {count} good meteors have a median height of {median:.1f} km, and "
            f"{outside:.0f}% lie outside {limits.lowest_km:g} to {limits.highest_km:g} km",
            {"median_km": round(median, 1), "outside_percent": round(outside, 1)},
            facts.clock.newest.date if facts.clock.newest else None,
        )

    def cannot_judge(self, facts: Facts) -> str | None:
        seen, needed = len(self.packed) // 4, facts.config.alerts.height_anomaly.meteors
        if seen >= needed:
            return None
        return f"it has seen {plural(seen, 'good meteor')}, and needs {needed}"


ALERTS: dict[str, type[Check]] = {  # the most serious first
    "gps_unlocked": GpsUnlocked,
    "data_stalled": DataStalled,
    "data_unreadable": DataUnreadable,
    "source_unavailable": SourceUnavailable,
    "journal_failing": JournalFailing,
    "error_rate": ErrorRate,
    "clock_skew": ClockSkew,
    "disk_low": DiskLow,
    "low_rate": LowRate,
    "height_anomaly": HeightAnomaly,
    "notifications_failing": NotificationsFailing,
}
JOURNALLED = tuple(
    name for name, kind in ALERTS.items() if kind not in (JournalFailing, NotificationsFailing)
)
OF_RECORDS = tuple(name for name, kind in ALERTS.items() if kind.judges_records)
CATALOG = Catalog(
    {name: Kind(check.severity, check.advice) for name, check in ALERTS.items()},
    "To silence it, run on the radar's PC: sudo emdr20d silence {} --for 8h".format,
    unjournalled=ALERTS.keys() - JOURNALLED,
)
# The last three names are not alerts. They are the notices that are sent to people.
CAN_BE_SILENCED = *ALERTS, "daemon_restarted", "journal_reset", "too_many_files"
