"""Keeping the events within their age, their size and their disk, a little at a time.

The rule: the limits are for the events and the WAL. Digests can never be pruned, so they have room
of their own, and never take that of the events.

The radar's raw files matter more than our copy of them, so the journal gives way before a disk is
full. On a full one SQLite cannot even delete, so the WAL's file is made longer than it need be.
"""

import contextlib
import math
import os
from collections.abc import Callable

from emdr20d.config import settings
from emdr20d.daemon.journal.database import PAGE_SIZE, FullError, translated, writing
from emdr20d.daemon.journal.writer import Journal, size_of
from emdr20d.host.disks import Space
from emdr20d.text import size

_MIB = 1 << 20
# Each is also at most a tenth of the disk.
_LEFT_FREE = 1024 * _MIB
_ALWAYS_ALLOWED = 32 * _MIB  # a day
_BLOCKS_A_STEP = 64
_CAREFUL_SECONDS = 60.0  # for which the WAL is kept short, after a write found no room


class Retention:
    def __init__(
        self, journal: Journal, limits: settings.Journal, space: Callable[[str], Space | None]
    ) -> None:
        self._space = space
        self._journal = journal
        self._keep_seconds = limits.keep_days * 86_400
        self._most = int(min(limits.max_mib, 2.0**40) * _MIB)
        self._counted_through = self._counted = 0  # a seq, and the bytes of the events up to it
        self._checkpointed = self._pruned = 0  # `journal.written` when each was last done
        self._full_at = -math.inf
        self._squeezed = self._told = False  # events have been pruned for want of room
        self.due = self._routine_at = -math.inf
        self._share_out(others=0)
        with contextlib.suppress(FullError):  # before a commit takes the last room to prune in
            while not self._reserve() and self._tidy():
                pass

    @property
    def events_kept(self) -> int:
        """So many of the newest are surely not pruned for their size."""
        return self._events_room // 4096

    def step(self, now: float, busy: bool) -> None:
        """Do what is due. While `busy`, only what cannot wait."""
        journal, busy = self._journal, busy and now - self._full_at > _CAREFUL_SECONDS
        is_time = now >= min(self.due, self._routine_at)
        try:
            if is_time or journal.written - self._pruned > self._usual_wal:
                # The routine needs no turn of its own, since each rescan brings one.
                self._routine_at = now + min(max(self._keep_seconds / 4, 0.1), 10.0)
                self._pruned, self.due = journal.written, math.inf
                journal.check_in_place()
                if self._tidy():
                    self.due = now
                # The WAL's file is kept if it fits: writing over it is quicker than extending it.
                if not busy and size_of(f"{journal.path}-wal") > 1.5 * self._longest_wal:
                    self._checkpoint("TRUNCATE")
                self._reserve()
            longest = self._longest_wal if busy else self._usual_wal
            if journal.written - self._checkpointed > longest:
                self._checkpoint()
        except FullError:
            self._full_at = now
            self._make_room()

    def note_full(self, now: float) -> None:
        """A commit found no room. The next step does all that it can about that."""
        self._full_at = self.due = now
        self._checkpointed = -self._most

    def take_news(self) -> str | None:
        """Once in a run, that the journal keeps less than it was asked to."""
        if self._told or not self._squeezed:
            return None
        self._told = True
        return (
            f"the journal's disk is short of room, so old events are pruned early; "
            f"the journal now takes {size(self._journal.size())}"
        )

    def _share_out(self, others: int) -> None:
        """Set the limits, given the bytes that the other tables take."""
        total = self._free = self._most
        if disk := self._space(str(self._journal.path.parent)):
            tenth, self._free = disk.total_bytes // 10, disk.free_bytes
            room = self._journal.size() - others + disk.free_bytes - min(_LEFT_FREE, tenth)
            total = min(total, max(room, min(_ALWAYS_ALLOWED, tenth)))
        self._is_short = total < self._most
        # The WAL may grow through a backlog, since copying it costs as much as writing it did.
        self._usual_wal, self._longest_wal = min(_MIB, total // 32), min(32 * _MIB, total // 8)
        self._events_room = total - 2 * self._longest_wal

    def _tidy(self) -> bool:
        """True if there may be more to do."""
        self._share_out(others := 0)
        more = False
        if (used := self._used()) > self._events_room:  # or they fit, and need not be read
            blocks = self._journal.blocks(self._counted_through, 4 * _BLOCKS_A_STEP)
            for last_seq, _, length in blocks:
                self._counted_through, self._counted = last_seq, self._counted + length
            more = len(blocks) == 4 * _BLOCKS_A_STEP  # a count that is not done only prunes less
            self._share_out(others := max(used - self._counted, 0))
        limit = self._events_room + others
        if used > limit or any(self._is_expired(age) for _, age, _ in self._journal.blocks(0, 1)):
            more |= self._prune(limit, for_room=self._is_short)
        a_step = max(min(self._usual_wal // 2, self._free // 4), 4 * PAGE_SIZE)
        if self._shrink(limit + self._usual_wal, a_step):  # the next writes need that much
            self._checkpoint()
            return True
        return more

    def _reserve(self) -> bool:
        """Have the disk promise the WAL room for its usual length, and for `_make_room`."""
        wal, length = f"{self._journal.path}-wal", 4 * self._usual_wal
        if size_of(wal) < length:
            with contextlib.suppress(OSError), open(wal, "r+b") as file:  # SQLite locks other files
                os.posix_fallocate(file.fileno(), 0, length)
        return size_of(wal) >= length

    def _make_room(self) -> None:
        """For a limit that came at once, or that the disk does not show, as with a quota.

        The WAL can be written over only once it has been copied into the main file. If that file
        cannot grow, the journal must first be made to fit into it.
        """
        with contextlib.suppress(FullError):
            return self._checkpoint()
        length = size_of(self._journal.path)
        if (limit := length - self._usual_wal) >= _MIB:  # or there is too little to gain
            while self._prune(limit, for_room=True) or self._shrink(length, _MIB):
                pass
        return self._checkpoint()

    def _checkpoint(self, mode: str = "PASSIVE") -> None:
        self._checkpointed = self._journal.written
        self._pragma(f"wal_checkpoint({mode})")

    def _prune(self, limit: int, for_room: bool) -> bool:
        journal, excess = self._journal, self._used() - limit
        through, early, counted = None, False, self._counted
        for last_seq, age, length in journal.blocks(0, _BLOCKS_A_STEP):
            expired = self._is_expired(age)
            if not expired and (excess <= 0 or last_seq == journal.last_seq):
                break
            through, excess, early = last_seq, excess - length, not expired
            counted -= length if last_seq <= self._counted_through else 0
        if through is not None:
            journal.drop_through(through)
            self._counted = counted
            self._squeezed |= early and for_room
        return through is not None

    def _is_expired(self, age: float) -> bool:
        return self._journal.age - age > self._keep_seconds

    def _shrink(self, limit: int, most: int) -> bool:
        """Give free pages back to the disk while the file is over `limit`, up to `most` bytes."""
        surplus = self._pragma("page_count") - limit // PAGE_SIZE
        if (pages := min(surplus, self._pragma("freelist_count"), most // PAGE_SIZE)) > 0:
            with writing(database := self._journal.database):
                for _ in range(pages):  # Python runs only the first step of a longer one
                    database.execute("PRAGMA incremental_vacuum(1)").fetchall()
        return pages > 0

    def _used(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * PAGE_SIZE

    def _pragma(self, name: str) -> int:
        with translated():
            return int(self._journal.database.execute(f"PRAGMA {name}").fetchall()[0][0])
