"""Queueing the files that have changed, and reading the queue.

The rule: the radar's own files come before the archive, and within each the oldest record comes
first. Files whose records overlap in time are read together, and are all cut at the same date. So
two experiments that take turns reach the checks in the order in which they were observed.
"""

import math
from typing import NamedTuple

from emdr20d.daemon.ingest import tail
from emdr20d.daemon.ingest.agenda import Agenda
from emdr20d.daemon.ingest.bad_writes import SHUT_SECONDS, BadWrites
from emdr20d.daemon.ingest.reporter import Reporter
from emdr20d.daemon.ingest.reports import FileNotice, Slice
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.table import ARCHIVE, AT_ONCE, CURRENT, Table, is_folder, is_shut, split
from emdr20d.daemon.ingest.tail import Chunk, Row
from emdr20d.host.clock import Clock
from emdr20d.host.files import OpenFile
from emdr20d.met.names import is_housekeeping
from emdr20d.met.records import Problem

_FILES_A_READ = 8
_GONE = FileNotFoundError, NotADirectoryError, IsADirectoryError


class _Read(NamedTuple):
    chunk: Chunk
    row: Row
    found: Slice


class QueueReader:
    def __init__(
        self,
        table: Table,
        agenda: Agenda,
        root: Root,
        clock: Clock,
        bad_writes: BadWrites,
        reporter: Reporter,
    ) -> None:
        self._table, self._agenda, self._root, self._clock = table, agenda, root, clock
        self._bad_writes, self._reporter = bad_writes, reporter

    def enqueue(self, path: str, row: Row, is_first_sight: bool = False) -> None:
        """Give a file its place in the queue, by the date of its next record."""
        current, date = self._agenda.current, None
        is_live = path == current.path and not is_first_sight and row.zeros_from is None
        if not (is_live and self._live_file_may_go_first()):
            try:
                with self._root.open(path) as file:
                    if self._still_awaits_zeros(file, row):
                        return
                    date = tail.next_date(file, row.offset)
            except OSError as error:
                self.note_error(path, error)
                return
        if date is None:
            self._table.enqueue(path, row, (AT_ONCE, 0.0))
        else:
            is_current = path == current.path or date >= current.date
            self._table.enqueue(path, row, (CURRENT if is_current else ARCHIVE, date))

    def _live_file_may_go_first(self) -> bool:
        """Say whether the radar's file skips the queue: early in the survey, or if alone."""
        agenda = self._agenda
        return agenda.awaits_order or not (agenda.to_look or self._table.first_in_queue())

    def _still_awaits_zeros(self, file: OpenFile, row: Row) -> bool:
        """Say whether the zeros at the file's end are unfilled, and their wait is not over."""
        is_waiting = row.zeros_from is not None and self._agenda.now < row.due < math.inf
        return is_waiting and not is_shut(row.fault) and not tail.is_filling(file, row)

    def read_next(self) -> bool:
        """Read from the head of the queue, and say whether anything was ready to be read."""
        first = self._table.first_in_queue()
        if first is None or self._agenda.listing_steps:
            return False
        if self._agenda.awaits_order and first.rank != AT_ONCE:
            return False
        reads, cut_date = self._read_overlapping(first.rank)
        for read in reads:
            sets_the_cut = not read.chunk.at_end and read.chunk.last_date == cut_date
            self._take(read, math.inf if sets_the_cut else cut_date)
        return True

    def _read_overlapping(self, rank: int) -> tuple[list[_Read], float]:
        """Read a chunk of the first file, and of the files whose records lie among its own.

        Also return the date at which to cut them all: the earliest at which a chunk stopped short
        of its file's end.
        """
        reads: list[_Read] = []
        size, cut_date, latest_date = 0, math.inf, -math.inf
        for _ in range(_FILES_A_READ):
            waiting = self._table.first_in_queue()
            if waiting is None or waiting.rank != rank or waiting.date > cut_date:
                break
            if waiting.date > latest_date and size >= tail.CHUNK_SIZE:
                break  # this file overlaps none of the others, and the step has read enough
            self._table.dequeue(waiting.path, waiting.row)
            found = Slice(waiting.path)
            try:
                with self._root.open(waiting.path) as file:
                    chunk = tail.read(file, waiting.row, found, self._clock.monotonic())
            except OSError as error:
                self.note_error(waiting.path, error)
                continue
            reads.append(_Read(chunk, waiting.row, found))
            size += len(chunk.data)
            latest_date = max(latest_date, chunk.last_date)
            if not chunk.at_end:
                cut_date = min(cut_date, chunk.last_date)
        return reads, cut_date

    def _take(self, read: _Read, cut_date: float) -> None:
        """Hand over a chunk's records up to the date, and plan the next read of their file."""
        chunk, row, found = read
        self._table.set_fault(found.path, row, None)
        has_more = tail.take(chunk, cut_date, row, found, self._clock.monotonic())
        self._reporter.add_read(found)
        if found.records or row.fault is None:
            self._bad_writes.forget(found.path)
        elif row.zeros_from is None:  # zeros may be room that the radar has yet to fill
            self._note_bad_write(found.path, row)
        row.is_written = False
        if has_more:
            self.enqueue(found.path, row)
        else:
            self._table.set_timer(found.path, row)

    def note_error(self, path: str, error: OSError) -> None:
        """Remove a path that is gone. Mark any other as unreadable, with a notice the first time.

        An error of the root itself is left for the next rescan to find.
        """
        if not path or (row := self._table.get(path)) is None:
            return
        if isinstance(error, _GONE):
            self._table.remove(path)
            self._bad_writes.forget(path)
            return
        if not is_shut(row.fault):
            message = f"cannot be read: {self._root.explain(self._root.prefix + path, error)}"
            self._reporter.add_notice(path, FileNotice("file_unreadable", message))
            self._table.set_fault(path, row, Problem("unreadable", 0, 0, f"it {message}"))
        # A write inside a shut folder cannot be seen. One that has changed today may be in use.
        if is_folder(path):
            has_changed_today = abs(self._clock.time() - row.modified) < SHUT_SECONDS
            row.is_written = has_changed_today and not is_housekeeping(split(path)[1].rstrip("/"))
        self._note_bad_write(path, row)

    def note_link(self, path: str) -> None:
        """Name a link that is not followed. The journal takes that notice only once."""
        message = (
            "is a link, which the daemon does not follow; "
            "if it leads to a folder of the radar's files, mount that folder here"
        )
        notice = FileNotice("file_unreadable", message, identity=f"link {path}")
        self._reporter.add_notice(path, notice)

    def _note_bad_write(self, path: str, row: Row) -> None:
        if row.is_written and row.fault:
            self._bad_writes.note(path, row.fault, self._agenda.now)
        row.is_written = False
