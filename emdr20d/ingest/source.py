"""The radar's folder as a source of slices: what to look at, and in which order.

Appends to files that we are following come first. Other files wait until a scan is over, so that
they can be read oldest record first.
"""

import heapq
import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

from emdr20d.config.settings import Watch
from emdr20d.errors import reason
from emdr20d.ingest.names import Names
from emdr20d.ingest.slices import Cursor, Remark, Slice
from emdr20d.ingest.tail import Tail
from emdr20d.ingest.tree import Change, Finding, Listing, Tree, signature
from emdr20d.ingest.watcher import Watcher

STEPS_A_TURN = 100
IDLE_TAILS = 64
_REFUSED_RETRY_SECONDS = 600.0


class Source:
    def __init__(
        self,
        settings: Watch,
        first_start: float,
        saved_cursor: Callable[[str], Cursor | None],
        wake: Callable[[], None],
    ) -> None:
        self.fault: str | None = None  # why the folder is unavailable
        self._settings = settings
        self._oldest_wanted = first_start - settings.backfill_hours * 3600
        self._saved_cursor = saved_cursor
        self._wake = wake
        self._names = Names(settings.patterns)
        self._root = settings.directory
        self._identity: tuple[str, int, int] | None = None
        self._watcher: Watcher | None = None
        self._watched_at = 0.0
        self._unreadable: set[str] = set()
        self.start_over()

    def start_over(self) -> None:
        """Forget all but what the journal knows, as a restart would."""
        self._tree = Tree(self._root, self._names, self._settings.rescan_seconds)
        self._scan: Iterator[Finding] | None = None
        self._rescan_due = -math.inf
        self._stirred: set[str] = set()  # folders in which there were events
        self._tails: dict[str, Tail] = {}
        self._queue: list[tuple[bool, int, str]] = []  # not followed, time of next record, path
        self._waiting: dict[str, int] = {}  # the same paths, with their unread bytes
        self._later: dict[str, float] = {}
        self._told: deque[Slice] = deque()
        self._surveyed = False

    @property
    def behind(self) -> bool:
        """Whether there may be records that are written and not yet read."""
        return bool(self._waiting) or not self._surveyed

    @property
    def backlog(self) -> tuple[int, int]:
        """The files and bytes that are waiting. Any thread may ask."""
        sizes = [size for size in list(self._waiting.values()) if size]
        return len(sizes), sum(sizes)

    @property
    def due(self) -> float:
        if self._queue or self._scan or self._stirred or self._told:
            return -math.inf
        return min([self._rescan_due, *self._later.values()])

    def next_slice(self, now: float) -> Slice | None:
        """Do a bounded amount of work, which may give a slice."""
        for path in self._watcher.take() if self._watcher else ():
            if path and not path.endswith("/"):
                self._on_event(path)
            else:
                self._stirred.add(path)
        for path in [path for path, due in self._later.items() if due <= now]:
            del self._later[path]
            self._enqueue(path)

        followed_is_next = bool(self._queue) and not self._queue[0][0]
        if not followed_is_next or now - self._rescan_due > self._settings.rescan_seconds:
            self._look_around(now)
        if self._told:
            return self._told.popleft()
        if self._queue and (self._scan is None or not self._queue[0][0]):
            return self._read(heapq.heappop(self._queue)[2], now)
        return None

    def close(self) -> None:
        if self._watcher is not None:
            self._watcher.close()
        self._watcher = None

    def _look_around(self, now: float) -> None:
        if self._scan is None:
            if now < self._rescan_due and not self._stirred:
                return
            self._check_root(now)
            stirred, self._stirred = self._stirred, set()
            if self.fault is not None:
                self._rescan_due, self._surveyed = now + self._settings.rescan_seconds, True
                return
            self._scan = self._scanning(stirred, rescan=now >= self._rescan_due or "" in stirred)
        findings = list(islice(self._scan, STEPS_A_TURN))
        for finding in findings:
            if isinstance(finding, Change):
                self._on_change(finding)
            elif isinstance(finding, Listing):
                self._on_access(finding.path, finding.error)
        if len(findings) < STEPS_A_TURN:
            self._scan, self._surveyed = None, True
            if now >= self._rescan_due:
                self._rescan_due = now + self._settings.rescan_seconds

    def _scanning(self, stirred: set[str], rescan: bool) -> Iterator[Finding]:
        yield from self._tree.relist(stirred)
        if rescan:
            yield from self._tree.rescan(also=list(self._tails))

    def _check_root(self, now: float) -> None:
        """A root that is replaced, mounted over or linked elsewhere gives no event and no error."""
        root = os.path.realpath(self._settings.directory)
        try:
            status = os.stat(os.path.join(root, "."))
            os.scandir(root).close()
            identity, self.fault = (root, status.st_dev, status.st_ino), None
        except OSError as error:
            identity, self.fault = None, reason(error)
        if identity != self._identity:
            self._identity, self._root = identity, root
            self.close()
            self.start_over()
        if self._watcher is not None and not self._watcher.alive:
            pause = _REFUSED_RETRY_SECONDS if self._watcher.refused else 1.0
            if now - self._watched_at >= pause:
                self.close()
        if identity is not None and self._watcher is None:
            self._watcher, self._watched_at = Watcher(root, self._names, self._wake), now

    def _on_event(self, path: str) -> None:
        if path in self._tails:
            self._enqueue(path)
            return
        try:
            self._on_change(Change(path, os.stat(os.path.join(self._root, path))))
        except OSError:
            self._enqueue(path)

    def _on_change(self, change: Change) -> None:
        path, status, grown = change
        tail = self._tails.get(path)
        cursor = tail.cursor if tail else self._saved_cursor(path)
        if status is None:
            self._enqueue(path)
        elif cursor is None:
            if status.st_mtime >= self._oldest_wanted or grown:
                self._enqueue(path)
        elif cursor.settled_as != signature(status):
            self._enqueue(path)
        elif tail is None:
            self._keep(Tail(self._root, path, cursor)).rest(status)

    def _on_access(self, path: str, error: OSError | None) -> None:
        if error is None:
            self._unreadable.discard(path)
        elif path and path not in self._unreadable:  # the root has an alert of its own
            self._unreadable.add(path)
            remark = Remark("file_unreadable", f"cannot be read: {reason(error)}")
            self._told.append(Slice(path, remarks=[remark]))

    def _enqueue(self, path: str) -> None:
        if path not in self._waiting:
            tail = self._tail(path)
            if not tail.followed:
                tail.peek()
            self._waiting[path] = tail.unread
            heapq.heappush(self._queue, (not tail.followed, tail.next_time, path))

    def _read(self, path: str, now: float) -> Slice | None:
        try:
            return self._read_slice(path, now)
        finally:
            # Not before, or another thread would see a backlog come and go with each slice.
            if path not in self._tails or not self._tails[path].midway:
                del self._waiting[path]

    def _read_slice(self, path: str, now: float) -> Slice | None:
        self._later.pop(path, None)
        tail = self._tail(path)
        try:
            found = tail.read(now)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            self._tails.pop(path, None)
            self._on_access(path, None)
            return Slice(path, gone=True) if self._saved_cursor(path) else None
        except OSError as error:
            self._tails.pop(path, None)
            self._on_access(path, error)
            self._later[path] = now + self._settings.rescan_seconds
            return None
        self._on_access(path, None)
        if tail.midway:
            self._waiting[path] = tail.unread
            heapq.heappush(self._queue, (True, tail.next_time, path))
        elif tail.look_again is not None:
            self._later[path] = tail.look_again
        self._keep(tail)
        return found

    def _tail(self, path: str) -> Tail:
        return self._tails.get(path) or Tail(self._root, path, self._saved_cursor(path) or Cursor())

    def _keep(self, tail: Tail) -> Tail:
        """Hold on to the tails that are in use, and to those of the files changed last."""
        self._tails[tail.path] = tail
        if len(self._tails) > 2 * (IDLE_TAILS + len(self._later)):
            others = (t for t in self._tails.values() if t is not tail)
            idle = [t for t in others if not t.midway and t.path not in self._later]
            for stale in sorted(idle, key=lambda t: t.modified)[:-IDLE_TAILS]:
                del self._tails[stale.path]
        return tail
