"""The daemon's state as others see it: heartbeat, status and summary.

Any thread may ask. All that is read here is replaced whole by the loop, or copied in one step.
"""

from collections import Counter
from datetime import UTC, datetime

from emdr20d.checks.alarms import Raised
from emdr20d.checks.catalog import ALERTS
from emdr20d.checks.outage import Outage
from emdr20d.clock import Clock
from emdr20d.config.settings import Config
from emdr20d.events.build import Builder
from emdr20d.events.messages import Heartbeat
from emdr20d.events.status import ActiveAlert, Health, Status
from emdr20d.events.times import spoken, stamp
from emdr20d.monitor.notifier import Notifier
from emdr20d.pipeline import Facts, Pipeline
from emdr20d.version import __version__

STUCK_SECONDS = 30.0

_NO_FACTS = Facts({}, None, None, {})


class Overview:
    def __init__(self, config: Config, clock: Clock, outage: Outage, notifier: Notifier) -> None:
        self.config = config
        self.clock = clock
        self.pipeline: Pipeline | None = None
        self.turned_at = self._started = clock.monotonic()
        self._outage = outage
        self._notifier = notifier

    @property
    def facts(self) -> Facts:
        pipeline = self.pipeline
        return pipeline.facts if pipeline else _NO_FACTS

    @property
    def is_stuck(self) -> bool:
        return self.clock.monotonic() - self.turned_at > STUCK_SECONDS

    def heartbeat(self, builder: Builder) -> Heartbeat:
        facts = self.facts
        return Heartbeat(
            *builder.envelope(self.clock.time()),
            last_seq=self.pipeline.journal.last_seq if self.pipeline else 0,
            active_alerts=list(self._active(facts)),
            gps_locked=facts.gps_locked,
            last_record_time=None if (t := facts.last_record_time) is None else stamp(t),
        )

    def summary(self) -> str:
        facts = self.facts
        active = self._active(facts)
        state = _health(active).upper() + (f" ({', '.join(active)})" if active else "")
        if facts.last_record_time is None:
            return f"{state}: no record yet"
        gps = "locked" if facts.gps_locked else "unlocked"
        last = spoken(datetime.fromtimestamp(facts.last_record_time, UTC))
        return f"{state}: GPS {gps}, last record {last}"

    def hours(self) -> dict[int, Counter[str]]:
        """Meteors by error code in the 24 hours up to the last record."""
        pipeline = self.pipeline
        if pipeline is None or pipeline.facts.last_record_time is None:
            return {}
        return pipeline.board.tallies.last_day(pipeline.facts.last_record_time)

    def status(self) -> Status:
        pipeline, facts, now = self.pipeline, self.facts, self.clock.time()
        active = self._active(facts)
        status = Status(
            version=__version__,
            site=self.config.site.name,
            time=stamp(now),
            uptime_seconds=round(self.clock.monotonic() - self._started, 1),
            health=_health(active),
            summary=self.summary(),
            active_alerts=list(active),
            alerts=[
                ActiveAlert(name, kind.severity, stamp(raised.since), raised.message, kind.advice)
                for name, raised in active.items()
                for kind in [ALERTS[name]]
            ],
            gps_checked=self.config.alerts.gps_unlocked.enabled,
            gps_locked=facts.gps_locked,
            meteors_by_error_code=dict(sorted(sum(self.hours().values(), Counter[str]()).items())),
            notifications_waiting=self._notifier.waiting,
        )
        if facts.last_record_time is not None:
            status.last_record_time = stamp(facts.last_record_time)
            status.last_record_age_seconds = round(now - facts.last_record_time, 1)
        if pipeline is not None:
            journal = pipeline.journal
            status.backlog_files, status.backlog_bytes = pipeline.source.backlog
            status.journal_bytes, status.stream = journal.size(), journal.stream
            status.first_seq, status.last_seq = journal.first_seq, journal.last_seq
        return status

    def _active(self, facts: Facts) -> dict[str, Raised]:
        """The most serious first."""
        active = facts.active | self._outage.active
        return {name: active[name] for name in ALERTS if name in active}


def _health(active: dict[str, Raised]) -> Health:
    if not active:
        return "ok"
    return "critical" if any(ALERTS[name].severity == "critical" for name in active) else "warning"
