"""From the folder's reports to commits, for one journal.

    report -> keep what is new -> build events -> check -> commit

The rule: a transaction is built once, and held until it is committed. So the checks never see a
record twice, and after a failure nothing need be read again.
"""

import heapq
import math
from collections.abc import Callable, Mapping

import msgspec
import structlog
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.check import Raised
from emdr20d.daemon.checks.suite import Checks
from emdr20d.daemon.health import Ingest
from emdr20d.daemon.ingest.backfill import Backfill
from emdr20d.daemon.ingest.folder import Folder
from emdr20d.daemon.ingest.reports import FileNotice, FileOffset, Slice
from emdr20d.daemon.ingest.table import Table
from emdr20d.daemon.journal.database import DamagedError, FullError, JournalError
from emdr20d.daemon.journal.reader import recall
from emdr20d.daemon.journal.retention import Retention
from emdr20d.daemon.journal.writer import Committed, Journal, Transaction
from emdr20d.daemon.outside import Outside
from emdr20d.daemon.winds import Winds
from emdr20d.events.build import Builder
from emdr20d.events.messages import Notice
from emdr20d.met.identity import Identified, digest, identify
from emdr20d.text import duration, printable

log = structlog.get_logger()

HUNG_SECONDS = 20.0  # for one step of the reader, which is a few calls
# A file of rubbish could give a notice for every few bytes. `emdr20d inspect` lists them all.
NOTICES_A_SLICE = 20

_RESET_TOLD = "reset told"
_ARCHIVE_ENDS = "archive ends"


