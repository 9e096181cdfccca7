"""The recent writes that gave no record, from which `data_unreadable` is judged. No I/O.

The rule: a bad write is forgotten when its own file can be read again, or when no more bad writes
of its kind have come for a while. A good record in another file says nothing about it, since two
experiments may take turns.
"""

from collections import Counter
from collections.abc import Callable

from emdr20d.daemon.ingest.reports import BadWrite
from emdr20d.met.records import Problem

# What was written to a shut file or folder is certainly unread, so it is remembered for long.
SHUT_SECONDS = 86_400.0
_MOST_KEPT = 8


class BadWrites:
    def __init__(self, keep_seconds: float, is_still_shut: Callable[[str], bool]) -> None:
        self.keep_seconds = keep_seconds
        self._is_still_shut = is_still_shut
        # The kinds are kept apart, so that a busy log prolongs nothing else.
        self._foreign: list[BadWrite] = []
        self._damaged: list[BadWrite] = []
        self._shut: list[BadWrite] = []

    def note(self, path: str, fault: Problem, now: float) -> None:
        """Keep the first of each minute, so that files that come in a heap are one write."""
        write = BadWrite(path, fault, now)
        self._forget_old(now)
        kind = self._shut if write.is_shut else self._foreign if write.is_foreign else self._damaged
        paths = {each.path for each in kind}
        if not kind or kind[-1].at // 60 != now // 60:
            if len(kind) == _MOST_KEPT:
                _make_room(kind)
            kind.append(write)
        elif path not in paths and len(paths) < len(kind):
            _make_room(kind)
            kind.append(write)

    def forget(self, path: str) -> None:
        for kind in self._foreign, self._damaged, self._shut:
            kind[:] = [each for each in kind if each.path != path]

    def recent(self, now: float) -> list[BadWrite]:
        """Give the writes to foreign, damaged and then shut files, each oldest first."""
        self._forget_old(now)
        return self._foreign + self._damaged + self._shut

    def _forget_old(self, now: float) -> None:
        self._shut[:] = [each for each in self._shut if self._is_still_shut(each.path)]
        for kind in self._foreign, self._damaged, self._shut:
            seconds = SHUT_SECONDS if kind is self._shut else self.keep_seconds
            if kind and now - kind[-1].at >= seconds:
                kind.clear()


def _make_room(writes: list[BadWrite]) -> None:
    """Drop the oldest write of the file that has the most.

    So each of several bad files keeps a place, and mending one does not clear them all.
    """
    [(path, _)] = Counter(each.path for each in writes).most_common(1)
    writes.remove(next(each for each in writes if each.path == path))
