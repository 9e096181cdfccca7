"""From the folder's reports to commits, for one journal.

    report -> keep what is new -> build events -> check -> commit

The rule: a transaction is built once, and held until it is committed. So the checks never see a
record twice, and after a failure nothing need be read again.
"""

import contextlib
import heapq
import math
from collections.abc import Callable, Iterator, Mapping

import msgspec
import structlog
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.suite import Checks, saved_clock
from emdr20d.daemon.health import Ingest
from emdr20d.daemon.ingest.backfill import Backfill
from emdr20d.daemon.ingest.folder import Folder
from emdr20d.daemon.ingest.progress import Progress
from emdr20d.daemon.ingest.reports import FileNotice, FileOffset, Slice
from emdr20d.daemon.ingest.table import Table
from emdr20d.daemon.journal.database import DamagedError, FullError, JournalError
from emdr20d.daemon.journal.reader import recall
from emdr20d.daemon.journal.retention import Retention
from emdr20d.daemon.journal.writer import Committed, Journal, Transaction
from emdr20d.daemon.outside import Outside
from emdr20d.daemon.past.chronicle import Chronicle
from emdr20d.daemon.past.diary import Diary
from emdr20d.daemon.radar_clock import Dated, Moment, RadarClock
from emdr20d.daemon.winds import Winds
from emdr20d.events.alerts import Raised
from emdr20d.events.build import Builder
from emdr20d.events.messages import Notice
from emdr20d.events.past import Entry
from emdr20d.host.clock import StepDetector
from emdr20d.met.identity import Identified, digest, identify
from emdr20d.text import printable

log = structlog.get_logger()

# A file of rubbish could give a notice for every few bytes. `emdr20d inspect` lists them all.
NOTICES_A_SLICE = 20

_RESET_TOLD = "reset told"
# This is the time of the newest file that the first survey left unread, as too old.
_ARCHIVE_ENDS = "archive ends"


