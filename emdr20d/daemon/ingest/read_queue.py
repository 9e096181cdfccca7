"""Which file is read next. No I/O; time is an argument.

Appends to files that are being followed come first. The rest are read oldest record first.
"""

import heapq
import math
from typing import NamedTuple


class Unread(NamedTuple):
    """A file that waits to be read. The order of the fields is the order of reading."""

    backlog: bool  # it is not just an append to a file that was read to its end
    next_time: int  # of its next record
    path: str
    size: int  # in bytes; 0 if not known


class ReadQueue:
    def __init__(self) -> None:
        self.backlog_files = self.backlog_bytes = 0
        self.postponed: dict[str, float] = {}  # paths, with when to look at each again
        self._heap: list[Unread] = []
        self._paths: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._heap)

    def __contains__(self, path: str) -> bool:
        return path in self._paths

    @property
    def append_is_next(self) -> bool:
        return bool(self._heap) and not self._heap[0].backlog

    @property
    def due(self) -> float:
        return -math.inf if self._heap else min(self.postponed.values(), default=math.inf)

    def add(self, unread: Unread) -> None:
        heapq.heappush(self._heap, unread)
        self._paths.add(unread.path)
        self.postponed.pop(unread.path, None)
        self.backlog_files += bool(unread.size)
        self.backlog_bytes += unread.size

    def pop(self) -> str:
        unread = heapq.heappop(self._heap)
        self._paths.remove(unread.path)
        self.backlog_files -= bool(unread.size)
        self.backlog_bytes -= unread.size
        return unread.path

    def come_due(self, now: float) -> list[str]:
        return [path for path, due in self.postponed.items() if due <= now]
