"""The recent writes that gave no record, from which `data_unreadable` is judged. No I/O.

The rule: a bad write is forgotten when its own file can be read again, or when no more bad writes
have come for a while. A good record in another file says nothing about it, since two experiments
may take turns.
"""

from emdr20d.daemon.ingest.reports import BadWrite
from emdr20d.met.records import Problem

_MOST_KEPT = 8


class BadWrites:
    def __init__(self, keep_seconds: float) -> None:
        self.keep_seconds = keep_seconds
        # Files that are no MET files are kept apart, so that a busy log prolongs nothing else.
        self._of_foreign_files: list[BadWrite] = []
        self._of_other_files: list[BadWrite] = []

    def note(self, path: str, fault: Problem, now: float) -> None:
        """Keep the first of each minute, so that files that come in a heap are one write."""
        write = BadWrite(path, fault, now)
        self._forget_old(now)
        writes = self._of_foreign_files if write.is_foreign else self._of_other_files
        if not writes or writes[-1].at // 60 != now // 60:
            writes[:] = [*writes, write][-_MOST_KEPT:]

    def forget(self, path: str) -> None:
        for writes in self._of_foreign_files, self._of_other_files:
            writes[:] = [each for each in writes if each.path != path]

    def recent(self, now: float) -> list[BadWrite]:
        """Give the writes to foreign files and then the others, each oldest first."""
        self._forget_old(now)
        return self._of_foreign_files + self._of_other_files

    def _forget_old(self, now: float) -> None:
        for writes in self._of_foreign_files, self._of_other_files:
            if writes and now - writes[-1].at >= self.keep_seconds:
                writes.clear()
