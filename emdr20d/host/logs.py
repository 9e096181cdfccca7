"""Logs on standard error: readable on a terminal, and otherwise one JSON object a line.

The rule: no thread waits for the log. If the log's reader stops reading, lines are dropped and
counted.
"""

import contextlib
import logging
import os
import select
import sys
import threading
from collections import deque

import msgspec
import structlog
from structlog.typing import EventDict, Processor

from emdr20d.text import printable

LINES_HELD = 1000
_FLUSH_SECONDS = 0.5
_STANDARD_ERROR = 2


def configure(level: str = "info") -> None:
    """Send our own logs and those of libraries through one renderer."""
    common: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    structlog.configure(
        processors=[*common, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = _Handler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*common, structlog.stdlib.ExtraAdder()],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _as_text,
                # Tracebacks are plain text, since structured ones show local variables, which may
                # hold secrets.
                structlog.processors.format_exc_info,
                _for_terminal() if sys.stderr.isatty() else _as_json,
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("emdr20d").setLevel(level.upper())
    logging.captureWarnings(True)
    logging.raiseExceptions = False


def dropped() -> int:
    return sum(each.dropped for each in logging.root.handlers if isinstance(each, _Handler))


class _Handler(logging.Handler):
    """This handler queues lines, and only its own thread writes them.

    The thread avoids Python's buffered stderr. A blocked write would hold that buffer's lock, which
    Python needs in order to exit.
    """

    def __init__(self) -> None:
        super().__init__()
        self.dropped = 0
        self._lines: deque[bytes] = deque()
        self._changed = threading.Condition()
        threading.Thread(target=self._write_lines, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        line = f"{self.format(record)}\n".encode(errors="backslashreplace")
        with self._changed:
            if len(self._lines) >= LINES_HELD:
                self.dropped += 1
            else:
                self._lines.append(line)
                self._changed.notify_all()

    def flush(self) -> None:
        """Wait a short time for the queued lines to be written. Python calls this as it exits."""
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, _FLUSH_SECONDS)

    def _write_lines(self) -> None:
        reported = 0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
            written = _write(self._lines[0])
            with self._changed:
                self._lines.popleft()
                self.dropped += not written
                self._changed.notify_all()
            if written and not self._lines and (count := self.dropped - reported):
                reported += count
                structlog.get_logger().warning("log lines were dropped", lines=count)


def _write(line: bytes) -> bool:
    with contextlib.suppress(OSError):  # a closed pipe, or a full disk
        while line:
            try:
                line = line[os.write(_STANDARD_ERROR, line) :]
            except BlockingIOError:
                select.select([], [_STANDARD_ERROR], [])
    return not line


def _as_text(_logger: object, _method: str, entry: EventDict) -> EventDict:
    return {k: printable(v) if isinstance(v, str) else v for k, v in entry.items()}


def _as_json(_logger: object, _method: str, entry: EventDict) -> str:
    return msgspec.json.encode({"event": "", **entry}, enc_hook=str).decode()


def _for_terminal() -> Processor:
    return structlog.dev.ConsoleRenderer(
        sort_keys=False, exception_formatter=structlog.dev.plain_traceback
    )
