"""The reader of the radar's folder.

The folder is outside, like the network: any call into the folder may fail or hang. So the reader
runs on a thread of its own, a small step at a time, and the loop only takes the reader's reports.

The rule: file events, rescans and timers only say which file to look at. If no event ever comes,
everything is still read, only later. A step does the first of these that there is to do:

1. Look at a file that an event or a timer has named, or that changed lately (`finder.py`).
2. Read the files that wait: the radar's own first, and the oldest record first (`reading.py`).
3. List a folder whose names have changed (`finder.py`).
4. Go on with the sweep, which looks at everything within four minutes, and so also tries again
   what could not be opened. The first sweep is the survey, and takes no rest (`finder.py`).

The step ends with a report to the loop, if there is news (`reporter.py`). The parts share what is
known of each file (`table.py`), and what is still to be looked at (`agenda.py`).
"""

import math
from collections import deque
from collections.abc import Callable

from emdr20d.config.settings import Config
from emdr20d.daemon.ingest.agenda import Agenda, Current
from emdr20d.daemon.ingest.backfill import Backfill
from emdr20d.daemon.ingest.bad_writes import BadWrites
from emdr20d.daemon.ingest.changes import Changes
from emdr20d.daemon.ingest.finder import Finder
from emdr20d.daemon.ingest.reading import QueueReader
from emdr20d.daemon.ingest.reporter import Reporter
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.table import Table, split
from emdr20d.daemon.outside import Outside
from emdr20d.host.clock import StepDetector
from emdr20d.met.names import Names

_LONG_STEP_BACK_SECONDS = 3600  # of the PC's clock
_FORGOTTEN_A_STEP = 1000


class Folder:
    def __init__(
        self,
        config: Config,
        table: Table,
        backfill: Backfill,
        outside: Outside,
        wake_loop: Callable[[], None],
    ) -> None:
        stall_seconds, clock = config.alerts.data_stalled.after_seconds, outside.clock
        self._table, self._outside, self._clock = table, outside, clock
        self._names = Names(config.watch.patterns)
        self._clock_steps = StepDetector(clock)
        # A stall is judged after a rescan, so rescans must be frequent enough for that.
        self._rescan_seconds = min(config.watch.rescan_seconds, stall_seconds / 10)
        self._events: deque[str] = deque()  # paths, from the watcher's thread

        self._agenda = agenda = Agenda(clock.monotonic(), table.backlog)
        self._root = root = Root(outside.files, config.watch.directory, self._tell)
        # Each of two experiments that take turns may write half as often as the radar must.
        bad_writes = BadWrites(2 * stall_seconds, table.is_shut)
        self._reporter = Reporter(table, agenda, root, backfill, bad_writes, wake_loop)
        self._reader = QueueReader(table, agenda, root, clock, bad_writes, self._reporter)
        changes = Changes(
            table, agenda, root, clock, backfill, self._reader, bad_writes.keep_seconds
        )
        self._finder = Finder(table, agenda, root, clock, self._names, changes, self._reader)
        self._backfill = backfill
        self._is_forgetting = False  # a sweep has ended, and some files are still missing

        self.reports = self._reporter.reports  # the loop takes them from the left
        self.worker = outside.worker("folder", self._step)  # the loop's first wake starts it

    @property
    def current(self) -> tuple[str, float]:
        """The loop keeps here the radar's file, and the date from which records are current."""
        return self._agenda.current

    @current.setter
    def current(self, file_and_date: tuple[str, float]) -> None:
        self._agenda.current = Current(*file_and_date)

    @property
    def is_full(self) -> bool:
        """Say whether the reader rests until the loop takes a report and wakes the worker."""
        return len(self.reports) >= 2

    def close(self) -> None:
        self.worker.close()
        self._root.close()

    def _tell(self, path: str) -> None:
        """Pass a file event from the watcher's thread to the reader's, if its name matters."""
        *folders, name = path.split("/")
        is_wanted = name in ("", ".") or self._names.is_file(name)
        if is_wanted and all(map(self._names.is_folder, folders)):
            self._events.append(path)
            self.worker.wake()

    def _step(self) -> float:
        """Do a little work, and return the moment at which the next step is due."""
        agenda, finder = self._agenda, self._finder
        self._table.pack_rows()
        while self._events:
            finder.take_event(self._events.popleft())
        if self.is_full:
            return math.inf
        agenda.now = self._clock.monotonic()
        if agenda.now >= agenda.rescan_due and (self._root.fault or not agenda.to_look):
            self._rescan()
        if self._root.fault:
            self._reporter.report(idle=True)
            return agenda.rescan_due
        if not (finder.look_at_next() or self._reader.read_next() or finder.go_on_listing()):
            self._go_on_sweeping()
        is_busy = finder.is_busy or self._is_forgetting or self._table.first_in_queue() is not None
        self._reporter.report(idle=not is_busy)
        if is_busy or finder.sweep.has_steps_due:
            return -math.inf
        return min(agenda.rescan_due, self._table.next_timer()[0])

    def _rescan(self) -> None:
        """Check the root and its disk, and plan a look at what has most likely changed."""
        agenda = self._agenda
        self._root.check(agenda.now)
        self._measure_space()
        agenda.rescanned_at, agenda.rescan_due = agenda.now, agenda.now + self._rescan_seconds
        if self._clock_steps.take() < -_LONG_STEP_BACK_SECONDS:
            self._table.reconsider_too_old()  # a wrong clock judged those files
        if self._root.fault is None:
            self._finder.plan_rescan(self._rescan_seconds)

    def _measure_space(self) -> None:
        """Measure the disk of the radar's present file, which may be mounted below the root."""
        for folder in dict.fromkeys([split(self._agenda.current.path)[0], ""]):
            if space := self._outside.space(self._root.prefix + folder):
                break
        self._reporter.note_space(space, folder)

    def _go_on_sweeping(self) -> None:
        """Take a step of the sweep, or forget some of the files that a whole sweep has missed."""
        table = self._table
        if not self._is_forgetting:
            has_ended = self._finder.sweep.step()
            if not (has_ended and table.counts.found):  # an empty folder may be a missing share
                return
            self._backfill.end_survey()
        # A year's files may be moved away together, and one report of them all would be huge.
        self._reporter.add_gone(table.missing.forget(_FORGOTTEN_A_STEP))
        self._is_forgetting = table.missing.count > 0
