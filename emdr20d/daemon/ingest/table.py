"""The table of files: a row for each, and the order in which they are read. No I/O.

Paths are from the root. A folder's path ends with a slash, and the root's path is "".

The rule: the table's memory has a bound. The row of a file at rest is packed into a few bytes, and
a new file gets no row while the table holds `MOST_FILES`.
"""

import heapq
import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from emdr20d.daemon.ingest.packed import UNSEEN, is_at_rest, pack, unpack
from emdr20d.daemon.ingest.reports import FileCounts, FileOffset
from emdr20d.daemon.ingest.tail import Place, Row
from emdr20d.met.records import Problem

# So many of the files, and of the folders, that changed last are looked at in every rescan. They
# are counted apart, since a radar that writes many files may come back to an earlier folder.
HOT_FILES, HOT_FOLDERS = 16, 4

# The ranks in the queue. Within a rank, the file whose next record is the oldest comes first.
AT_ONCE = 0  # the radar's own file when no other waits, and files with no next record
CURRENT = 1  # the radar's own file, and files whose next record is as new as the radar's
ARCHIVE = 2


class Waiting(NamedTuple):
    """This file waits in the queue."""

    rank: int
    date: float  # of the file's next record
    path: str
    row: Row


def split(path: str) -> tuple[str, str]:
    """Split a path into its folder and its name in that folder."""
    cut = path.rfind("/", 0, -1) + 1
    return path[:cut], path[cut:]


def is_folder(path: str) -> bool:
    return not path or path[-1] == "/"


def is_shut(fault: Problem | None) -> bool:
    """Say whether the fault is that a file or folder cannot be opened or read."""
    return fault is not None and fault.kind == "unreadable"


class Missing:
    """This holds the offsets of files that have not been found yet, or have gone away.

    Each offset is held as the packed row that its file will get.
    """

    def __init__(self) -> None:
        self.count = 0
        self._folders: dict[str, dict[str, bytes]] = {}

    def keep(self, path: str, offset: FileOffset) -> None:
        folder, name = split(path)
        self._folders.setdefault(folder, {})[name] = pack(Row(offset=offset))
        self.count += 1

    def take(self, folder: str, name: str) -> bytes | None:
        """Remove and return the packed row of a file, if its offset is here."""
        rows = self._folders.get(folder)
        if rows is None or (packed := rows.pop(name, None)) is None:
            return None
        self.count -= 1
        if not rows:
            del self._folders[folder]
        return packed

    def forget(self, most: int) -> list[str]:
        """Drop up to so many offsets, and return the paths of their files."""
        paths: list[str] = []
        while self._folders and len(paths) < most:
            folder, rows = self._folders.popitem()
            paths.append(folder + rows.popitem()[0])
            if rows:
                self._folders[folder] = rows
        self.count -= len(paths)
        return paths


