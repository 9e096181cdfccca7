"""Logs on standard error: readable on a terminal, and otherwise one JSON object a line."""

import logging
import sys

import msgspec
import structlog
from structlog.typing import EventDict, Processor

from emdr20d.text import printable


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
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*common, structlog.stdlib.ExtraAdder()],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _as_text,
                # As plain text: structured tracebacks show local variables, and so secrets.
                structlog.processors.format_exc_info,
                _for_terminal() if sys.stderr.isatty() else _as_json,
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("emdr20d").setLevel(level.upper())
    logging.raiseExceptions = False  # a log on a full disk is no reason for a traceback


def _as_text(_logger: object, _method: str, entry: EventDict) -> EventDict:
    return {k: printable(v) if isinstance(v, str) else v for k, v in entry.items()}


def _as_json(_logger: object, _method: str, entry: EventDict) -> str:
    return msgspec.json.encode({"event": "", **entry}, enc_hook=str).decode()


def _for_terminal() -> Processor:
    return structlog.dev.ConsoleRenderer(
        sort_keys=False, exception_formatter=structlog.dev.plain_traceback
    )
