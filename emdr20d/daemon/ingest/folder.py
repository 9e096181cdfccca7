"""The reader of the radar's folder.

The folder is outside, like the network: any call into it may fail or hang. So all of this runs on a
thread of its own, a small step at a time, and the loop only takes its reports.

The rule: file events, rescans and timers only say which file to look at. All is read rightly, if
later, when no event ever comes. A step does the first of these that there is to do:

1. Look at a file that an event or a timer has named, or that changed lately.
2. Read the files that wait: the radar's own first, and the oldest record first.
3. List a folder whose names have changed.
4. Go on with the sweep, which looks at everything within four minutes, and so also tries again
   what could not be opened. The first sweep is the survey, and takes no rest.
"""

import math
import stat
from collections import deque
from collections.abc import Callable, Iterator

from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon.ingest import tail
from emdr20d.daemon.ingest.backfill import Backfill, FileDates
from emdr20d.daemon.ingest.bad_writes import BadWrites
from emdr20d.daemon.ingest.reports import FileNotice, FolderState, Report, Slice
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.table import ARCHIVE, AT_ONCE, CURRENT, Table, is_folder, is_shut, split
from emdr20d.daemon.ingest.tail import Chunk, Row
from emdr20d.daemon.outside import Outside
from emdr20d.host.clock import StepDetector
from emdr20d.met.names import Names
from emdr20d.met.records import Problem

SWEEP_SECONDS = 240.0
# A slow share's survey can take hours. These are the longest that it is waited for:
ORDER_SECONDS = 20.0  # by reading, which should begin with the oldest record
SURVEY_SECONDS = 600.0  # by the verdict that the radar has stopped
_LEAST_SWEEP_STEPS = 50  # in a rescan, so that a small tree is seen whole
_LISTING_STEPS = 100  # for which reading waits, so that new files are read in their order
_FILES_A_READ = 8
_SLICES_A_REPORT = 100
_GONE = FileNotFoundError, NotADirectoryError, IsADirectoryError