class Pipeline:
    def __init__(
        self,
        config: Config,
        journal: Journal,
        believed: Mapping[str, Raised],
        outside: Outside,
        wake: Callable[[], None],
    ) -> None:
        self.journal = journal
        self.builder = Builder(config.site, journal.stream, outside.new_id)
        self._config, self._outside, self._clock = config, outside, outside.clock
        saved = journal.state()
        checks = self._checks = Checks(
            config, self.builder, saved, self._clock.monotonic(), self._clock.time()
        )
        self._summary = checks.summary()
        self._retention = Retention(journal, config.journal, outside.space)
        self._maintenance_fault = ""
        self._must_look = False
        self._hung_at, self._behind_at = math.inf, -math.inf
        self._transaction = Transaction([*checks.start(believed)], catching_up=True)
        self._winds = Winds(config, journal, self.builder, checks.clock)
        self._winds.start(saved, self._transaction)
        self._transaction.state |= checks.changes([])
        if _RESET_TOLD not in saved:
            self._tell_of_reset()

        self._archive_ends: float | None = recall(saved, _ARCHIVE_ENDS, float | None, None)
        first_start = journal.origin.first_start
        backfill = Backfill(config.watch.backfill_hours, first_start, self._archive_ends)
        files, unread = journal.offsets(), FileOffset(look=(0, 0.0, 0.0))
        table = Table({path: recall(files, path, FileOffset, unread) for path in files})
        self._folder = Folder(config, table, backfill, outside, wake)
        self._tell_the_reader(wake=True)

    @property
    def due(self) -> float:
        if self._transaction or self._must_look or self._folder.reports:
            return -math.inf
        state, hung_at = self._checks.facts.folder, self._hung_at
        return min(
            self._retention.due,
            self._winds.due if state.idle else math.inf,
            self._checks.clock.read_ends if self._has_read_all else math.inf,
            self._folder.worker.due + HUNG_SECONDS if hung_at == math.inf else math.inf,
            hung_at if hung_at > self._checks.clock.now else math.inf,
        )

    def advance(self, is_retry: bool) -> Committed | None:
        """Commit the next transaction, if there is one. After a JournalError, just call again."""
        self._checks.clock.tick(self._clock.monotonic(), self._clock.time())
        if is_retry:  # all that is in hand may be old by now, and so is the last look
            self._transaction.catching_up, self._behind_at = True, self._checks.clock.now
            self._checks.clock.fall_behind()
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
        return committed

    def add_notice(self, notice: Notice) -> None:
        """Have the next commit hold a notice from another part of the daemon."""
        self._transaction.events.append(notice := replace(notice, stream=self.journal.stream))
        self._transaction.state |= self._checks.changes([notice])

    def maintain(self) -> None:
        """Fit winds, prune and checkpoint. A failure is only logged: writing may still work."""
        now = self._clock.monotonic()
        idle = self._checks.facts.folder.idle and not self._folder.reports
        try:
            if not self._transaction:
                self._winds.keep_ahead(self._retention.events_kept, self._transaction)
            if not self._transaction and idle and now >= self._winds.due:
                self._winds.step(self._transaction)
            self._retention.step(now, busy=not idle and not self._transaction)
        except DamagedError:
            raise
        except JournalError as error:
            if str(error) != self._maintenance_fault:
                log.warning("the journal cannot be maintained", reason=str(error))
            self._maintenance_fault = str(error)
        if message := self._retention.take_news():
            self.add_notice(self.builder.notice(self._clock.time(), "journal_squeezed", message))

    def snapshot(self) -> Ingest:
        if not self._transaction:  # or the checks would tell more than a crash would leave
            self._summary = self._checks.summary()
        journal = self.journal
        return Ingest(
            self._summary,
            self._checks.facts.folder,
            self._checks.clock.catching_up,
            journal_path=journal.path,
            journal_bytes=journal.size(),
            stream=journal.stream,
            first_seq=journal.first_seq,
            last_seq=journal.last_seq,
        )

    def close(self) -> None:
        self._folder.close()
        self.journal.close()

    @property
    def _has_read_all(self) -> bool:
        state = self._checks.facts.folder
        looked_at = -math.inf if state.complete_at is None else state.complete_at
        return state.caught_up and looked_at >= self._behind_at

    def _next_transaction(self) -> Transaction:
        checks, folder = self._checks, self._folder
        if folder.worker.failure:
            raise folder.worker.failure
        transaction = Transaction()
        if folder.reports and not self._must_look:
            slices, state = folder.reports[0]
            transaction = self._news(slices)
            was_full, checks.facts.folder, self._must_look = folder.is_full, state, True
            folder.reports.popleft()
            self._tell_the_reader(wake=was_full or bool(folder.reports))
            if state.archive_ends != self._archive_ends:
                self._archive_ends = state.archive_ends
                transaction.state[_ARCHIVE_ENDS] = msgspec.json.encode(state.archive_ends)
        if not transaction:  # meteors do not wait for this
            transaction = self._look()
        if transaction.events or checks.clock.unsaved:
            notices = [each for each in transaction.events if type(each) is Notice]
            transaction.state |= checks.changes(notices)
        return transaction

    def _look(self) -> Transaction:
        clock, facts, folder = self._checks.clock, self._checks.facts, self._folder
        catching_up, self._must_look = clock.catching_up, False
        # After a pause of the whole process the reader is late too, so it gets a second more.
        is_late = not folder.reports and clock.now >= folder.worker.due + HUNG_SECONDS
        self._hung_at = min(self._hung_at, clock.now + 1) if is_late else math.inf
        if clock.now >= self._hung_at:
            fault = f"it has not answered for {duration(HUNG_SECONDS)}"
            facts.folder = replace(
                facts.folder, fault=fault, idle=True, caught_up=True, complete_at=clock.now
            )
        if self._has_read_all and clock.now >= clock.read_ends:
            clock.end_read()
            self._tell_the_reader()
        facts.journal_space = self._outside.space(self._config.journal.directory)
        return Transaction([*self._checks.look()], catching_up)

    def _news(self, slices: list[Slice]) -> Transaction:
        """The events of all that the journal does not have yet."""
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
        # The only step that can fail, so it comes before the checks' memory is touched.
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
        transaction.catching_up = self._checks.clock.catching_up
        return transaction

    def _add_records(
        self, found: list[tuple[Identified, Slice]], unseen: set[bytes], transaction: Transaction
    ) -> None:
        checks, events, time = self._checks, transaction.events, self._checks.clock.time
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
                events += checks.acquisition(event, date, where.modified)
            if new_data and each.data:
                own, taken = meteors[taken : taken + count], taken + count
                events += own
                events += checks.meteors(each.digest.hex(), own, each.data.guess)
            elif count and (fault := where.faults.get(record.end)):
                events += checks.meteors(each.digest.hex(), [], fault)
        if news:
            self._winds.mark(meteors, transaction)

    def _notice(self, notice: FileNotice, file: str) -> Notice:
        if notice.name == "file_replaced":
            self._checks.clock.forget_file(file)
        time, message = self._checks.clock.time, printable(f"{file}: {notice.message}")
        return self.builder.notice(time, notice.name, message, file=file, **notice.details)

    def _tell_the_reader(self, wake: bool = False) -> None:
        clock = self._checks.clock
        self._folder.current = clock.file, (clock.date or -math.inf) - clock.tolerance
        if wake:
            self._folder.worker.wake()

    def _tell_of_reset(self) -> None:
        origin = self.journal.origin
        if origin.reset_reason is not None:
            kept = f" and is kept as {origin.set_aside}" if origin.set_aside else ""
            message = f"the journal was unusable ({origin.reset_reason}){kept}; a new stream begins"
            details = {"reason": origin.reset_reason, "set_aside": origin.set_aside}
            self.add_notice(
                self.builder.notice(self._clock.time(), "journal_reset", message, **details)
            )
            self._transaction.state[_RESET_TOLD] = b"true"


def _first_sight(identity: bytes, unseen: set[bytes]) -> bool:
    """True only once, since a record can stand twice in one report."""
    if identity not in unseen:
        return False
    unseen.remove(identity)
    return True


def _digest(notice: FileNotice) -> bytes:
    if notice.identity is None:
        return b""
    return digest(0, f"{notice.name} {notice.identity}".encode(errors="surrogateescape"))
