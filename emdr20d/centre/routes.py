"""What each of the centre's HTTP paths answers. All of it is read-only, and none asks a site."""

from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from msgspec import structs

from emdr20d.centre import alerts, metrics
from emdr20d.centre.overview import Overview, Site
from emdr20d.events.status import Status
from emdr20d.host.clock import Clock
from emdr20d.notify.sender import kind_of
from emdr20d.text import printable
from emdr20d.version import __version__
from emdr20d.web.responses import JSON, METRICS, NOT_FOUND, Response, page_files

_MOST_LISTED = 20  # of a site's alerts, warnings or silences
_LONGEST_TEXT = 500


class Routes:
    def __init__(self, overview: Callable[[], Overview], clock: Clock) -> None:
        self._overview, self._clock = overview, clock
        self._files = page_files("emdr20d.centre")

    def get(self, target: str) -> Response:
        path, _, query = target.partition("?")
        overview, now = self._overview(), self._clock.monotonic()
        match path:
            case "/metrics":
                return Response(metrics.render(overview, now), METRICS)
            case "/healthz" | "/page/sites.json" if overview.is_stale(now):
                return Response(b"CRITICAL: the centre's loop has stopped turning\n", code=503)
            case "/healthz":
                summary = f"{printable(overview.summary())}\n"
                return Response(summary.encode(), code=503 if overview.is_critical else 200)
            case "/page/sites.json":
                return Response(msgspec.json.encode(_of_all(overview)), JSON)
            case "/page/history.json":
                name = dict(parse_qsl(query)).get("site")
                for site in overview.sites:
                    if site.name == name:
                        return Response(msgspec.json.encode(site.known.week), JSON)
        return self._files.get(path, NOT_FOUND)


def _of_all(overview: Overview) -> dict[str, Any]:
    silenced = overview.notifications.silenced
    return {
        "name": overview.name,
        "version": __version__,
        "time": overview.time,
        "alerts": [
            {
                "name": kind_of(name),
                "site": name.partition(":")[2] or None,
                "since": raised.since,
                "message": raised.message,
                "silenced_until": silenced.get(name),
            }
            for name, raised in overview.active.items()
        ],
        # The silence of one site is given with that site.
        "silenced": {name: end for name, end in silenced.items() if name == kind_of(name)},
        "faults": overview.faults,
        "relay_fault": overview.relay_fault,
        "sites": [
            _of_site(site) | {"silenced_until": silenced.get(alerts.of_site(site.name))}
            for site in overview.worst_first()
        ],
    }


def _of_site(site: Site) -> dict[str, Any]:
    known, week, relayed = site.known, site.known.week, site.relayed
    return {
        "name": site.name,
        "state": site.state,
        "fault": known.fault,
        "failing_since": known.failing_since,
        "answered_at": known.answered_at,
        "status": known.status and _of_status(known.status),
        "week": week and {k: getattr(week, k) for k in ("time", "start", "hours", "fault")},
        "archive": site.archived and structs.asdict(site.archived),
        "relay": relayed and {"events_behind": relayed.events_behind, "fault": relayed.fault},
    }


def _shown(text: str) -> str:
    return printable(text[:_LONGEST_TEXT])


def _of_status(status: Status) -> dict[str, Any]:
    """Give what a row shows. A site cannot make its row, or the answer, grow without bound."""
    return {
        "health": status.health,
        "version": printable(status.version[:40]),
        "gps": status.gps,
        "last_record_age_seconds": status.last_record_age_seconds,
        "meteors_24h": status.meteors_24h,
        "alerts": [
            {
                "name": _shown(alert.name),
                "severity": alert.severity,
                "since": alert.since,
                "message": _shown(alert.message),
            }
            for alert in status.alerts[:_MOST_LISTED]
        ],
        "warnings": [_shown(text) for text in status.warnings[:_MOST_LISTED]],
        "silenced": {
            _shown(name): end for name, end in list(status.silenced.items())[:_MOST_LISTED]
        },
    }
