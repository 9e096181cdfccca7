"""Silences for maintenance. They are a file in the state folder, so no socket can make one."""

from collections.abc import Iterable
from pathlib import Path

import structlog
from msgspec import Struct

from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.errors import reason
from emdr20d.host import small_files

log = structlog.get_logger()

NAMES = (*ALERTS, "daemon_restarted", "journal_reset", "too_many_files")
_CLOCK_TOLERANCE = 600.0


class _Saved(Struct):
    format: int = 1
    spans: dict[str, tuple[float, float]] = {}  # from and until, in Unix time


class Silences:
    def __init__(self, folder: str) -> None:
        self.path = Path(folder, "silence.json")
        self._known: tuple[object, _Saved] = None, _Saved()  # the file's signature, and contents

    def at(self, time: float) -> dict[str, float]:
        """The names that are silenced, and until when. A clock set far back ends them all."""
        spans = self._read().spans.items()
        return {name: end for name, (start, end) in spans if start - _CLOCK_TOLERANCE <= time < end}

    def set(self, names: Iterable[str], time: float, seconds: float) -> None:
        spans = self._read().spans | dict.fromkeys(names, (time, time + seconds))
        small_files.save(self.path, _Saved(spans={n: s for n, s in spans.items() if s[1] > time}))

    def _read(self) -> _Saved:
        try:
            status = self.path.stat()
        except OSError:
            return _Saved()
        if (signature := (status.st_ino, status.st_ctime_ns)) != self._known[0]:
            try:
                saved = small_files.load(self.path, _Saved)
            except (OSError, ValueError) as error:
                log.warning("nothing is silenced", file=self.path, reason=reason(error))
                saved = None
            self._known = signature, saved or _Saved()
        return self._known[1]
