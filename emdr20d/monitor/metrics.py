"""The status as Prometheus metrics, worked out when they are scraped."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emdr20d.checks.catalog import ALERTS
from emdr20d.events.build import KNOWN_ERROR_CODES
from emdr20d.monitor.overview import Overview

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics(Collector):
    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        overview = self._overview
        status, facts = overview.status(), overview.facts
        info = GaugeMetricFamily("emdr20d_info", "Always 1.", labels=["site", "version"])
        info.add_metric([status.site, status.version], 1)
        yield info

        # What is not known yet is left out, since 0 would be a claim.
        for name, meaning, value in (
            ("gps_locked", "1 if GPS was locked in the last acquisition.", status.gps_locked),
            ("last_record_timestamp_seconds", "The last record's time.", facts.last_record_time),
            ("backlog_bytes", "Bytes that are waiting to be read.", status.backlog_bytes),
            ("journal_bytes", "The journal's size on disk.", status.journal_bytes),
            ("last_seq", "The seq of the newest event.", status.last_seq),
            ("notifications_waiting", "Alerts yet to be sent.", status.notifications_waiting),
            ("loop_stuck", "1 if the daemon's loop has stopped turning.", overview.is_stuck),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"emdr20d_{name}", meaning, value)

        alerts = GaugeMetricFamily(
            "emdr20d_alert_active", "1 while an alert is raised.", labels=["name", "severity"]
        )
        for name, kind in ALERTS.items():
            alerts.add_metric([name, kind.severity], name in status.active_alerts)
        yield alerts

        meteors = CounterMetricFamily(
            "emdr20d_meteors", "Meteors of current records.", labels=["error_code"]
        )
        counts = dict.fromkeys(map(str, KNOWN_ERROR_CODES), 0) | facts.meteors_by_code
        for code, count in counts.items():
            meteors.add_metric([code], count)
        yield meteors