class Folder:
    def __init__(
        self,
        config: Config,
        table: Table,
        backfill: Backfill,
        outside: Outside,
        wake_loop: Callable[[], None],
    ) -> None:
        self.reports: deque[Report] = deque()  # for the loop, which wakes the worker if it is full
        self.current = "", -math.inf  # from the loop: the radar's file, and the date it has reached
        self._table = table
        self._backfill = backfill
        self._outside, self._files, self._clock = outside, outside.files, outside.clock
        self._wake_loop = wake_loop
        self._names = Names(config.watch.patterns)
        self._root = Root(self._files, config.watch.directory, self._tell)
        self._clock_steps = StepDetector(self._clock)
        # A stall is judged after a rescan, so rescans must be frequent enough for that.
        self._rescan_seconds = min(
            config.watch.rescan_seconds, config.alerts.data_stalled.after_seconds / 10
        )
        self._now = self._began = self._rescanned_at = self._clock.monotonic()
        self._rescan_due = -math.inf
        self._progress_due = math.inf  # long work is reported even if it finds nothing

        self._events: deque[str] = deque()  # from the watcher's thread
        self._to_look: dict[str, bool] = {}  # paths, and whether an event named each
        self._to_list: dict[str, bool] = {}  # folders, and whether all below each is in doubt
        self._listing: Iterator[None] | None = None  # that is under way
        self._listing_steps = 0  # for which reading still waits for that
        self._sweep = self._walk("", deep=True, expected=True)
        self._sweep_steps = self._hurried_sweeps = 0
        self._surveying = True

        self._slices: list[Slice] = []
        self._new_looks: dict[str, Slice] = {}  # not worth a commit of their own
        self._state = FolderState()
        # Each of two experiments that take turns may write half as often as the radar must.
        self._bad_writes = BadWrites(keep_seconds=2 * config.alerts.data_stalled.after_seconds)
        self.worker = outside.worker("folder", self._step)  # the loop's first wake starts it

    @property
    def is_full(self) -> bool:
        return len(self.reports) >= 2

    def close(self) -> None:
        self.worker.close()
        self._root.close()

    def _tell(self, path: str) -> None:
        *folders, name = path.split("/")
        if all(map(self._names.is_folder, folders)) and (not name or self._names.is_file(name)):
            self._events.append(path)
            self.worker.wake()

    def _step(self) -> float:
        """Returns when the next is due."""
        while self._events:
            self._take_event(self._events.popleft())
        if self.is_full:
            return math.inf
        self._now = self._clock.monotonic()
        if self._now >= self._rescan_due and (self._root.fault or not self._to_look):
            self._rescan()
        if self._root.fault:
            self._report(idle=True)
            return self._rescan_due
        if not (self._look() or self._read() or self._list()):
            self._go_on_sweeping()
        is_finding = self._surveying or self._to_look or self._listing or self._to_list
        is_busy = is_finding or self._table.first()
        self._report(idle=not is_busy)
        if is_busy or self._hurried_sweeps or self._sweep_steps:
            return -math.inf
        return min(self._rescan_due, self._table.next_due()[0])

    # Finding what has changed

    def _take_event(self, path: str) -> None:
        self._root.announced(path)
        if not path:
            self._rescan_due, self._hurried_sweeps = -math.inf, 2  # the one under way is too old
        elif not is_folder(path) and self._table.add(path):
            self._to_look[path] = True
            if self.current[0]:  # its last write may have had no event, and should come first
                self._to_look.setdefault(self.current[0], False)
        else:
            if self._table.get(path):
                self._relist(path, deep=True)
            while not self._table.get(path := split(path)[0]):
                pass
            self._relist(path)

    def _rescan(self) -> None:
        self._root.check(self._now)
        self._measure_space()
        self._rescanned_at, self._rescan_due = self._now, self._now + self._rescan_seconds
        if self._clock_steps.take() < -3600:  # files may have been left as too old by a wrong clock
            for row in self._table.rows():
                row.size = -1 if row.too_old else row.size
        if self._root.fault is None:
            for path in (self.current[0], *self._table.hot):
                while self._table.get(path) and path not in self._to_look:
                    self._to_look[path], path = False, split(path)[0]
            self._to_look.setdefault("", False)
            share = self._rescan_seconds / SWEEP_SECONDS
            self._sweep_steps = max(math.ceil(len(self._table) * share), _LEAST_SWEEP_STEPS)

    def _measure_space(self) -> None:
        """Measure the disk of the radar's present file, which may be mounted below the root."""
        for folder in dict.fromkeys([split(self.current[0])[0], ""]):
            if space := self._outside.space(self._root.prefix + folder):
                break
        self._state = replace(self._state, space=space, space_folder=folder)

    def _look(self) -> bool:
        due, path = self._table.next_due()
        if due <= self._now and (row := self._table.get(path)):
            row.due = math.inf
            self._place(path, row)
        elif self._to_look:
            path = next(iter(self._to_look))
            self._visit(path, announced := self._to_look.pop(path))
            if not announced:  # a slow share must have time for more than rescans
                self._rescan_due += self._clock.monotonic() - self._now
        else:
            return False
        return True

    def _relist(self, folder: str, deep: bool = False) -> None:
        self._to_list[folder] = deep or self._to_list.get(folder, False)
        self._listing_steps = _LISTING_STEPS

    def _list(self) -> bool:
        if self._listing is None:
            if not self._to_list:
                return False
            folder = next(iter(self._to_list))
            self._listing = self._walk(folder, self._to_list.pop(folder), expected=True)
        self._listing = self._listing if _goes_on(self._listing) else None
        is_more = self._listing or self._to_list
        self._listing_steps = max(self._listing_steps - 1, 0) if is_more else 0
        return True

    def _go_on_sweeping(self) -> None:
        if not (self._surveying or self._hurried_sweeps or self._sweep_steps):
            return
        self._sweep_steps = max(self._sweep_steps - 1, 0)
        if not _goes_on(self._sweep):
            self._sweep, self._sweep_steps = self._walk("", deep=True, expected=False), 0
            self._hurried_sweeps, self._surveying = max(self._hurried_sweeps - 1, 0), False
            if self._table.counts.named:  # an empty folder may be a missing share
                self._backfill.end_survey()
                self._slices += [Slice(path, gone=True) for path in self._table.missing]
                self._table.missing = {}

    def _walk(self, folder: str, deep: bool, expected: bool) -> Iterator[None]:
        """List a folder, and look at what is new in it. If `deep`, at all that is below it."""
        table, names, others = self._table, set[str](), 0
        known = table.names_in(folder)  # events may add more while the listing is under way
        try:
            for count, (name, is_dir) in enumerate(self._files.list(self._root.prefix + folder), 1):
                if self._names.is_folder(name) if is_dir else self._names.is_file(name):
                    names.add(name + "/" * is_dir)
                    table.add(folder + name + "/" * is_dir)
                elif not is_dir and not name.startswith("."):
                    others, table.counts.other_example = others + 1, folder + name
                if count % 64 == 0:
                    yield
        except OSError as error:
            self._fail(folder, error)
            return
        if (row := table.get(folder)) is None:
            return
        table.set_fault(row, None)
        table.set_other_names(folder, others)
        for name in sorted(known - names):
            table.remove(folder + name)
        # Names hold dates, so the radar's present file is most likely among the last.
        for name in sorted(names if deep else names - known, reverse=True):
            yield
            self._visit(path := folder + name, expected, relist=False)
            if is_folder(path) and table.get(path):
                yield from self._walk(path, deep=True, expected=expected)

    def _visit(self, path: str, expected: bool, relist: bool = True) -> None:
        """Compare a file or a folder with its row. A change that is not expected had no event."""
        table = self._table
        if (row := table.get(path)) is None:
            return
        try:
            status = self._files.stat(self._root.prefix + path)
        except OSError as error:
            self._fail(path, error)
            return
        size, first_sight = row.size, row.size < 0
        now = self._clock.monotonic()  # the call may have hung
        changed = row.observe(status.st_size, status.st_mtime, status.st_ctime, now)
        grown = not first_sight and row.size != size
        never_read = row.offset.look is None and not row.offset.end
        if changed:
            time = self._clock.time()
            table.note_written(path, time if grown else min(row.modified, time))
            is_fresh = abs(time - row.modified) < self._bad_writes.keep_seconds
            row.is_written |= first_sight and is_fresh
        if is_folder(path):
            # Also once more, since a change just after a listing may leave the times as they were.
            if relist and not first_sight and (changed or row.fault or row.reread_at < math.inf):
                row.reread_at = row.reread_at if changed else math.inf
                self._relist(path)
        elif changed and never_read and not grown:
            appeared = not self._surveying and self._root.is_older_than(status)
            table.set_too_old(row, not self._is_wanted(path, row, appeared))
            if not row.too_old and (row.size or not stat.S_ISREG(status.st_mode)):
                self._place(path, row, first_sight)
        elif changed:
            table.set_too_old(row, False)
            look = row.size, row.modified, row.status_changed
            if not (row.offset.done and row.offset.look == look):
                self._place(path, row, first_sight)
        elif is_shut(row.fault) or row.zeros_from is not None:
            self._place(path, row)
        if changed and not expected and row.place and (grown or first_sight):
            self._root.found_by_looking(path, self._now)

    def _is_wanted(self, path: str, row: Row, appeared: bool) -> bool:
        dates, time = FileDates(row.modified, row.status_changed), self._clock.time()
        if self._backfill.is_wanted(dates, appeared, time):
            return True
        if self._backfill.may_be_misdated(dates, time):
            try:
                with self._files.open(self._root.prefix + path) as file:
                    if self._backfill.is_recent(tail.last_date(file) or 0, time):
                        return True
            except OSError:
                return True  # so that it is said to be unreadable, and not left in silence
        self._backfill.leave(dates)
        return False

    # Reading

    def _place(self, path: str, row: Row, first_sight: bool = False) -> None:
        """Give a file its place in the queue, by the date of its next record."""
        # The radar's own file needs no date if no other waits, and does not wait for the survey.
        is_live = path == self.current[0] and not first_sight and row.zeros_from is None
        date = None
        if not is_live or (not self._awaits_order and (self._to_look or self._table.first())):
            try:
                with self._files.open(self._root.prefix + path) as file:
                    waits = row.zeros_from is not None and self._now < row.due < math.inf
                    if waits and not is_shut(row.fault) and not tail.is_filling(file, row):
                        return
                    date = tail.next_date(file, row.offset)
            except OSError as error:
                self._fail(path, error)
                return
        if date is None:
            self._table.enqueue(path, row, (AT_ONCE, 0.0))
        else:
            is_current = path == self.current[0] or date >= self.current[1]
            self._table.enqueue(path, row, (CURRENT if is_current else ARCHIVE, date))

    @property
    def _awaits_order(self) -> bool:
        return self._surveying and self._now < self._began + ORDER_SECONDS

    def _read(self) -> bool:
        """Read the first file in the queue, with those whose records lie between its own."""
        first = self._table.first()
        if first is None or self._listing_steps or (self._awaits_order and first[0][0] != AT_ONCE):
            return False
        chunks: list[tuple[Chunk, Row, Slice]] = []
        rank, size, until, reached = first[0][0], 0, math.inf, -math.inf
        for _ in range(_FILES_A_READ):
            if (waiting := self._table.first()) is None:
                break
            (own_rank, date), path, row = waiting
            if own_rank != rank or date > until or (date > reached and size >= tail.CHUNK_SIZE):
                break
            self._table.dequeue(path, row)
            found = Slice(path)
            try:
                with self._files.open(self._root.prefix + path) as file:
                    chunk = tail.read(file, row, found, self._clock.monotonic())
            except OSError as error:
                self._fail(path, error)
                continue
            chunks.append((chunk, row, found))
            size, reached = size + len(chunk.data), max(reached, chunk.last_date)
            until = until if chunk.at_end else min(until, chunk.last_date)
        for chunk, row, found in chunks:
            sets_the_cut = not chunk.at_end and chunk.last_date == until
            self._take(chunk, math.inf if sets_the_cut else until, row, found)
        return True

    def _take(self, chunk: Chunk, until: float, row: Row, found: Slice) -> None:
        self._table.set_fault(row, None)
        more = tail.take(chunk, until, row, found, self._clock.monotonic())
        if found.records or found.notices:
            self._slices.append(found)
            self._new_looks.pop(found.path, None)
        else:
            self._new_looks[found.path] = found
        if found.records or row.fault is None:
            self._bad_writes.forget(found.path)
        elif row.zeros_from is None:  # zeros may be room that the radar has yet to fill
            self._note_bad_write(found.path, row)
        row.is_written = False
        if more:
            self._place(found.path, row)
        else:
            self._table.postpone(found.path, row)

    def _fail(self, path: str, error: OSError) -> None:
        """Only the first time gives a notice. The root's own faults are the next rescan's."""
        if not path or (row := self._table.get(path)) is None:
            return
        if isinstance(error, _GONE):
            self._table.remove(path)
            self._bad_writes.forget(path)
            return
        if not is_shut(row.fault):
            message = f"cannot be read: {self._root.explain(self._root.prefix + path, error)}"
            self._slices.append(Slice(path, notices=[FileNotice("file_unreadable", message)]))
            self._table.set_fault(row, Problem("unreadable", 0, 0, f"it {message}"))
        self._note_bad_write(path, row)

    def _note_bad_write(self, path: str, row: Row) -> None:
        if row.is_written and row.fault:
            self._bad_writes.note(path, row.fault, self._now)
        row.is_written = False

    # Telling the loop

    def _report(self, idle: bool) -> None:
        before, table = self._state, self._table
        has_records = any(found.records for found in self._slices[-_FILES_A_READ:])
        is_much = len(self._slices) + len(self._new_looks) >= _SLICES_A_REPORT
        is_news = self._slices or not before.idle or before.complete_at != self._rescanned_at
        self._progress_due = math.inf if idle else min(self._progress_due, self._now + 1)
        if not (has_records or is_much or (is_news if idle else self._now >= self._progress_due)):
            return
        slices, self._slices = self._slices, []
        if slices or is_much:
            slices, self._new_looks = [*self._new_looks.values(), *slices], {}
        is_finding = self._to_look or self._listing_steps or self._awaits_order
        caught_up = idle or not (is_finding or ((first := table.first()) and first[0][0] < ARCHIVE))
        may_be_unseen = self._surveying and self._now < self._began + SURVEY_SECONDS
        is_complete = idle or (caught_up and not may_be_unseen)
        self._state = FolderState(
            files=replace(table.counts),
            fault=self._root.fault,
            bad_writes=self._bad_writes.recent(self._now),
            space=before.space,
            space_folder=before.space_folder,
            backlog_files=len(table.backlog) or int(self._surveying and not idle),
            backlog_bytes=sum(table.backlog.values()),
            idle=idle,
            caught_up=caught_up,
            complete_at=self._rescanned_at if is_complete else before.complete_at,
            archive_ends=self._backfill.archive_ends,
        )
        self._progress_due = math.inf
        self.reports.append(Report(slices, self._state))
        self._wake_loop()


def _goes_on(walk: Iterator[None]) -> bool:
    """Take its next step, if it has one."""
    return any(True for _ in walk)
