"""The recent writes that gave no record, from which `data_unreadable` is judged. No I/O.

The rule: a bad write is forgotten when its own file can be read again, or when it has grown old. A
good record in another file says nothing about it, since two experiments may take turns.
"""

from emdr20d.daemon.ingest.reports import BadWrite
from emdr20d.met.records import Problem

_MOST_KEPT = 64


class BadWrites:
    def __init__(self, keep_seconds: float) -> None:
        self.keep_seconds = keep_seconds
        self._writes: dict[tuple[int, bool], BadWrite] = {}

    def note(self, path: str, fault: Problem, now: float) -> None:
        """Keep the first of each minute, so that a heap of files that come together is one write.

        Files that are no MET files are counted apart, so that a busy log hides nothing.
        """
        write = BadWrite(path, fault, now)
        self._writes.setdefault((int(now // 60), write.is_foreign), write)
        if len(self._writes) > _MOST_KEPT:
            del self._writes[next(iter(self._writes))]

    def forget(self, path: str) -> None:
        if self._writes:
            self._writes = {key: each for key, each in self._writes.items() if each.path != path}

    def recent(self, now: float) -> list[BadWrite]:
        """Give them oldest first."""
        return [each for each in self._writes.values() if now - each.at < self.keep_seconds]
