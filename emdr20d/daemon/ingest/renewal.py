"""When the watcher is replaced by a new one. No I/O; time is an argument.

A watcher can be deaf to part of the tree and never say so: a folder was unreadable when it began,
or a disk has been mounted below it. Whatever the cause, it shows as a write that only a rescan
found. Some shares never give events, so the tries become rarer.
"""

from collections.abc import Iterable

_PAUSE_SECONDS = 1.0, 60.0  # the least and the most between tries
_EVENT_SECONDS = 0.9  # for which an event may still be on its way


class Renewal:
    def __init__(self) -> None:
        self._begun_at = 0.0
        self._pause = _PAUSE_SECONDS[0] / 2
        self._unannounced: tuple[str, float] | None = None  # a file, and when its write was found

    def begin(self, now: float) -> None:
        self._begun_at, self._unannounced = now, None
        self._pause = min(2 * self._pause, _PAUSE_SECONDS[1])

    def found_by_rescan(self, path: str, now: float) -> None:
        self._unannounced = self._unannounced or (path, now)

    def heard(self, paths: Iterable[str]) -> None:
        if self._unannounced and self._unannounced[0] in paths:
            self._unannounced = None

    def hurry(self) -> None:
        """Something has been mended, so a try is worth making soon."""
        self._pause = _PAUSE_SECONDS[0]

    def is_due(self, alive: bool, now: float) -> bool:
        deaf = self._unannounced is not None and now - self._unannounced[1] >= _EVENT_SECONDS
        return (deaf or not alive) and now - self._begun_at >= self._pause