class Table:
    def __init__(self, saved: Iterable[tuple[str, FileOffset]]) -> None:
        """The table begins with no files, and with the offsets that the journal has saved."""
        self.counts = FileCounts()
        self.missing = Missing()
        for path, offset in saved:
            self.missing.keep(path, offset)
        self.hot: dict[str, float] = {}  # paths, with when each was last written
        self.backlog: dict[str, int] = {}  # the unread bytes of each file that waits to be read
        self._root = Row()
        self._folders: dict[str, dict[str, Row | bytes]] = {"": {}}  # each folder's rows, by name
        self._in_use: set[str] = set()  # the files whose rows were handed out in this step
        self._passed_over: dict[str, tuple[int, int]] = {}  # see `set_passed_over`
        self._links: dict[str, set[str]] = {}  # the paths of each folder's unfollowed links
        # These two are heaps. An entry is void once its row has another `place` or `due`.
        self._queue: list[tuple[Place, str]] = []
        self._timers: list[tuple[float, str]] = []

    def __len__(self) -> int:
        return self.counts.named + len(self._folders)

    def __contains__(self, path: str) -> bool:
        folder, name = split(path)
        return not path or name in self._folders.get(folder, ())

    def get(self, path: str) -> Row | None:
        """Give the path's row, if there is one. The row may be changed until `pack_rows`."""
        if not path:
            return self._root
        folder, name = split(path)
        row = self._folders.get(folder, {}).get(name)
        if isinstance(row, bytes):
            row = self._folders[folder][name] = unpack(row)
        if row is not None and not is_folder(path):
            self._in_use.add(path)
        return row

    def is_shut(self, path: str) -> bool:
        """Say whether the path is there, and could not be read at the last try."""
        return (row := self.get(path)) is not None and is_shut(row.fault)

    def pack_rows(self) -> None:
        """Pack the rows that `get` has handed out, if their files are at rest and not hot."""
        for folder, name in (split(path) for path in self._in_use if path not in self.hot):
            row = self._folders.get(folder, {}).get(name)
            if isinstance(row, Row) and is_at_rest(row):
                self._folders[folder][name] = pack(row)
        self._in_use.clear()

    def names_in(self, folder: str) -> Collection[str]:
        """Give the names in a folder, as a view that changes with the table."""
        return self._folders.get(folder, ())

    def add(self, folder: str, name: str) -> bool:
        """Give a name a row if it has none. Fail if its folder has no row, or the table is full."""
        if (rows := self._folders.get(folder)) is None:
            return False
        if name in rows:
            return True
        if is_folder(name):
            rows[name], self._folders[folder + name] = Row(), {}
            return True
        # A missing file keeps its room, so that a restart takes in the same files as before.
        packed = self.missing.take(folder, name)
        if packed is None and self.counts.room <= self.missing.count:
            return False
        rows[name] = packed or UNSEEN
        self.counts.named += 1
        return True

    def remove(self, path: str) -> None:
        """Remove a file, or a folder with all below it. Offsets are kept, in case files return."""
        for name in list(self.names_in(path)):
            self.remove(path + name)
        folder, name = split(path)
        if (entry := self._folders.get(folder, {}).pop(name, None)) is None:
            return
        row = _as_row(entry)
        self.set_fault(path, row, None)
        self.set_too_old(row, False)
        self.hot.pop(path, None)
        self.backlog.pop(path, None)
        if self._folders.pop(path, None) is not None:
            self.set_passed_over(path, other_names=0, left_out=0)
            self.set_links(path, set())
            return
        self.counts.named -= 1
        if row.offset != FileOffset():
            self.missing.keep(path, row.offset)

    def set_fault(self, path: str, row: Row, fault: Problem | None) -> None:
        change = is_shut(fault) - is_shut(row.fault)
        if is_folder(path):
            self.counts.unreadable_folders += change
        else:
            self.counts.unreadable += change
        row.fault = fault

    def set_too_old(self, row: Row, too_old: bool) -> None:
        self.counts.too_old += too_old - row.too_old
        row.too_old = too_old

    def set_passed_over(self, folder: str, other_names: int, left_out: int) -> None:
        """Count a folder's files that have no row: for their names, and for want of room."""
        other_names_before, left_out_before = self._passed_over.pop(folder, (0, 0))
        self.counts.other_names += other_names - other_names_before
        self.counts.left_out += left_out - left_out_before
        if other_names or left_out:
            self._passed_over[folder] = other_names, left_out

    def set_links(self, folder: str, paths: set[str]) -> set[str]:
        """Count a folder's links that are not followed, and return the new ones."""
        before = self._links.pop(folder, set())
        if paths:
            self._links[folder] = paths
        if paths != before:
            self.counts.links += len(paths) - len(before)
            self.counts.link_example = next(map(min, self._links.values()), None)
        return paths - before

    def reconsider_too_old(self) -> None:
        """Have each file that was left as too old judged anew at its next look."""
        for rows in self._folders.values():
            for name, entry in rows.items():
                if (row := _as_row(entry)).too_old:
                    row.size = -1
                    rows[name] = pack(row) if is_at_rest(row) else row

    def note_written(self, path: str, time: float) -> None:
        """Keep the path among the hot ones, if few others of its kind were written later."""
        is_hot = path in self.hot
        self.hot[path] = time
        if is_hot:
            return
        of_its_kind = [each for each in self.hot if is_folder(each) == is_folder(path)]
        if len(of_its_kind) > (HOT_FOLDERS if is_folder(path) else HOT_FILES):
            del self.hot[coldest := min(of_its_kind, key=self.hot.__getitem__)]
            self.get(coldest)  # which has the next `pack_rows` look at it

    def enqueue(self, path: str, row: Row, place: Place) -> None:
        """Put a file into the queue, or move the file to another place in the queue."""
        if place != row.place:
            row.place = place
            heapq.heappush(self._queue, (place, path))
        if (unread := row.size - row.offset.end) > 0 or place[0] != AT_ONCE:
            self.backlog[path] = max(unread, 0)

    def first_in_queue(self) -> Waiting | None:
        while self._queue:
            place, path = self._queue[0]
            if (row := self.get(path)) is not None and row.place == place:
                return Waiting(*place, path, row)
            heapq.heappop(self._queue)
        return None

    def dequeue(self, path: str, row: Row) -> None:
        row.place = None
        self.backlog.pop(path, None)

    def set_timer(self, path: str, row: Row) -> None:
        """Have `next_timer` name the file at `row.due`, unless that is never."""
        if row.due < math.inf:
            heapq.heappush(self._timers, (row.due, path))

    def next_timer(self) -> tuple[float, str]:
        """Give the earliest moment at which a file is due to be read, and that file's path."""
        while self._timers:
            due, path = self._timers[0]
            if (row := self.get(path)) is not None and row.due == due:
                return due, path
            heapq.heappop(self._timers)
        return math.inf, ""


def _as_row(entry: Row | bytes) -> Row:
    return unpack(entry) if isinstance(entry, bytes) else entry
