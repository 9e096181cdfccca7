"""Bringing the HTTP server up, on its own thread: its address may be a name, or not yet there."""

import threading
from collections.abc import Callable

from emdr20d.daemon import binding
from emdr20d.daemon.health import Snapshot
from emdr20d.daemon.web.routes import Routes
from emdr20d.daemon.web.server import WebServer
from emdr20d.host.clock import Clock

_FIRST_TRY_SECONDS = 2.0


class WebListener:
    def __init__(self, listen: str, snapshot: Callable[[], Snapshot], clock: Clock) -> None:
        self.faults = [f"cannot listen on {listen} (http.listen): DNS does not answer"]
        self._listen = listen
        self._routes = Routes(snapshot, clock)
        self._server: WebServer | None = None
        self._refusal: Exception | None = None
        self._tried, self._closed = threading.Event(), threading.Event()
        threading.Thread(target=self._run, name="http", daemon=True).start()
        if self._tried.wait(_FIRST_TRY_SECONDS) and self._refusal:
            raise self._refusal

    @property
    def address(self) -> str | None:
        return self._server.address if self._server else None

    def close(self) -> None:
        self._closed.set()
        if self._server is not None:
            self._server.close()

    def _run(self) -> None:
        logged: list[str] = []
        while not self._closed.is_set():
            try:
                self._server, self.faults = WebServer(self._listen, self._routes), []
            except (OSError, TypeError, UnicodeError) as cause:  # the last two, of a wrong name
                code = getattr(cause, "errno", None)
                error = binding.bind_error(code, cause, self._listen, "http.listen")
                self.faults = [str(error)]
                if isinstance(error, binding.InUseError) and not self._tried.is_set():
                    self._refusal = error
                    self._tried.set()
                    return
            binding.log_changes(logged, self.faults, [self.address or ""])
            logged = self.faults
            self._tried.set()
            if self._server is not None:
                self._server.serve()
            self._closed.wait(binding.RETRY_SECONDS)
