"""What each HTTP path answers. All of it is read-only."""

from collections.abc import Callable
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import parse_qsl

import msgspec

from emdr20d.daemon.health import Snapshot
from emdr20d.daemon.journal.database import JournalError
from emdr20d.daemon.web import feeds, metrics, periods
from emdr20d.host.clock import Clock
from emdr20d.text import printable

_TEXT = "text/plain; charset=utf-8"
_JSON = "application/json"
_CSV = "text/csv; charset=utf-8"
_FILE_TYPES = {".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8"}
_FEEDS = {f"/page/{name}.json": name for name in feeds.PERIODS}
_REPORT = "/page/report.csv"


class Response(NamedTuple):
    body: bytes
    content_type: str = _TEXT
    code: int = 200


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot], clock: Clock) -> None:
        self._snapshot = snapshot
        self._clock = clock
        self._feeds = feeds.Feeds()
        folder = resources.files("emdr20d.daemon.web") / "page"
        self._files = {
            f"/page/{file.name}": Response(file.read_bytes(), content_type)
            for file in folder.iterdir()
            if (content_type := _FILE_TYPES.get(PurePath(file.name).suffix))
        }
        index = (folder / "index.html").read_bytes()
        self._files["/"] = Response(index, "text/html; charset=utf-8")

    def get(self, target: str) -> Response:
        path, _, query = target.partition("?")
        snapshot, now = self._snapshot(), self._clock.monotonic()
        match path:
            case "/metrics":
                return Response(metrics.render(snapshot, now), metrics.CONTENT_TYPE)
            case "/healthz" | "/page/status.json" if snapshot.is_stale(now):
                return Response(b"CRITICAL: the daemon's loop has stopped turning\n", code=503)
            case "/healthz":
                status = snapshot.status()
                code = 503 if status.health == "critical" else 200
                return Response(f"{status.summary}\n".encode(), code=code)
            case "/page/status.json":
                return Response(msgspec.json.encode(snapshot.status()), _JSON)
        if path in _FEEDS or path == _REPORT:
            try:
                return self._from_journal(path, query, snapshot, now)
            except JournalError as error:
                words = printable(f"the journal cannot be read: {error}")
                return Response(f"{words}\n".encode(), code=503)
        return self._files.get(path, Response(b"no such page\n", code=404))

    def _from_journal(self, path: str, query: str, snapshot: Snapshot, now: float) -> Response:
        allowed = periods.NAMES if path == _REPORT else feeds.PERIODS[_FEEDS[path]]
        period = dict(parse_qsl(query)).get("period", allowed[0])
        if period not in allowed:
            return Response(f"the period must be one of {', '.join(allowed)}\n".encode(), code=400)
        if path != _REPORT:
            return Response(self._feeds.render(_FEEDS[path], period, snapshot, now), _JSON)
        if (report := feeds.report(period, snapshot)) is None:
            return Response(b"the daemon is still counting; try again in a moment\n", code=503)
        return Response(report, _CSV)
