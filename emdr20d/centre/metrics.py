"""The centre's overview as Prometheus metrics, worked out when they are scraped."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emdr20d.centre import alerts
from emdr20d.centre.overview import Overview, Site
from emdr20d.events.status import Status
from emdr20d.notify.sender import FAILING, kind_of
from emdr20d.text import printable
from emdr20d.version import __version__

_MOST_ALERTS = 20  # of one site, which must not be able to flood Prometheus with series

# What is not known is None, and is left out, since 0 would be a claim.
_OF_SITE: dict[str, tuple[str, Callable[[Site], float | None]]] = {
    "up": ("1 if the site answers.", lambda site: site.answers if site.is_tried else None),
    "healthy": ("1 if it answers, and its health is ok.", lambda site: site.state == "ok"),
    "last_answer_timestamp_seconds": ("When it last answered.", lambda s: s.known.answered_at),
    "archive_timestamp_seconds": (
        "When its archive was last brought up to date.",
        lambda site: site.archived.whole_at if site.archived else None,
    ),
    "relay_lag_events": (
        "Its events that are not yet in JetStream.",
        lambda site: site.relayed.events_behind if site.relayed else None,
    ),
}
_OF_STATUS: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "gps_locked": ("1 if GPS is locked.", lambda s: {"locked": 1, "unlocked": 0}.get(s.gps)),
    "last_record_timestamp_seconds": (
        "The last record's time.",
        lambda status: status.last_record_time.timestamp() if status.last_record_time else None,
    ),
    # A site's numbers may have any size, and a metric must fit a float.
    "meteors_24h": ("In this hour and the 23 before.", lambda s: min(abs(s.meteors_24h), 2**53)),
}


def render(overview: Overview, now: float) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(overview, now))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Metrics(Collector):
    def __init__(self, overview: Overview, now: float) -> None:
        self._overview, self._now = overview, now

    def collect(self) -> Iterator[Metric]:
        yield from self._of_centre()
        sites = self._overview.sites
        for name, (meaning, of_site) in _OF_SITE.items():
            yield _by_site(name, meaning, {site.name: of_site(site) for site in sites})
        # The last status of a site that is silent is not the present.
        statuses = {s.name: s.known.status for s in sites if s.answers and s.known.status}
        for name, (meaning, of_status) in _OF_STATUS.items():
            yield _by_site(
                name, meaning, {site: of_status(each) for site, each in statuses.items()}
            )
        info = GaugeMetricFamily("emdr20d_site_info", "Always 1.", labels=["site", "version"])
        active = GaugeMetricFamily(
            "emdr20d_site_alert_active",
            "1 for each alert that stands at a site.",
            labels=["site", "name", "severity"],
        )
        for site, status in statuses.items():
            info.add_metric([site, printable(status.version[:40])], 1)
            standing = status.alerts[:_MOST_ALERTS]
            for labels in {(printable(each.name[:40]), each.severity) for each in standing}:
                active.add_metric([site, *labels], 1)
        yield from (info, active)

    def _of_centre(self) -> Iterator[Metric]:
        overview, notifications = self._overview, self._overview.notifications
        info = GaugeMetricFamily("emdr20d_centre_info", "Always 1.", labels=["version"])
        info.add_metric([__version__], 1)
        yield info
        for name, meaning, value in (
            ("loop_stuck", "1 if the loop has stopped turning.", overview.is_stale(self._now)),
            ("notifications_waiting", "Alerts yet to be sent.", notifications.waiting),
            ("notifications_failing", "Faults of delivery.", len(notifications.faults)),
        ):
            yield GaugeMetricFamily(f"emdr20d_centre_{name}", meaning, value)
        active = GaugeMetricFamily(
            "emdr20d_centre_alert_active",
            "1 while an alert of the centre is raised. The site is empty unless it is of one site.",
            labels=["name", "site"],
        )
        of_sites = (alerts.of_site(site.name) for site in overview.sites)
        for name in (alerts.UNREACHABLE, alerts.ARCHIVE, alerts.RELAY, FAILING, *of_sites):
            active.add_metric([kind_of(name), name.partition(":")[2]], name in overview.active)
        yield active


def _by_site(name: str, meaning: str, values: dict[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"emdr20d_site_{name}", meaning, labels=["site"])
    for site, value in values.items():
        if value is not None:
            family.add_metric([site], value)
    return family
