"""Keeping the journal within its age and size, a little at a time."""

from emdr20d.config import settings
from emdr20d.daemon.journal.database import translated
from emdr20d.daemon.journal.writer import Journal, size_of

_MIB = 1 << 20
_BLOCKS_A_STEP = 64
_PAGES_A_STEP = 1024


class Retention:
    def __init__(self, journal: Journal, limits: settings.Journal) -> None:
        self._journal = journal
        self._keep_seconds = limits.keep_days * 86_400
        most = int(min(limits.max_mib, 2.0**40) * _MIB)
        # The WAL counts towards the limit. It may grow through a backlog, since copying it into
        # the main file costs as much as writing it did, and is otherwise kept short.
        self._longest_wal = min(32 * _MIB, most // 8)
        self._usual_wal = min(_MIB, most // 32)
        self._main_limit = most - 2 * self._longest_wal
        self._checkpointed = self._pruned = 0  # `journal.written` when each was last done
        self.due = float("-inf")

    def step(self, now: float, busy: bool) -> None:
        """Do what is due. While `busy`, only what cannot wait."""
        journal = self._journal
        if now >= self.due or journal.written - self._pruned > self._usual_wal:
            self.due = now + min(max(self._keep_seconds / 4, 0.1), 10.0)
            self._pruned = journal.written
            journal.check_in_place()
            if self._prune() or self._shrink():
                self.due = now
            # The WAL's file is kept if it fits: writing over it is quicker than extending it.
            if not busy and size_of(f"{journal.path}-wal") > 1.5 * self._longest_wal:
                self._checkpoint("TRUNCATE")
        if journal.written - self._checkpointed > (self._longest_wal if busy else self._usual_wal):
            self._checkpoint("PASSIVE")

    def _checkpoint(self, mode: str) -> None:
        self._checkpointed = self._journal.written
        self._pragma(f"wal_checkpoint({mode})")

    def _prune(self) -> bool:
        journal = self._journal
        pages = self._pragma("page_count") - self._pragma("freelist_count")
        excess = pages * self._pragma("page_size") - self._main_limit
        with translated():
            oldest = journal.database.execute(
                "SELECT last_seq, age, length(topics) + length(bodies) FROM blocks "
                "ORDER BY last_seq LIMIT ?",
                (_BLOCKS_A_STEP,),
            ).fetchall()
        through = None
        for last_seq, age, size in oldest:
            expired = journal.age - age > self._keep_seconds
            if not expired and (excess <= 0 or last_seq == journal.last_seq):
                break
            through, excess = last_seq, excess - size
        if through is not None:
            journal.drop_through(through)
        return through is not None

    def _shrink(self) -> bool:
        """Give free pages back to the disk if the file is over its limit, as when that is cut."""
        allowed = self._main_limit + self._usual_wal  # the next writes will use that much again
        surplus = self._pragma("page_count") - allowed // self._pragma("page_size")
        pages = min(surplus, self._pragma("freelist_count"), _PAGES_A_STEP)
        if pages > 0:
            with translated():
                self._journal.database.executescript(f"PRAGMA incremental_vacuum({pages})")
            self._checkpoint("PASSIVE")
        return pages > 0

    def _pragma(self, name: str) -> int:
        with translated():
            return int(self._journal.database.execute(f"PRAGMA {name}").fetchall()[0][0])
