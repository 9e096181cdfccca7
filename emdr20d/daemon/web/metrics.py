"""The health snapshot as Prometheus metrics, worked out when they are scraped."""

from collections.abc import Iterator

from msgspec import structs
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.health import Snapshot
from emdr20d.met.error_codes import KNOWN_ERROR_CODES
from emdr20d.version import __version__

_TOTALS = {
    "meteors_announced": "Meteors that parameter records said were coming.",
    "meteors_published": "Meteors that were published.",
    "meteors_unknown_layout": "Published meteors whose layout was guessed.",
    "acquisitions_not_live": "Acquisitions that were published, and too old for the checks.",
    "faults_not_listed": "Damaged places that got no notice, since they came in a flood.",
}


def render(snapshot: Snapshot, now: float) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(snapshot, now))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Metrics(Collector):
    def __init__(self, snapshot: Snapshot, now: float) -> None:
        self._snapshot = snapshot
        self._now = now

    def collect(self) -> Iterator[Metric]:
        snapshot, ingest, now = self._snapshot, self._snapshot.ingest, self._now
        checks, files = ingest.checks, ingest.folder.files
        info = GaugeMetricFamily("emdr20d_info", "Always 1.", labels=["site", "version"])
        info.add_metric([snapshot.config.site.name, __version__], 1)
        yield info

        # A value that is not known yet is left out, since 0 would look like a measurement.
        for name, meaning, value in (
            ("gps_locked", "1 if GPS was locked in the last acquisition.", checks.gps_locked),
            ("last_record_timestamp_seconds", "The last record's time.", checks.last_record_time),
            ("backlog_bytes", "Bytes that are waiting to be read.", ingest.folder.backlog_bytes),
            ("journal_bytes", "The journal's size on disk.", ingest.journal_bytes),
            ("last_seq", "The seq of the newest event.", ingest.last_seq),
            ("notifications_waiting", "Alerts yet to be sent.", snapshot.notifications.waiting),
            ("notifications_failing", "Faults of delivery.", len(snapshot.notifications.faults)),
            ("alerts_silenced", "Names that are silenced.", len(snapshot.notifications.silenced)),
            ("loop_stuck", "1 if the daemon's loop has stopped turning.", snapshot.is_stale(now)),
            ("healthy", "1 if health is ok.", snapshot.health == "ok"),
            ("files_matched", "Files that are read.", files.named - files.too_old),
            ("files_unreadable", "Radar files that cannot be opened.", files.unreadable),
            ("folders_unreadable", "Folders that cannot be opened.", files.unreadable_folders),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"emdr20d_{name}", meaning, value)

        alerts = GaugeMetricFamily(
            "emdr20d_alert_active", "1 while an alert is raised.", labels=["name", "severity"]
        )
        for name, kind in ALERTS.items():
            alerts.add_metric([name, kind.severity], name in snapshot.active)
        yield alerts

        skipped = {"too_old": files.too_old, "other_name": files.other_names}
        yield _by("reason", GaugeMetricFamily, "files_skipped", "Files passed over.", skipped)
        by_code = dict.fromkeys(map(str, KNOWN_ERROR_CODES), 0) | checks.meteors_by_code
        yield _by(
            "error_code", CounterMetricFamily, "meteors", "Meteors of current records.", by_code
        )
        yield _by("name", CounterMetricFamily, "notices", "Notices.", checks.notices.by_name)
        yield CounterMetricFamily(
            "emdr20d_log_lines_dropped",
            "Log lines that were dropped, since the log was not being read.",
            snapshot.log_lines_dropped,
        )
        for name, total in structs.asdict(checks.totals).items():
            yield CounterMetricFamily(f"emdr20d_{name}", _TOTALS[name], total)


def _by(
    label: str,
    kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
    name: str,
    meaning: str,
    values: dict[str, int],
) -> Metric:
    family = kind(f"emdr20d_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
