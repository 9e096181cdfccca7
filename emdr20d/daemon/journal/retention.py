"""Keeping the events within their age, their size and their disk.

The rule: the work is done a little at a time, between commits. This file says when. `Budget` sets
the limits, `Pruner` deletes the oldest events, and `Wal` looks after SQLite's log.
"""

import contextlib
import math
from collections.abc import Callable

from emdr20d.config import settings
from emdr20d.daemon.journal.budget import MIB, Budget
from emdr20d.daemon.journal.database import PAGE_SIZE, FullError
from emdr20d.daemon.journal.pruner import Pruner
from emdr20d.daemon.journal.wal import Wal
from emdr20d.daemon.journal.writer import Journal, size_of
from emdr20d.host.disks import Space
from emdr20d.text import size

_AMPLE_BYTES_AN_EVENT = 4096
_CAREFUL_SECONDS = 60.0  # after a write found no room, the WAL is kept short for this long


class Retention:
    def __init__(
        self, journal: Journal, limits: settings.Journal, space: Callable[[str], Space | None]
    ) -> None:
        keep_seconds = limits.keep_days * 86_400
        self._journal = journal
        self._budget = Budget(journal, limits.max_mib, space)
        self._pruner = Pruner(journal, keep_seconds)
        self._wal = Wal(journal, self._budget)
        self._routine_seconds = min(max(keep_seconds / 4, 0.1), 10.0)

        self.due = -math.inf  # when the loop must turn, for work that is unfinished
        self._next_routine_at = -math.inf  # never wakes the loop, since each rescan does
        self._written_at_routine = 0  # the value of `journal.written` at the last routine
        self._last_full_at = -math.inf
        self._has_told_of_short_disk = False

        # Reserve the WAL's room now, before a commit can take the last room that pruning needs.
        with contextlib.suppress(FullError):
            while not self._wal.reserve_room() and self._tidy():
                pass

    @property
    def events_kept(self) -> int:
        """At least this many of the newest events fit within the size limit."""
        return self._budget.events_bytes // _AMPLE_BYTES_AN_EVENT

    def step(self, now: float, busy: bool) -> None:
        """Do the work that is due. A daemon that is busy with a backlog puts off what can wait."""
        may_put_off = busy and now - self._last_full_at > _CAREFUL_SECONDS
        try:
            if self._is_routine_due(now):
                self._do_routine(now, may_put_off)
            self._wal.checkpoint_if_due(may_put_off)
        except FullError:
            self._last_full_at = now
            self._recover_from_full_disk()

    def note_full(self, now: float) -> None:
        """Have the next step prune and checkpoint, because a commit has found no room."""
        self._last_full_at = self.due = now
        self._wal.make_checkpoint_due()

    def take_news(self) -> str | None:
        """Return a message, once in a run, when a short disk has made the journal prune early."""
        if self._has_told_of_short_disk or not self._pruner.has_pruned_for_disk:
            return None
        self._has_told_of_short_disk = True
        return (
            f"the journal's disk is short of room, so old events are pruned early; "
            f"the journal now takes {size(self._journal.size())}"
        )

    def _is_routine_due(self, now: float) -> bool:
        written_since = self._journal.written - self._written_at_routine
        is_time = now >= min(self.due, self._next_routine_at)
        return is_time or written_since > self._budget.usual_wal_bytes

    def _do_routine(self, now: float, may_put_off: bool) -> None:
        self._next_routine_at = now + self._routine_seconds
        self._written_at_routine = self._journal.written
        self.due = math.inf
        self._journal.check_in_place()
        if self._tidy():
            self.due = now
        if not may_put_off:
            self._wal.truncate_if_too_long()
        self._wal.reserve_room()

    def _tidy(self) -> bool:
        """Prune a little, and shrink the file a little. Return whether there may be more to do."""
        budget, pruner = self._budget, self._pruner
        other_tables_bytes, is_still_counting = 0, False
        budget.update(other_tables_bytes)
        # If all tables together fit into the events' room, the events need not be counted.
        if (used_bytes := pruner.used_bytes()) > budget.events_bytes:
            # Uncounted events pass for other tables, so an unfinished count only prunes less.
            is_still_counting = pruner.count_events()
            other_tables_bytes = max(used_bytes - pruner.counted_event_bytes, 0)
            budget.update(other_tables_bytes)

        limit_bytes = budget.events_bytes + other_tables_bytes
        has_pruned = pruner.prune(limit_bytes, budget.is_disk_short)

        # Shrinking writes to the WAL, so a step must fit there and on the disk.
        step_bytes = min(budget.usual_wal_bytes // 2, budget.disk_free_bytes // 4)
        step_bytes = max(step_bytes, 4 * PAGE_SIZE)
        # The file keeps enough free pages for the next writes.
        has_shrunk = pruner.shrink_file(limit_bytes + budget.usual_wal_bytes, step_bytes)
        if has_shrunk:
            self._wal.checkpoint()
        return is_still_counting or has_pruned or has_shrunk

    def _recover_from_full_disk(self) -> None:
        """Make room when the budget gave no warning: the disk filled at once, or has a quota.

        The WAL can be written over only once it has been copied into the main file. If that file
        cannot grow, the journal must first be pruned until it fits into the file's present length.
        """
        with contextlib.suppress(FullError):
            self._wal.checkpoint()
            return
        pruner, file_bytes = self._pruner, size_of(self._journal.path)
        limit_bytes = file_bytes - self._budget.usual_wal_bytes
        if limit_bytes >= MIB:  # pruning a smaller journal would gain too little
            while True:
                has_pruned = pruner.prune(limit_bytes, is_disk_short=True)
                if not has_pruned and not pruner.shrink_file(file_bytes, step_bytes=MIB):
                    break
        self._wal.checkpoint()
