"""The radar's folder as a source of slices.

File events and scans put files in the queue, and each call reads a chunk of one. A backlog waits
until a scan is over, so that it can be read oldest record first.
"""

import math
import os
from collections import deque
from collections.abc import Callable

from emdr20d.config.settings import Watch
from emdr20d.daemon.ingest.read_queue import ReadQueue
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.scanner import Scanner
from emdr20d.daemon.ingest.slices import FileNotice, FileOffset, Slice
from emdr20d.daemon.ingest.tail import Tail
from emdr20d.daemon.ingest.tree import Change, Listing, Tree, signature
from emdr20d.errors import reason
from emdr20d.met.names import Names

IDLE_TAILS = 64


class Source:
    def __init__(
        self,
        settings: Watch,
        first_start: float,
        saved_offset: Callable[[str], FileOffset | None],
        wake: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._oldest_wanted = first_start - settings.backfill_hours * 3600
        self._saved_offset = saved_offset
        self._names = Names(settings.patterns)
        self.root = Root(settings.directory, self._names, wake)
        self._unreadable: set[str] = set()
        self.start_over()

    def start_over(self) -> None:
        """Forget all but what the journal knows, as a restart would."""
        seconds = self._settings.rescan_seconds
        self._scanner = Scanner(Tree(self.root.path, self._names, seconds), seconds)
        self.queue = ReadQueue()
        self._tails: dict[str, Tail] = {}
        self._notices: deque[Slice] = deque()

    @property
    def behind(self) -> bool:
        """Whether there may be records that are written and not yet read."""
        return bool(self.queue) or not self._scanner.surveyed

    @property
    def due(self) -> float:
        return -math.inf if self._notices else min(self.queue.due, self._scanner.due)

    def next_slice(self, now: float) -> Slice | None:
        """Do a bounded amount of work, which may give a slice."""
        for path in self.root.changed_paths():
            self._on_event(path)
        for path in self.queue.come_due(now):
            self._enqueue(path)
        if not self.queue.append_is_next or self._scanner.is_overdue(now):
            self._scan(now)
        if self._notices:
            return self._notices.popleft()
        if self.queue.append_is_next or (self.queue and not self._scanner.scanning):
            return self._read(self.queue.pop(), now)
        return None

    def close(self) -> None:
        self.root.close()

    def _scan(self, now: float) -> None:
        if now < self._scanner.due:
            return
        if not self._scanner.scanning:
            if self.root.check(now):
                self.start_over()
            if self.root.fault is None:
                self._scanner.begin(self._tails, now)
        for result in self._scanner.step(now):
            if isinstance(result, Change):
                self._on_change(result)
            elif isinstance(result, Listing):
                self._on_access(result.path, result.error)

    def _on_event(self, path: str) -> None:
        if not path or path.endswith("/"):
            self._scanner.changed_folders.add(path)
        elif path in self._tails:
            self._enqueue(path)
        else:
            try:
                self._on_change(Change(path, os.stat(os.path.join(self.root.path, path))))
            except OSError:
                self._enqueue(path)

    def _on_change(self, change: Change) -> None:
        path, status, grown = change
        tail = self._tails.get(path)
        offset = tail.offset if tail else self._saved_offset(path)
        if status is None:
            self._enqueue(path)
        elif offset is None:
            if status.st_mtime >= self._oldest_wanted or grown:
                self._enqueue(path)
        elif offset.settled_as != signature(status):
            self._enqueue(path)
        elif tail is None:
            tail = Tail(self.root.path, path, offset)
            tail.followed, tail.modified = True, status.st_mtime
            self._keep(tail)

    def _on_access(self, path: str, error: OSError | None) -> None:
        if error is None:
            self._unreadable.discard(path)
        elif path and path not in self._unreadable:  # the root has an alert of its own
            self._unreadable.add(path)
            notice = FileNotice("file_unreadable", f"cannot be read: {reason(error)}")
            self._notices.append(Slice(path, notices=[notice]))

    def _enqueue(self, path: str) -> None:
        if path not in self.queue:
            self.queue.add(self._tail(path).unread())

    def _read(self, path: str, now: float) -> Slice | None:
        tail = self._tail(path)
        try:
            found = tail.read(now)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            self._tails.pop(path, None)
            self._on_access(path, None)
            return Slice(path, gone=True) if self._saved_offset(path) else None
        except OSError as error:
            self._tails.pop(path, None)
            self._on_access(path, error)
            self.queue.postponed[path] = now + self._settings.rescan_seconds
            return None
        self._on_access(path, None)
        if tail.midway:
            self.queue.add(tail.unread())
        elif tail.look_again is not None:
            self.queue.postponed[path] = tail.look_again
        self._keep(tail)
        return found

    def _tail(self, path: str) -> Tail:
        if tail := self._tails.get(path):
            return tail
        return Tail(self.root.path, path, self._saved_offset(path) or FileOffset())

    def _keep(self, tail: Tail) -> None:
        """Hold on to the tails that are in use, and to those of the files changed last."""
        self._tails[tail.path], postponed = tail, self.queue.postponed
        if len(self._tails) > 2 * (IDLE_TAILS + len(postponed)):
            others = (t for t in self._tails.values() if t is not tail)
            idle = [t for t in others if not t.midway and t.path not in postponed]
            for stale in sorted(idle, key=lambda t: t.modified)[:-IDLE_TAILS]:
                del self._tails[stale.path]
