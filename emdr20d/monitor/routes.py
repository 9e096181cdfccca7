"""What each HTTP path answers. All of it is read-only."""

from importlib import resources
from typing import NamedTuple

import msgspec

from emdr20d.monitor import metrics
from emdr20d.monitor.charts import Charts
from emdr20d.monitor.overview import Overview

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
    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._metrics = metrics.Metrics(overview)
        self._charts = Charts(overview)
        folder = resources.files("emdr20d.monitor") / "page"
        self._files = {
            path: Response((folder / name).read_bytes(), content_type)
            for path, (name, content_type) in _FILES.items()
        }

    def get(self, path: str) -> Response:
        match path:
            case "/metrics":
                return Response(self._metrics.render(), metrics.CONTENT_TYPE)
            case "/healthz" | "/page/status.json" if self._overview.is_stuck:
                return Response(b"CRITICAL: the daemon's loop has stopped turning\n", code=503)
            case "/healthz":
                status = self._overview.status()
                code = 503 if status.health == "critical" else 200
                return Response(f"{status.summary}\n".encode(), code=code)
            case "/page/status.json":
                return Response(msgspec.json.encode(self._overview.status()), _JSON)
            case "/page/charts.json":
                return Response(self._charts.render(), _JSON)
        return self._files.get(path, Response(b"no such page\n", code=404))
