"""Deleting the oldest events, and giving their room back to the disk.

The rule: each call does a bounded amount of work, and says whether there may be more to do.
"""

from emdr20d.daemon.journal.database import PAGE_SIZE, pragma, writing
from emdr20d.daemon.journal.writer import Journal

_BLOCKS_PRUNED_A_CALL = 64
_BLOCKS_COUNTED_A_CALL = 256


class Pruner:
    def __init__(self, journal: Journal, keep_seconds: float) -> None:
        self._journal = journal
        self._keep_seconds = keep_seconds
        self._counted_through_seq = 0
        self.counted_event_bytes = 0  # of the events that are kept, up to that seq
        self.has_pruned_for_disk = False  # events that the configuration would have kept

    def used_bytes(self) -> int:
        """Return the size of the pages that hold data, in all tables."""
        return (self._pages() - self._free_pages()) * PAGE_SIZE

    def count_events(self) -> bool:
        """Add the next blocks to `counted_event_bytes`. Return whether more may be uncounted."""
        blocks = self._journal.blocks(self._counted_through_seq, _BLOCKS_COUNTED_A_CALL)
        for last_seq, _, length in blocks:
            self._counted_through_seq = last_seq
            self.counted_event_bytes += length
        return len(blocks) == _BLOCKS_COUNTED_A_CALL

    def prune(self, limit_bytes: int, is_disk_short: bool) -> bool:
        """Delete the oldest blocks, while they have expired or the tables are over the limit.

        The newest block is deleted only for its age. Return whether any block was deleted.
        """
        excess_bytes = self.used_bytes() - limit_bytes
        if excess_bytes <= 0 and not self._has_oldest_block_expired():
            return False  # the usual case, which reads only one block

        through_seq, is_early, counted_bytes = None, False, 0
        for last_seq, age, length in self._journal.blocks(0, _BLOCKS_PRUNED_A_CALL):
            has_expired = self._has_expired(age)
            if not has_expired and (excess_bytes <= 0 or last_seq == self._journal.last_seq):
                break
            through_seq, is_early = last_seq, not has_expired
            excess_bytes -= length
            if last_seq <= self._counted_through_seq:
                counted_bytes += length
        if through_seq is None:
            return False

        self._journal.drop_through(through_seq)
        self.counted_event_bytes -= counted_bytes
        if is_early and is_disk_short:
            self.has_pruned_for_disk = True
        return True

    def shrink_file(self, limit_bytes: int, step_bytes: int) -> bool:
        """Give free pages back while the main file is over the limit. Return whether any went."""
        surplus_pages = self._pages() - limit_bytes // PAGE_SIZE
        pages = min(surplus_pages, self._free_pages(), step_bytes // PAGE_SIZE)
        if pages <= 0:
            return False
        with writing(self._journal.database):
            # Asked for many pages at once, Python's sqlite3 would free only the first.
            for _ in range(pages):
                self._journal.database.execute("PRAGMA incremental_vacuum(1)").fetchall()
        return True

    def _has_oldest_block_expired(self) -> bool:
        return any(self._has_expired(age) for _, age, _ in self._journal.blocks(0, 1))

    def _has_expired(self, journal_age_when_written: float) -> bool:
        return self._journal.age - journal_age_when_written > self._keep_seconds

    def _pages(self) -> int:
        return pragma(self._journal.database, "page_count")

    def _free_pages(self) -> int:
        return pragma(self._journal.database, "freelist_count")
