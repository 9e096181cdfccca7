"""The dead man's switch: a GET that a monitor expects, and raises its own alarm without."""

import base64
import threading
from urllib.parse import unquote, urlsplit

import structlog

from emdr20d.daemon.notify import faults
from emdr20d.daemon.notify.faults import Fault
from emdr20d.version import __version__

log = structlog.get_logger()

_PATIENCE_SECONDS = 30.0


class Ping:
    def __init__(self, url: str, number: int) -> None:
        self.label = f"ping URL {number}"
        self.fault: Fault | None = None  # of the last one
        self._url = url
        self._busy = threading.Lock()

    def start(self) -> None:
        """Send one in the background. None is ever queued: it might be untrue when it went."""
        if self._busy.acquire(blocking=False):
            threading.Thread(target=self._run, name="ping", daemon=True).start()

    def send(self) -> Fault | None:
        from urllib.error import HTTPError
        from urllib.request import Request, urlopen

        try:
            parts = urlsplit(self._url)
            login, _, host = parts.netloc.rpartition("@")
            headers = {"User-Agent": f"emdr20d/{__version__}"}
            if login:
                secret = base64.b64encode(unquote(login).encode()).decode()
                headers["Authorization"] = f"Basic {secret}"
            request = Request(parts._replace(netloc=host).geturl(), headers=headers)
            urlopen(request, timeout=_PATIENCE_SECONDS).close()
        except HTTPError as error:
            error.close()
            return faults.of_http_status(error.code)
        except Exception as error:  # of many kinds, and any of them may quote the URL
            return faults.of_text(str(error))
        return None

    def _run(self) -> None:
        try:
            before, self.fault = self.fault, self.send()
            if self.fault not in (None, before):
                log.warning("ping failed", to=self.label, reason=self.fault and self.fault.cause)
        finally:
            self._busy.release()


def pings(urls: tuple[str, ...]) -> list[Ping]:
    return [Ping(url, number) for number, url in enumerate(urls, 1)]
