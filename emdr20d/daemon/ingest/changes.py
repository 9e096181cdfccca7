"""Looking at one file or folder: comparing its status with its row, and acting on a difference.

The rule: a file that has changed is queued for reading, unless the file has never been read and is
too old. A folder that has changed is listed again.
"""

import math
import os
import stat

from emdr20d.daemon.ingest import tail
from emdr20d.daemon.ingest.agenda import Agenda
from emdr20d.daemon.ingest.backfill import Backfill, FileDates
from emdr20d.daemon.ingest.reading import QueueReader
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.table import Table, is_shut
from emdr20d.daemon.ingest.tail import Row
from emdr20d.host.clock import Clock


class Changes:
    def __init__(
        self,
        table: Table,
        agenda: Agenda,
        root: Root,
        clock: Clock,
        backfill: Backfill,
        reader: QueueReader,
        fresh_seconds: float,
    ) -> None:
        """A file counts as being written if it is within `fresh_seconds` of now at first sight."""
        self._table, self._agenda, self._root, self._clock = table, agenda, root, clock
        self._backfill, self._reader, self._fresh_seconds = backfill, reader, fresh_seconds

    def look_at_folder(self, path: str, will_be_listed: bool = False) -> None:
        """Have a folder listed again if the folder has changed, or could not be listed before."""
        row = self._table.get(path)
        if row is None or (status := self._status(path)) is None:
            return
        is_first_sight = not row.is_seen
        has_changed = self._take_status(path, row, status)
        row.needs_listing |= has_changed
        if (row.needs_listing or row.fault) and not (will_be_listed or is_first_sight):
            self._agenda.list_again(path)
            # A change just after a listing may leave the folder's times as they were. So a folder
            # that has changed is listed once more at the next look.
            row.needs_listing = has_changed

    def look_at_file(self, path: str, is_expected: bool) -> None:
        """Queue a file if there may be something to read in it.

        A write is expected if an event, a listing or the survey led here. Any other write should
        have had an event, and so casts doubt on the watcher.
        """
        row = self._table.get(path)
        if row is None or (status := self._status(path)) is None:
            return
        is_first_sight = not row.is_seen
        is_resized = row.is_seen and status.st_size != row.size
        if not self._take_status(path, row, status):
            # A file can become readable, and zeros can be filled in, with no change of status.
            if is_shut(row.fault) or row.zeros_from is not None:
                self._reader.enqueue(path, row)
            return

        if row.offset.is_of_a_read or is_resized:
            self._table.set_too_old(row, False)
            has_news = not (row.offset.done and row.offset.look == row.status)
            if not has_news:  # the file is as the last run left it
                row.reread_at = math.inf
        else:
            self._table.set_too_old(row, not self._is_wanted(path, status))
            is_empty = row.size == 0 and stat.S_ISREG(status.st_mode)
            has_news = not (row.too_old or is_empty)
        if has_news:
            self._reader.enqueue(path, row, is_first_sight)
        if row.place and (is_resized or is_first_sight) and not is_expected:
            self._root.note_write_without_event(path, self._agenda.now)

    def _status(self, path: str) -> os.stat_result | None:
        try:
            return self._root.stat(path)
        except OSError as error:
            self._reader.note_error(path, error)
            return None

    def _take_status(self, path: str, row: Row, status: os.stat_result) -> bool:
        """Put the status into the row, and say whether the status has changed."""
        is_first_sight = not row.is_seen
        is_resized = row.is_seen and status.st_size != row.size
        now = self._clock.monotonic()  # later than the step's start, if the call has hung
        if not row.observe(status.st_size, status.st_mtime, status.st_ctime, now):
            return False
        time = self._clock.time()
        self._table.note_written(path, time if is_resized else min(row.modified, time))
        if is_first_sight and abs(time - row.modified) < self._fresh_seconds:
            row.is_written = True
        return True

    def _is_wanted(self, path: str, status: os.stat_result) -> bool:
        """Say whether a file that has never been read is new enough to be published."""
        dates, time = FileDates(status.st_mtime, status.st_ctime), self._clock.time()
        has_appeared = not self._agenda.is_surveying and self._root.is_older_than(status)
        if self._backfill.is_wanted(dates, has_appeared, time):
            return True
        if self._backfill.may_be_misdated(dates, time):
            try:
                with self._root.open(path) as file:
                    if self._backfill.is_recent(tail.date_near_the_end(file) or 0, time):
                        return True
            except OSError:
                return True  # so that the file is reported as unreadable, and not left in silence
        self._backfill.note_left(dates)
        return False
