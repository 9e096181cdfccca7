"""The daemon's health at one moment. No I/O; time is an argument.

The loop makes a new snapshot at each turn. The status, the heartbeat, the metrics and the page
read nothing else, so they agree, and any thread may read it.
"""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from msgspec import Struct

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.active import Raised
from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.checks.suite import Summary
from emdr20d.events.build import Builder
from emdr20d.events.messages import Heartbeat
from emdr20d.events.status import ActiveAlert, Health, Status
from emdr20d.events.times import spoken, stamp
from emdr20d.version import __version__

STUCK_SECONDS = 30.0


class Ingest(Struct, frozen=True):
    """The pipeline's part. The defaults stand while the journal cannot be opened."""

    checks: Summary = Summary()  # as of the last commit, so no one is told more than would last
    backlog_files: int = 0
    backlog_bytes: int = 0
    journal_path: Path | None = None
    journal_bytes: int = 0
    stream: str | None = None
    first_seq: int = 1
    last_seq: int = 0


class Snapshot(Struct, frozen=True, kw_only=True):
    config: Config
    started_at: float  # on the monotonic clock, like `made_at`
    made_at: float
    ingest: Ingest
    unjournalled_alerts: dict[str, Raised]
    notifications_waiting: int

    @property
    def active(self) -> dict[str, Raised]:
        """The most serious first."""
        active = self.ingest.checks.active | self.unjournalled_alerts
        return {name: active[name] for name in ALERTS if name in active}

    @property
    def health(self) -> Health:
        if any(ALERTS[name].severity == "critical" for name in self.active):
            return "critical"
        return "warning" if self.active else "ok"

    def is_stale(self, now: float) -> bool:
        """Whether the loop has stopped turning."""
        return now - self.made_at > STUCK_SECONDS

    def summary(self) -> str:
        checks = self.ingest.checks
        state = self.health.upper() + (f" ({', '.join(self.active)})" if self.active else "")
        if checks.last_record_time is None:
            return f"{state}: no record yet"
        gps = "locked" if checks.gps_locked else "unlocked"
        last = spoken(datetime.fromtimestamp(checks.last_record_time, UTC))
        return f"{state}: GPS {gps}, last record {last}"

    def heartbeat(self, time: float) -> Heartbeat:
        checks = self.ingest.checks
        return Heartbeat(
            *Builder(self.config.site, self.ingest.stream).envelope(time),
            last_seq=self.ingest.last_seq,
            active_alerts=list(self.active),
            gps_locked=checks.gps_locked,
            last_record_time=None if (t := checks.last_record_time) is None else stamp(t),
        )

    def status(self, now: float, time: float) -> Status:
        ingest, checks = self.ingest, self.ingest.checks
        last = checks.last_record_time
        by_code = sum(map(Counter, checks.hours.values()), Counter[str]())
        return Status(
            version=__version__,
            site=self.config.site.name,
            time=stamp(time),
            uptime_seconds=round(now - self.started_at, 1),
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
            last_record_age_seconds=None if last is None else round(time - last, 1),
            meteors_by_error_code=dict(sorted(by_code.items())),
            backlog_files=ingest.backlog_files,
            backlog_bytes=ingest.backlog_bytes,
            journal_bytes=ingest.journal_bytes,
            stream=ingest.stream,
            first_seq=ingest.first_seq,
            last_seq=ingest.last_seq,
            notifications_waiting=self.notifications_waiting,
        )
