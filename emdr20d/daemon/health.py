"""The daemon's health at one moment. No I/O.

The loop makes a new snapshot at each turn. The status, the heartbeat, the metrics and the page read
nothing else, so they agree with each other. Any thread may read a snapshot.
"""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from msgspec import Struct, field

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.catalog import ALERTS, JOURNALLED, OF_RECORDS
from emdr20d.daemon.checks.suite import Summary
from emdr20d.daemon.ingest.reports import FolderState
from emdr20d.events.alerts import Raised
from emdr20d.events.build import Builder
from emdr20d.events.messages import Heartbeat
from emdr20d.events.status import ActiveAlert, Health, Notified, Status
from emdr20d.events.times import spoken, stamp
from emdr20d.notify.sender import Notifications, View
from emdr20d.text import printable
from emdr20d.version import __version__

STUCK_SECONDS = 30.0
# For this long after a start, an address that cannot be bound does not stop the pings. An address
# such as a VPN's may need time to come up.
_UNBOUND_SECONDS = 600.0


class Ingest(Struct, frozen=True):
    """The pipeline's part of a snapshot. The defaults apply while the journal cannot be opened."""

    # This summary is from the last commit, so that no one is told something that a crash would
    # undo.
    checks: Summary = Summary()
    folder: FolderState = field(default_factory=FolderState)
    # This is True once the daemon has read all that was waiting at the start, or that came while
    # the journal was failing.
    has_read_all: bool = False
    is_catching_up: bool = False  # late records have just been read, and no present one since
    journal_path: Path | None = None
    journal_bytes: int = 0
    stream: str | None = None
    first_seq: int = 1
    last_seq: int = 0