class Pipeline:
    def __init__(
        self,
        config: Config,
        journal: Journal,
        saved: Mapping[str, bytes],
        believed: Mapping[str, Raised],
        diary: Diary,
        outside: Outside,
        wake: Callable[[], None],
    ) -> None:
        """`saved` is the journal's state.

        `believed` are the alerts that people were told of, and that a new or restored journal
        lacks.
        """
        self.journal = journal
        self.builder = Builder(config.site, journal.stream, outside.new_id)
        self._config, self._outside, self._clock = config, outside, outside.clock
        self._clock_steps = StepDetector(outside.clock)
        now, time = self._clock.monotonic(), self._clock.time()
        self._radar = RadarClock(saved_clock(saved), config.alerts, now, time)
        self._checks = Checks(config, self.builder, saved, self._radar)
        self._summary = self._checks.summary()
        gap_seconds = config.alerts.data_stalled.after_seconds
        self._chronicle = Chronicle(journal, diary, gap_seconds, config.journal.keep_days * 86_400)
        self._retention = Retention(journal, config.journal, outside.space)
        self._logged_faults: dict[str, str] = {}

        for name, raised in believed.items():
            if name not in self._checks.active:  # it will become active with no event
                diary.add(Entry("alert", name, raised.since, None, raised.message))
        self._transaction = Transaction([*self._checks.start(believed)])
        self._radar.is_wrong |= "clock_skew" in self._checks.active  # only a record can end it
        self._winds = Winds(config, journal, self.builder, self._radar)
        self._winds.start(saved, self._transaction)
        self._transaction.state |= self._checks.changes([])
        # This is the notice that the journal replaces a ruined one, if it does.
        self.reset = self._notice_of_reset()
        self.is_reset_new = self.reset is not None and _RESET_TOLD not in saved
        if self.reset is not None and self.is_reset_new:
            self.add_notice(self.reset)
            self._transaction.state[_RESET_TOLD] = b"true"

        self._archive_ends: float | None = recall(saved, _ARCHIVE_ENDS, float | None, None)
        first_start = journal.origin.first_start
        backfill = Backfill(config.watch.backfill_hours, first_start, self._archive_ends)
        unread = FileOffset(look=(0, 0.0, 0.0))
        table = Table(
            (path, recall({path: offset}, path, FileOffset, unread))
            for path, offset in journal.offsets()
        )
        self._folder = Folder(config, table, backfill, outside, wake)
        self._progress = Progress()
        self._must_look = False  # a report has been taken, and the checks have yet to look
        self._tell_the_reader(wake=True)

    @property
    def due(self) -> float:
        if self._transaction or self._must_look or self._folder.reports:
            return -math.inf
        return min(
            self._retention.due,
            self._chronicle.due(self._progress.folder.idle),
            self._winds.due if self._progress.folder.idle else math.inf,
            self._progress.hang_due(self._folder.worker.due, self._radar.now),
        )

    def advance(self, is_retry: bool) -> Committed | None:
        """Commit the next transaction, if there is one. After a JournalError, just call again."""
        self._radar.tick(self._clock.monotonic(), self._clock.time())
        if is_retry:
            self._progress.fall_behind(self._radar.now)
        try:
            self._transaction = self._transaction or self._next_transaction()
            return self.flush()
        except FullError:
            self._retention.note_full(self._clock.monotonic())
            raise

    def flush(self) -> Committed | None:
        """Commit what is in hand, and read no more."""
        if not self._transaction:
            return None
        committed = self.journal.commit(self._transaction)
        self._transaction = Transaction()
        if committed.reports:
            self._chronicle.note_news()
        return committed

    def finish(self) -> None:
        """Commit what is in hand, with its place in the history and the report."""
        self.flush()
        self._chronicle.finish()
        self.maintain()

    def take_over(self, heard: Moment | None) -> None:
        """Keep the time when the radar was last heard. Within one process, it is still true."""
        self._radar.heard = heard
        self._summary = replace(self._summary, heard=heard)

    def add_notice(self, notice: Notice) -> None:
        """Have the next commit hold a notice from another part of the daemon."""
        self._transaction.events.append(notice := replace(notice, stream=self.journal.stream))
        self._transaction.state |= self._checks.changes([notice])

    def maintain(self) -> None:
        """Fit winds, write the past, prune and checkpoint."""
        now = self._clock.monotonic()
        idle = self._progress.folder.idle and not self._folder.reports
        with self._logging_faults("the history cannot be written"):
            self._chronicle.step(now, self._clock.time(), idle, self._retention.events_kept)
        with self._logging_faults("the journal cannot be maintained"):
            if not self._transaction:
                self._winds.fit_before_pruning(self._retention.events_kept, self._transaction)
            if not self._transaction and idle and now >= self._winds.due:
                self._winds.step(self._transaction)
            self._retention.step(now, busy=not idle and not self._transaction)
        if message := self._retention.take_news():
            self.add_notice(self.builder.notice(self._clock.time(), "journal_squeezed", message))

    def snapshot(self) -> Ingest:
        # While a transaction waits, the checks know of records that a crash would take back.
        if not self._transaction:
            self._summary = self._checks.summary()
        journal = self.journal
        return Ingest(
            self._summary,
            self._progress.folder,
            has_read_all=self._progress.has_read_all,
            is_catching_up=self._radar.is_catching_up,
            journal_path=journal.path,
            journal_bytes=journal.size(),
            stream=journal.stream,
            first_seq=journal.first_seq,
            last_seq=journal.last_seq,
        )

    def close(self) -> None:
        self._folder.close()
        self.journal.close()

    @contextlib.contextmanager
    def _logging_faults(self, what: str) -> Iterator[None]:
        """Log a fault of maintenance once, and go on: meteors may still be committed."""
        try:
            yield
        except DamagedError:
            raise
        except JournalError as error:
            if str(error) != self._logged_faults.get(what):
                log.warning(what, reason=str(error))
            self._logged_faults[what] = str(error)

    def _next_transaction(self) -> Transaction:
        """Take the reader's next report. The checks look at the folder after each, a turn later."""
        if self._folder.worker.failure:
            raise self._folder.worker.failure
        if self._folder.reports and not self._must_look and (transaction := self._take_report()):
            return transaction
        return self._look()

    def _take_report(self) -> Transaction:
        folder = self._folder
        slices, state = folder.reports[0]
        transaction = self._news(slices)
        was_full, self._progress.folder, self._must_look = folder.is_full, state, True
        folder.reports.popleft()
        self._tell_the_reader(wake=was_full or bool(folder.reports))
        if state.archive_ends != self._archive_ends:
            self._archive_ends = state.archive_ends
            transaction.state[_ARCHIVE_ENDS] = msgspec.json.encode(state.archive_ends)
        if transaction.events:
            notices = [each for each in transaction.events if type(each) is Notice]
            transaction.state |= self._checks.changes(notices)
        return transaction

    def _look(self) -> Transaction:
        self._must_look = False
        reader_due = math.inf if self._folder.reports else self._folder.worker.due
        self._progress.look(reader_due, self._radar.now)
        # The radar clock's moments are stored by the PC's clock, so a step makes them wrong.
        must_save = bool(self._clock_steps.take())
        if self._progress.is_caught_up:
            must_save |= self._radar.end_arrival()
        journal_space = self._outside.space(self._config.journal.directory)
        transaction = Transaction([*self._checks.look(self._progress.folder, journal_space)])
        if transaction.events or must_save:
            transaction.state = self._checks.changes([])
        return transaction

    def _news(self, slices: list[Slice]) -> Transaction:
        """Make the events of all the records and notices that the journal does not have yet."""
        acquisitions = [
            [(each, found) for each in identify(found.records, found.path.rpartition("/")[2])]
            for found in slices
        ]
        notices = [
            (notice, _digest(notice), found)
            for found in slices
            for notice in found.notices[:NOTICES_A_SLICE]
        ]
        in_order = list(heapq.merge(*acquisitions, key=lambda pair: pair[0].record.time or 0))
        digests = [d for each, _ in in_order for d in (each.digest, each.data_digest) if d]
        digests += [identity for _, identity, _ in notices if identity]
        # Only this step can fail, so it comes before the checks' memory is changed.
        unseen = set(digests) - self.journal.known(digests)

        transaction = Transaction(digests=sorted(unseen))
        for found in slices:
            if found.offset or found.gone:
                offset = msgspec.json.encode(found.offset) if found.offset else None
                transaction.offsets[found.path] = offset
        for notice, identity, found in notices:
            if not identity or _first_sight(identity, unseen):
                transaction.events.append(self._notice(notice, printable(found.path)))
        if transaction.events:
            unlisted = sum(len(found.notices) for found in slices) - len(notices)
            self._checks.totals.faults_not_listed += unlisted
        self._add_records(in_order, unseen, transaction)
        return transaction

    def _add_records(
        self, found: list[tuple[Identified, Slice]], unseen: set[bytes], transaction: Transaction
    ) -> None:
        checks, events, time = self._checks, transaction.events, self._radar.time
        # A data record can be new when its parameter record is not: it came later.
        news = [
            (each, where, _first_sight(each.digest, unseen), _first_sight(each.data_digest, unseen))
            for each, where in found
        ]
        meteors = self.builder.meteors([each for each, _, _, new_data in news if new_data], time)
        taken = 0
        for each, where, new_parameters, new_data in news:
            record, count = each.record, each.record.parameters.meteor_count
            if new_parameters:
                date = min(where.modified, time) if record.time is None else record.time
                events.append(event := self.builder.acquisition(each, printable(where.path), time))
                dated = Dated(date, event.file, event.offset)
                kind = self._radar.take(dated, self._came_at(where))
                events += checks.acquisition(event, dated, kind)
            if new_data and each.data:
                own, taken = meteors[taken : taken + count], taken + count
                events += own
                events += checks.meteors(each.digest.hex(), own, each.data.guess)
            elif count and (fault := where.faults.get(record.end)):
                events += checks.meteors(each.digest.hex(), [], fault)
        if news:
            self._winds.mark(meteors, transaction)

    def _came_at(self, found: Slice) -> float:
        if self._progress.is_first_read:
            return self._radar.came_at_of_waiting_record(found.modified)
        return found.seen_at

    def _notice(self, notice: FileNotice, file: str) -> Notice:
        if notice.name == "file_replaced":
            self._radar.forget_file(file)
        time, message = self._radar.time, printable(f"{file}: {notice.message}")
        return self.builder.notice(time, notice.name, message, file=file, **notice.details)

    def _tell_the_reader(self, wake: bool = False) -> None:
        if (newest := self._radar.newest) is not None:
            # A record of the present is current, even after one that was dated years ahead.
            date = min(newest.date, self._radar.time)
            self._folder.current = newest.file, date - self._radar.tolerance
        if wake:
            self._folder.worker.wake()

    def _notice_of_reset(self) -> Notice | None:
        origin = self.journal.origin
        if origin.reset_reason is None:
            return None
        kept = f" and is kept as {origin.set_aside}" if origin.set_aside else ""
        message = f"the journal was unusable ({origin.reset_reason}){kept}; a new stream begins"
        details = {"reason": origin.reset_reason, "set_aside": origin.set_aside}
        return self.builder.notice(origin.first_start, "journal_reset", message, **details)


def _first_sight(identity: bytes, unseen: set[bytes]) -> bool:
    """Take a digest out of `unseen`, and say if it was there. A report can hold a record twice."""
    if identity not in unseen:
        return False
    unseen.remove(identity)
    return True


def _digest(notice: FileNotice) -> bytes:
    if notice.identity is None:
        return b""
    return digest(0, f"{notice.name} {notice.identity}".encode(errors="surrogateescape"))
