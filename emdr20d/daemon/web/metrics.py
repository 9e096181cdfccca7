"""The health snapshot as Prometheus metrics, worked out when they are scraped."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.health import Snapshot
from emdr20d.met.error_codes import KNOWN_ERROR_CODES
from emdr20d.version import __version__

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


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
        snapshot, ingest = self._snapshot, self._snapshot.ingest
        checks = ingest.checks
        info = GaugeMetricFamily("emdr20d_info", "Always 1.", labels=["site", "version"])
        info.add_metric([snapshot.config.site.name, __version__], 1)
        yield info

        # What is not known yet is left out, since 0 would be a claim.
        for name, meaning, value in (
            ("gps_locked", "1 if GPS was locked in the last acquisition.", checks.gps_locked),
            ("last_record_timestamp_seconds", "The last record's time.", checks.last_record_time),
            ("backlog_bytes", "Bytes that are waiting to be read.", ingest.backlog_bytes),
            ("journal_bytes", "The journal's size on disk.", ingest.journal_bytes),
            ("last_seq", "The seq of the newest event.", ingest.last_seq),
            ("notifications_waiting", "Alerts yet to be sent.", snapshot.notifications_waiting),
            (
                "loop_stuck",
                "1 if the daemon's loop has stopped turning.",
                snapshot.is_stale(self._now),
            ),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"emdr20d_{name}", meaning, value)

        alerts = GaugeMetricFamily(
            "emdr20d_alert_active", "1 while an alert is raised.", labels=["name", "severity"]
        )
        for name, kind in ALERTS.items():
            alerts.add_metric([name, kind.severity], name in snapshot.active)
        yield alerts

        meteors = CounterMetricFamily(
            "emdr20d_meteors", "Meteors of current records.", labels=["error_code"]
        )
        counts = dict.fromkeys(map(str, KNOWN_ERROR_CODES), 0) | checks.meteors_by_code
        for code, count in counts.items():
            meteors.add_metric([code], count)
        yield meteors
