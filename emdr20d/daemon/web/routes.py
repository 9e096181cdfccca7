"""What each HTTP path answers. All of it is read-only."""

from collections.abc import Callable
from urllib.parse import parse_qsl

import msgspec

from emdr20d.daemon.health import Snapshot
from emdr20d.daemon.journal.database import JournalError
from emdr20d.daemon.web import feeds, metrics, periods
from emdr20d.host.clock import Clock
from emdr20d.text import printable
from emdr20d.web.responses import JSON, METRICS, NOT_FOUND, Response, page_files

_CSV = "text/csv; charset=utf-8"
_FEEDS = {f"/page/{name}.json": name for name in feeds.PERIODS}
_REPORT = "/page/report.csv"


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot], clock: Clock) -> None:
        self._snapshot = snapshot
        self._clock = clock
        self._feeds = feeds.Feeds()
        self._files = page_files("emdr20d.daemon.web")

    def get(self, target: str) -> Response:
        path, _, query = target.partition("?")
        snapshot, now = self._snapshot(), self._clock.monotonic()
        match path:
            case "/metrics":
                return Response(metrics.render(snapshot, now), METRICS)
            case "/healthz" | "/page/status.json" if snapshot.is_stale(now):
                return Response(b"CRITICAL: the daemon's loop has stopped turning\n", code=503)
            case "/healthz":
                status = snapshot.status()
                code = 503 if status.health == "critical" else 200
                return Response(f"{status.summary}\n".encode(), code=code)
            case "/page/status.json":
                return Response(msgspec.json.encode(snapshot.status()), JSON)
        if path in _FEEDS or path == _REPORT:
            try:
                return self._from_journal(path, query, snapshot, now)
            except JournalError as error:
                words = printable(f"the journal cannot be read: {error}")
                return Response(f"{words}\n".encode(), code=503)
        return self._files.get(path, NOT_FOUND)

    def _from_journal(self, path: str, query: str, snapshot: Snapshot, now: float) -> Response:
        allowed = periods.NAMES if path == _REPORT else feeds.PERIODS[_FEEDS[path]]
        period = dict(parse_qsl(query)).get("period", allowed[0])
        if period not in allowed:
            return Response(f"the period must be one of {', '.join(allowed)}\n".encode(), code=400)
        if path != _REPORT:
            return Response(self._feeds.render(_FEEDS[path], period, snapshot, now), JSON)
        if (report := feeds.report(period, snapshot)) is None:
            return Response(b"the daemon is still counting; try again in a moment\n", code=503)
        return Response(report, _CSV)
