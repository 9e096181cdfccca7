"""What each HTTP path answers. All of it is read-only."""

from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import msgspec

from emdr20d.daemon.health import Snapshot
from emdr20d.daemon.web import metrics
from emdr20d.daemon.web.charts import Charts
from emdr20d.host.clock import Clock

_TEXT = "text/plain; charset=utf-8"
_JSON = "application/json"
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page/style.css": ("style.css", "text/css; charset=utf-8"),
    "/page/page.js": ("page.js", "text/javascript; charset=utf-8"),
    "/page/charts.js": ("charts.js", "text/javascript; charset=utf-8"),
}


class Response(NamedTuple):
    body: bytes
    content_type: str = _TEXT
    code: int = 200


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot], clock: Clock) -> None:
        self._snapshot = snapshot
        self._clock = clock
        self._charts = Charts()
        folder = resources.files("emdr20d.daemon.web") / "page"
        self._files = {
            path: Response((folder / name).read_bytes(), content_type)
            for path, (name, content_type) in _FILES.items()
        }

    def get(self, path: str) -> Response:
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
            case "/page/charts.json":
                return Response(self._charts.render(snapshot), _JSON)
        return self._files.get(path, Response(b"no such page\n", code=404))
