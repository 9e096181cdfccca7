"""The root, which is the watched folder itself: whether it is there, and the file events from it.

A watcher can be deaf to part of the tree and never say so: a folder was unreadable when the watcher
began, or a disk has been mounted below the root. Whatever the cause, deafness shows as a write that
had no event, and the watcher is then replaced. Some shares never give events, so the pause between
two watchers grows.
"""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import structlog

from emdr20d.errors import reason
from emdr20d.host.files import Files, Kind, OpenFile, Watcher

log = structlog.get_logger()

_LEAST_PAUSE_SECONDS, _MOST_PAUSE_SECONDS = 1.0, 600.0  # between the starts of two watchers
_EVENT_SECONDS = 0.9  # for so long after a write, its event may still be on its way


class _Identity(NamedTuple):
    """What tells one folder from another that has taken its name."""

    resolved_path: str
    device: int
    inode: int


class _Write(NamedTuple):
    path: str
    found_at: float


class Root:
    def __init__(self, files: Files, directory: str, tell: Callable[[str], None]) -> None:
        """The watcher's thread calls `tell` with the path of each event."""
        self.directory = directory  # as the configuration names it
        self.prefix = os.path.join(directory, "")  # with links resolved, after the first check
        self.fault: str | None = None  # why the root is unavailable
        self.watcher: Watcher | None = None
        self._files = files
        self._tell = tell
        self._identity: _Identity | None = None
        self._first_ctime = 0.0  # of the root, when this identity was first seen
        self._pause_seconds = _LEAST_PAUSE_SECONDS
        self._may_renew_at = -math.inf
        self._write_without_event: _Write | None = None
        self._logged_refusal: str | None = None

    # The paths that these three take are from the root.

    def stat(self, path: str) -> os.stat_result:
        return self._files.stat(self.prefix + path)

    def list(self, folder: str) -> Iterator[tuple[str, Kind]]:
        """Yield each name in the folder, and what that name is."""
        return self._files.list(self.prefix + folder)

    def open(self, path: str) -> AbstractContextManager[OpenFile]:
        return self._files.open(self.prefix + path)

    def check(self, now: float) -> None:
        """Find out whether the root can be read, and make sure that a watcher is on it.

        A folder that is replaced, mounted over or linked elsewhere gives no event and no error. So
        the root's identity is compared at each check.
        """
        self.prefix = os.path.join(self._files.resolve(self.directory), "")
        try:
            status = self.stat(".")
            next(self.list(""), None)
            identity, self.fault = _Identity(self.prefix, status.st_dev, status.st_ino), None
        except OSError as error:
            identity, self.fault = None, self.explain(self.directory, error)
        if identity != self._identity:
            self.close()
            self._identity, self._pause_seconds = identity, _LEAST_PAUSE_SECONDS
            self._first_ctime = status.st_ctime if identity else 0.0
        if self.watcher is not None:
            self._close_if_deaf(self.watcher, now)
        if identity is not None and self.watcher is None:
            self._start_watcher(now)

    def explain(self, full_path: str, error: OSError) -> str:
        """Put an error into words. If permission was denied, say what shuts the daemon out."""
        shut_out = self._files.shut_out(full_path) if isinstance(error, PermissionError) else None
        return reason(error) + (f" ({shut_out})" if shut_out else "")

    def is_older_than(self, file: os.stat_result) -> bool:
        """Say whether a file came after the root was first seen, by the file system's own clock.

        The answer is no for a file on another disk, whose clock may differ.
        """
        is_same_disk = self._identity is not None and file.st_dev == self._identity.device
        return is_same_disk and file.st_ctime >= self._first_ctime

    def note_write_without_event(self, path: str, now: float) -> None:
        """Begin to doubt the watcher. The doubt ends if the write's event still comes."""
        self._write_without_event = self._write_without_event or _Write(path, now)

    def note_event(self, path: str) -> None:
        if self._write_without_event and self._write_without_event.path == path:
            self._write_without_event = None

    def close(self) -> None:
        if self.watcher is not None:
            self.watcher.close()
        self.watcher = None

    def _start_watcher(self, now: float) -> None:
        self.watcher = self._files.watch(self.prefix.rstrip("/") or "/", self._tell)
        self._write_without_event = None
        self._may_renew_at = now + self._pause_seconds
        self._pause_seconds = min(2 * self._pause_seconds, _MOST_PAUSE_SECONDS)

    def _close_if_deaf(self, watcher: Watcher, now: float) -> None:
        """Close a watcher that has missed a write or has died, once its pause is over."""
        if watcher.refusal not in (None, self._logged_refusal):
            self._logged_refusal = watcher.refusal
            log.warning("no file events; relying on the rescan", reason=watcher.refusal)
        write = self._write_without_event
        has_missed_a_write = write is not None and now - write.found_at >= _EVENT_SECONDS
        if (has_missed_a_write or not watcher.alive) and now >= self._may_renew_at:
            self.close()
