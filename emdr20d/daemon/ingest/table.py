"""The table of files: a row for each, and the order in which they are read. No I/O.

Paths are from the root. A folder's ends with a slash, and the root's is "".
"""

import heapq
import math
from collections.abc import Iterator

from emdr20d.daemon.ingest.reports import FileCounts, FileOffset
from emdr20d.daemon.ingest.tail import Place, Row
from emdr20d.met.records import Problem

HOT = 16  # so many of the files and folders that changed last are looked at in every rescan

# The ranks in the queue. Within each, the file whose next record is the oldest comes first.
AT_ONCE, CURRENT, ARCHIVE = range(3)


def split(path: str) -> tuple[str, str]:
    """A path's folder, and its name in that folder."""
    cut = path.rfind("/", 0, -1) + 1
    return path[:cut], path[cut:]


def is_folder(path: str) -> bool:
    return not path or path[-1] == "/"


class Table:
    def __init__(self, saved: dict[str, FileOffset]) -> None:
        self.counts = FileCounts()
        self.missing = saved  # the offsets of files that have no row now
        self.hot: dict[str, float] = {}  # paths, with when each was last written
        self.backlog: dict[str, int] = {}  # the unread bytes of each file that waits to be read
        self._root = Row()
        self._folders: dict[str, dict[str, Row]] = {"": {}}
        self._other_names: dict[str, int] = {}  # for each folder that has any
        self._queue: list[tuple[Place, str]] = []  # an entry counts while its row agrees with it
        self._later: list[tuple[float, str]] = []  # the same

    def __len__(self) -> int:
        return self.counts.named + len(self._folders)

    def get(self, path: str) -> Row | None:
        folder, name = split(path)
        return self._folders.get(folder, {}).get(name) if path else self._root

    def names_in(self, folder: str) -> set[str]:
        return set(self._folders.get(folder, ()))

    def add(self, path: str) -> Row | None:
        """The row, which may be new. None if its folder has none."""
        folder, name = split(path)
        if (row := self.get(path)) is not None or folder not in self._folders:
            return row
        row = self._folders[folder][name] = Row()
        if is_folder(path):
            self._folders[path] = {}
        else:
            self.counts.named += 1
            row.offset = self.missing.pop(path, row.offset)
        return row

    def remove(self, path: str) -> None:
        for name in self.names_in(path):
            self.remove(path + name)
        folder, name = split(path)
        if (row := self._folders.get(folder, {}).pop(name, None)) is None:
            return
        self.set_fault(row, None)
        self.set_too_old(row, False)
        self.hot.pop(path, None)
        self.backlog.pop(path, None)
        if self._folders.pop(path, None) is not None:
            self.set_other_names(path, 0)
            return
        self.counts.named -= 1
        if row.offset != FileOffset():
            self.missing[path] = row.offset

    def set_fault(self, row: Row, fault: Problem | None) -> None:
        self.counts.unreadable += is_shut(fault) - is_shut(row.fault)
        row.fault = fault

    def set_too_old(self, row: Row, too_old: bool) -> None:
        self.counts.too_old += too_old - row.too_old
        row.too_old = too_old

    def set_other_names(self, folder: str, count: int) -> None:
        self.counts.other_names += count - self._other_names.pop(folder, 0)
        if count:
            self._other_names[folder] = count

    def rows(self) -> Iterator[Row]:
        return (row for rows in self._folders.values() for row in rows.values())

    def note_written(self, path: str, time: float) -> None:
        self.hot[path] = time
        if len(self.hot) > HOT:
            del self.hot[min(self.hot, key=self.hot.__getitem__)]

    def enqueue(self, path: str, row: Row, place: Place) -> None:
        if place != row.place:
            row.place = place
            heapq.heappush(self._queue, (place, path))
        if (unread := row.size - row.offset.end) > 0 or place[0] != AT_ONCE:
            self.backlog[path] = max(unread, 0)

    def first(self) -> tuple[Place, str, Row] | None:
        while self._queue:
            place, path = self._queue[0]
            if (row := self.get(path)) is not None and row.place == place:
                return place, path, row
            heapq.heappop(self._queue)
        return None

    def dequeue(self, path: str, row: Row) -> None:
        row.place = None
        self.backlog.pop(path, None)

    def postpone(self, path: str, row: Row) -> None:
        if row.due < math.inf:
            heapq.heappush(self._later, (row.due, path))

    def next_due(self) -> tuple[float, str]:
        while self._later:
            due, path = self._later[0]
            if (row := self.get(path)) is not None and row.due == due:
                return due, path
            heapq.heappop(self._later)
        return math.inf, ""


def is_shut(fault: Problem | None) -> bool:
    return fault is not None and fault.kind == "unreadable"
