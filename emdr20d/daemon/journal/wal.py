"""SQLite's write-ahead log (WAL): its checkpoints, and the length of its file.

The rule: the WAL's file is made longer than it need be. Even a delete is first written to the WAL,
so on a full disk nothing could be pruned without that spare room.
"""

import contextlib
import os

from emdr20d.daemon.journal.budget import Budget
from emdr20d.daemon.journal.database import pragma
from emdr20d.daemon.journal.writer import Journal, size_of


class Wal:
    def __init__(self, journal: Journal, budget: Budget) -> None:
        self._journal = journal
        self._budget = budget
        self._path = f"{journal.path}-wal"
        self._written_at_checkpoint = 0  # the value of `journal.written` then

    def checkpoint(self, mode: str = "PASSIVE") -> None:
        """Copy the WAL into the main file, so that SQLite can write over the WAL."""
        self._written_at_checkpoint = self._journal.written
        pragma(self._journal.database, f"wal_checkpoint({mode})")

    def checkpoint_if_due(self, busy: bool) -> None:
        """Checkpoint if enough has been written. A busy daemon lets the WAL grow longer first."""
        limit = self._budget.longest_wal_bytes if busy else self._budget.usual_wal_bytes
        if self._journal.written - self._written_at_checkpoint > limit:
            self.checkpoint()

    def make_checkpoint_due(self) -> None:
        self._written_at_checkpoint = -self._budget.configured_bytes

    def truncate_if_too_long(self) -> None:
        """Empty an oversized file. One that fits stays: writing over it beats extending it."""
        if size_of(self._path) > 1.5 * self._budget.longest_wal_bytes:
            self.checkpoint("TRUNCATE")

    def reserve_room(self) -> bool:
        """Allocate room for the usual writes and for pruning. Return whether the WAL has it."""
        length = 4 * self._budget.usual_wal_bytes
        if size_of(self._path) < length:
            # Closing a file drops the process's locks on that file, but SQLite has none on the WAL.
            with contextlib.suppress(OSError), open(self._path, "r+b") as file:
                os.posix_fallocate(file.fileno(), 0, length)
        return size_of(self._path) >= length
