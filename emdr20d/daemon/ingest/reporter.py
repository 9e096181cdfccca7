"""Gathering what the folder's reader finds into reports for the loop.

The rule: records are reported at once. Each report may cost a commit, so all else waits until the
reader is idle, until much has gathered, or for a second.
"""

import math
from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from emdr20d.daemon.ingest.agenda import Agenda
from emdr20d.daemon.ingest.backfill import Backfill
from emdr20d.daemon.ingest.bad_writes import BadWrites
from emdr20d.daemon.ingest.reports import FileNotice, FolderState, Report, Slice
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.table import ARCHIVE, Table
from emdr20d.host.disks import Space

_SLICES_A_REPORT = 100
_PROGRESS_SECONDS = 1.0


class Reporter:
    def __init__(
        self,
        table: Table,
        agenda: Agenda,
        root: Root,
        backfill: Backfill,
        bad_writes: BadWrites,
        wake_loop: Callable[[], None],
    ) -> None:
        self._table, self._agenda, self._root = table, agenda, root
        self._backfill, self._bad_writes, self._wake_loop = backfill, bad_writes, wake_loop
        self.reports: deque[Report] = deque()
        self._slices: list[Slice] = []
        # These reads gave only a new offset, which is not worth a commit of its own.
        self._offsets_only: dict[str, Slice] = {}
        self._state = FolderState()  # as last reported, but with the latest measure of space
        self._progress_due = math.inf  # long work is reported even if it finds nothing
        self._has_told_of_crowding = False

    def add_read(self, found: Slice) -> None:
        if found.records or found.notices:
            self._slices.append(found)
            self._offsets_only.pop(found.path, None)
        else:
            self._offsets_only[found.path] = found

    def add_notice(self, path: str, notice: FileNotice) -> None:
        self._slices.append(Slice(path, notices=[notice]))

    def add_gone(self, paths: list[str]) -> None:
        """Have the journal drop the offsets of these files."""
        self._slices += [Slice(path, gone=True) for path in paths]

    def note_space(self, space: Space | None, folder: str) -> None:
        self._state = replace(self._state, space=space, space_folder=folder)

    def report(self, idle: bool) -> None:
        """Hand the loop a report if one is due. The reader is idle if nothing waits to be read."""
        self._tell_of_crowding()
        now = self._agenda.now
        self._progress_due = math.inf if idle else min(self._progress_due, now + _PROGRESS_SECONDS)
        has_records = any(found.records for found in self._slices)
        is_much = len(self._slices) + len(self._offsets_only) >= _SLICES_A_REPORT
        is_due = self._has_news_when_idle() if idle else now >= self._progress_due
        if not (has_records or is_much or is_due):
            return
        slices, self._slices = self._slices, []
        if slices or is_much:
            slices, self._offsets_only = [*self._offsets_only.values(), *slices], {}
        self._state = self._present_state(idle)
        self._progress_due = math.inf
        self.reports.append(Report(slices, self._state))
        self._wake_loop()

    def _tell_of_crowding(self) -> None:
        """Give one notice in a run, once the survey has counted the files."""
        if self._has_told_of_crowding or self._agenda.is_surveying:
            return
        counts = self._table.counts
        if message := counts.crowding_advice():
            notice = FileNotice("too_many_files", message, {"files": counts.found})
            self.add_notice(self._root.directory, notice)
            self._has_told_of_crowding = True

    def _has_news_when_idle(self) -> bool:
        """Say whether the loop has yet to hear of a slice, of idleness, or of the last rescan."""
        told = self._state
        return bool(self._slices) or not told.idle or told.complete_at != self._agenda.rescanned_at

    def _present_state(self, idle: bool) -> FolderState:
        agenda, table = self._agenda, self._table
        caught_up = idle or not self._radars_records_may_wait()
        is_complete = idle or (caught_up and not agenda.may_find_the_radars_file)
        return replace(
            self._state,
            files=replace(table.counts),
            fault=self._root.fault,
            bad_writes=self._bad_writes.recent(agenda.now),
            backlog_files=len(table.backlog) or int(agenda.is_surveying and not idle),
            backlog_bytes=sum(table.backlog.values()),
            idle=idle,
            caught_up=caught_up,
            complete_at=agenda.rescanned_at if is_complete else self._state.complete_at,
            archive_ends=self._backfill.archive_ends,
        )

    def _radars_records_may_wait(self) -> bool:
        """Say whether anything but the archive waits to be found or read."""
        agenda = self._agenda
        if agenda.to_look or agenda.listing_steps or agenda.awaits_order:
            return True
        first = self._table.first_in_queue()
        return first is not None and first.rank != ARCHIVE