class Snapshot(Struct, frozen=True, kw_only=True):
    config: Config
    started_at: float  # on the monotonic clock, like `made_at`
    made_at: float
    time: float
    ingest: Ingest
    unjournalled_alerts: dict[str, Raised]
    notifications: Notifications
    journal_fault: str | None
    address_faults: list[str]
    log_lines_dropped: int
    unapplied: str | None = None  # how the settings file differs from the settings in force

    @property
    def active(self) -> dict[str, Raised]:
        """Give the active alerts, the most serious first."""
        active = self.ingest.checks.active | self.unjournalled_alerts | self.notifications.active
        return {name: active[name] for name in ALERTS if name in active}

    @property
    def receiving(self) -> bool:
        heard, limit = self.ingest.checks.heard, self.config.alerts.data_stalled.after_seconds
        return heard is not None and heard.is_within(limit, self.made_at, self.time)

    @property
    def unsettled(self) -> tuple[str, ...]:
        """Name the alerts that may be out of date, since records are waiting or still to come."""
        if self.journal_fault or not self.ingest.has_read_all:
            return JOURNALLED
        return OF_RECORDS if self.ingest.is_catching_up else ()

    @property
    def faults(self) -> list[str]:
        """List the faults that no alert reports."""
        journal = None if self.config.alerts.journal_failing.enabled else self.journal_fault
        return list(
            filter(
                None, (*self.notifications.faults, journal, *self.address_faults, self.unapplied)
            )
        )

    @property
    def warnings(self) -> list[str]:
        """List the reasons, other than alerts, why health is not "ok".

        Health is "ok" only with evidence that the radar works. The absence of faults is not enough.
        """
        warnings, watch, folder = [], self.config.watch, self.ingest.folder
        # The alert's message keeps the first cause, so a different cause is added as a warning.
        raised = self.ingest.checks.active.get("source_unavailable")
        if folder.fault and not (raised and raised.message.endswith(printable(folder.fault))):
            warnings.append(f"{watch.directory} cannot be read: {folder.fault}")
        if not self.receiving and "data_stalled" not in self.active:
            is_seen = folder.complete_at is not None and folder.fault is None
            hint = folder.files.hint(watch) if is_seen else None
            since = " lately" if self.ingest.checks.heard else " since the daemon started"
            warnings.append(
                hint or f"no record of the present time has come from {watch.directory}{since}"
            )
        if "data_unreadable" not in self.active:
            if self.ingest.checks.losing:
                warnings.append("the meteors of the last acquisition did not come out whole")
            if shut := [write for write in folder.bad_writes if write.is_shut]:
                warnings.append(f"{shut[-1].path} has been written, and {shut[-1].fault.message}")
        if crowding := folder.files.crowding(watch):
            warnings.append(crowding)
        return warnings + self.faults

    @property
    def health(self) -> Health:
        if any(ALERTS[name].severity == "critical" for name in self.active):
            return "critical"
        return "warning" if self.active or self.warnings else "ok"

    def view(self) -> View:
        """Give what the notifier needs. Pings stop during a fault that no alert reports."""
        active, uptime = self.active, self.made_at - self.started_at
        is_unbound = bool(self.address_faults) and uptime >= _UNBOUND_SECONDS
        is_blind = self.journal_fault is not None
        return View(
            now=self.made_at,
            time=self.time,
            active=active,
            stream=self.ingest.stream,
            last_seq=self.ingest.last_seq,
            unsettled=self.unsettled,
            is_reading=not (self.ingest.has_read_all or is_blind),
            is_blind=is_blind,
            forbids_pings=is_unbound or (is_blind and "journal_failing" not in active),
        )

    def is_stale(self, now: float) -> bool:
        """Say whether the loop has stopped turning, since this snapshot is too old."""
        return now - self.made_at > STUCK_SECONDS

    def summary(self) -> str:
        checks, parts = self.ingest.checks, self.warnings
        state = self.health.upper() + (f" ({', '.join(self.active)})" if self.active else "")
        if checks.last_record_time is not None:
            locked = "locked" if self.receiving else "not known"
            last = spoken(datetime.fromtimestamp(checks.last_record_time, UTC))
            parts.insert(
                0, f"GPS {locked if checks.gps_locked else 'unlocked'}, last record {last}"
            )
        return printable(f"{state}: {'; '.join(parts) or 'no record yet'}")

    def heartbeat(self, builder: Builder) -> Heartbeat:
        checks = self.ingest.checks
        return Heartbeat(
            *builder.envelope(self.time),
            last_seq=self.ingest.last_seq,
            active_alerts=list(self.active),
            gps_locked=checks.gps_locked,
            last_record_time=None if (t := checks.last_record_time) is None else stamp(t),
        )

    def status(self) -> Status:
        ingest, checks = self.ingest, self.ingest.checks
        last = checks.last_record_time
        by_code = sum(map(Counter, checks.hours.values()), Counter[str]())
        return Status(
            version=__version__,
            site=self.config.site.name,
            site_altitude_m=self.config.site.altitude_m,
            time=stamp(self.time),
            uptime_seconds=round(self.made_at - self.started_at, 1),
            health=self.health,
            summary=self.summary(),
            active_alerts=list(self.active),
            alerts=[
                ActiveAlert(name, kind.severity, stamp(raised.since), raised.message, kind.advice)
                for name, raised in self.active.items()
                for kind in [ALERTS[name]]
            ],
            gps_checked=self.config.alerts.gps_unlocked.enabled,
            gps_locked=checks.gps_locked,
            last_record_time=None if last is None else stamp(last),
            last_record_age_seconds=None if last is None else round(self.time - last, 1),
            meteors_by_error_code=dict(sorted(by_code.items())),
            backlog_files=ingest.folder.backlog_files,
            backlog_bytes=ingest.folder.backlog_bytes,
            journal_bytes=ingest.journal_bytes,
            stream=ingest.stream,
            first_seq=ingest.first_seq,
            last_seq=ingest.last_seq,
            notifications_waiting=self.notifications.waiting,
            silenced={name: stamp(end) for name, end in self.notifications.silenced.items()},
            log_lines_dropped=self.log_lines_dropped,
            warnings=list(map(printable, self.warnings)),
            receiving=self.receiving,
            watch_directory=printable(self.config.watch.directory),
            files_matched=ingest.folder.files.named - ingest.folder.files.too_old,
            files_skipped=ingest.folder.files.too_old + ingest.folder.files.other_names,
            files_too_old=ingest.folder.files.too_old,
            files_unreadable=ingest.folder.files.unreadable,
            folders_unreadable=ingest.folder.files.unreadable_folders,
            links_not_followed=ingest.folder.files.links,
            meteors_announced=checks.totals.meteors_announced,
            meteors_published=checks.totals.meteors_published,
            meteors_unknown_layout=checks.totals.meteors_unknown_layout,
            notices=checks.notices.latest,
            not_judging=checks.not_judging,
            notified=[
                Notified(label, gets, None if at is None else stamp(at))
                for label, gets, at in self.notifications.recipients
            ],
            silence_notes=self.notifications.silence_notes,
        )
