"""What servers answered Apprise, which does not pass that on.

Apprise's own `log_callback` loses lines while other threads send: it adds and removes handlers in a
list that logging is walking. So the two hooks here are set once, and each thread hears only itself.
"""

import contextlib
import functools
import logging
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from emdr20d.notify import faults
from emdr20d.notify.faults import Answer

_thread = threading.local()  # `heard`: what this thread adds to, if anything


class Exchange(NamedTuple):
    has_body: bool
    outcome: Answer | Exception


class Heard(NamedTuple):
    exchanges: list[Exchange]  # over HTTP
    lines: list[str]  # of Apprise's log


@contextlib.contextmanager
def overheard() -> Iterator[Heard]:
    _thread.heard = heard = Heard([], [])
    try:
        yield heard
    finally:
        _thread.heard = None


@functools.cache
def listen() -> None:
    import requests

    send = requests.Session.send

    def send_and_note(session: Any, request: Any, **options: Any) -> Any:
        if (heard := getattr(_thread, "heard", None)) is None:
            return send(session, request, **options)
        _thread.heard = None  # Requests comes here again for each redirect
        try:
            response = send(session, request, **options)
            body = b"" if options.get("stream") else response.content  # a stream is the plugin's
            answer = Answer(response.status_code, body, _diverted(request, response))
            heard.exchanges.append(Exchange(bool(request.body), answer))
            return response
        except Exception as error:
            heard.exchanges.append(Exchange(bool(request.body), error))
            raise
        finally:
            _thread.heard = heard

    requests.Session.send = send_and_note  # type: ignore[method-assign,assignment]
    logging.getLogger("apprise").addFilter(_note_line)


def _note_line(record: logging.LogRecord) -> bool:
    if (heard := getattr(_thread, "heard", None)) is not None:
        with contextlib.suppress(TypeError, ValueError):  # a plugin's faulty format
            heard.lines.append(record.getMessage())
    return True


def _diverted(request: Any, response: Any) -> int | None:
    last = response.request
    kept = (last.method, last.body) == (request.method, request.body) and (
        request.body or faults.is_same_place(request.url, last.url)
    )
    return response.history[-1].status_code if response.history and not kept else None
