"""The answer to an HTTP request, and the static files of a page."""

from collections.abc import Callable
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple

JSON = "application/json"
METRICS = "text/plain; version=0.0.4; charset=utf-8"
_FILE_TYPES = {".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8"}


class Response(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    code: int = 200


# Such a function is given the path with its query, and may be called on any thread.
Get = Callable[[str], Response]

NOT_FOUND = Response(b"no such page\n", code=404)


def page_files(package: str) -> dict[str, Response]:
    """Give a response for each file in a package's folder `page`, and each that all pages share.

    The keys are the paths at which the files are served.
    """
    own, shared = (resources.files(each) / "page" for each in (package, "emdr20d.web"))
    files = {
        f"/page/{file.name}": Response(file.read_bytes(), content_type)
        for file in (*shared.iterdir(), *own.iterdir())
        if (content_type := _FILE_TYPES.get(PurePath(file.name).suffix))
    }
    return files | {"/": Response((own / "index.html").read_bytes(), "text/html; charset=utf-8")}
