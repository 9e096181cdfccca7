"""tail -> decode -> build events -> check -> journal, a slice at a time, for one journal."""

import math
import os
from collections.abc import Callable

import msgspec
import structlog

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.suite import Checks
from emdr20d.daemon.health import Ingest
from emdr20d.daemon.ingest.slices import FileOffset
from emdr20d.daemon.ingest.source import Source
from emdr20d.daemon.journal.database import DamagedError, JournalError
from emdr20d.daemon.journal.reader import stored
from emdr20d.daemon.journal.retention import Retention
from emdr20d.daemon.journal.writer import Committed, Journal, Transaction
from emdr20d.daemon.transactions import TransactionBuilder
from emdr20d.events.build import Builder
from emdr20d.events.messages import Event
from emdr20d.host.clock import Clock, Timer

log = structlog.get_logger()

_RESET_TOLD = "reset told"


class Pipeline:
    def __init__(
        self, config: Config, journal: Journal, clock: Clock, wake: Callable[[], None]
    ) -> None:
        self.journal = journal
        self.builder = Builder(config.site, journal.stream)
        saved = journal.state()
        with stored():
            self.checks = Checks(config.alerts, self.builder, saved)
        self._committed = self.checks.summary()
        self.source = Source(config.watch, journal.origin.first_start, self._saved_offset, wake)
        self._config = config
        self._clock = clock
        self._transactions = TransactionBuilder(self.builder, self.checks, journal.known)
        self._retention = Retention(journal, config.journal)
        self._retention_fault = ""
        self._host_checks = Timer(
            min(config.watch.rescan_seconds, config.alerts.data_stalled.after_seconds / 4, 10.0)
        )
        self._heard_at = clock.monotonic()
        self._interrupted = False
        self._transaction = self._opening_transaction(reset_told=_RESET_TOLD in saved)
        self._notes: dict[str, bytes | None] = {}

    @property
    def due(self) -> float:
        if self._transaction or self._notes:
            return -math.inf
        return min(self.source.due, self._host_checks.due, self._retention.due)

    def advance(self) -> Committed | None:
        """Commit the next transaction, if there is one. After a JournalError, just call again."""
        try:
            self._transaction = self._transaction or self._next_transaction()
            return self.flush()
        except JournalError:
            self._interrupted = True
            raise

    def flush(self) -> Committed | None:
        """Commit what is in hand, and read no more."""
        self._transaction.state |= self._notes
        if not self._transaction:
            return None
        committed = self.journal.commit(self._transaction)
        self._transaction, self._notes, self._committed = Transaction(), {}, self.checks.summary()
        return committed

    def note(self, key: str, value: bytes) -> None:
        """Have the next commit store something for another part of the daemon."""
        self._notes[key] = value

    def maintain(self) -> None:
        """Prune and checkpoint. If that fails, writing may still work, so it is only logged."""
        try:
            self._retention.step(
                self._clock.monotonic(), busy=self.source.behind and not self._transaction
            )
        except DamagedError:
            raise
        except JournalError as error:
            if str(error) != self._retention_fault:
                log.warning("the journal cannot be pruned", reason=str(error))
            self._retention_fault = str(error)

    def snapshot(self) -> Ingest:
        journal, queue = self.journal, self.source.queue
        return Ingest(
            self._committed,
            backlog_files=queue.backlog_files,
            backlog_bytes=queue.backlog_bytes,
            journal_path=journal.path,
            journal_bytes=journal.size(),
            stream=journal.stream,
            first_seq=journal.first_seq,
            last_seq=journal.last_seq,
        )

    def close(self) -> None:
        self.source.close()
        self.journal.close()

    def _next_transaction(self) -> Transaction:
        if self._interrupted:
            # The source may be ahead of the journal, and what it finds now is not fresh.
            self._interrupted = False
            self.source.start_over()
        now, host_time = self._clock.monotonic(), self._clock.time()
        transaction, current = Transaction(), False
        if found := self.source.next_slice(now):
            transaction, current = self._transactions.build(found, host_time)
        if current:
            self._heard_at = now
        directory = self._config.watch.directory
        transaction.events += self.checks.folder(directory, self.source.root.fault, host_time)
        if self._host_checks.fires(now):
            if not self.source.behind:
                transaction.events += self.checks.silence(now - self._heard_at, host_time)
            free = _free_percent(directory, self._config.journal.directory)
            transaction.events += self.checks.disks(free, host_time)
        if transaction.events:
            transaction.state |= self.checks.changes()
        return transaction

    def _opening_transaction(self, reset_told: bool) -> Transaction:
        host_time, origin = self._clock.time(), self.journal.origin
        events: list[Event] = [*self.checks.turned_off(host_time)]
        transaction = Transaction(events, state=self.checks.changes() if events else {})
        if origin.reset_reason is not None and not reset_told:
            kept = f" and is kept as {origin.set_aside}" if origin.set_aside else ""
            message = f"the journal was unusable ({origin.reset_reason}){kept}; a new stream begins"
            details = {"reason": origin.reset_reason, "set_aside": origin.set_aside}
            events.append(self.builder.notice(host_time, "journal_reset", message, **details))
            transaction.state[_RESET_TOLD] = b"true"
        return transaction

    def _saved_offset(self, path: str) -> FileOffset | None:
        saved = self.journal.offset(path)
        with stored():
            return None if saved is None else msgspec.json.decode(saved, type=FileOffset)


def _free_percent(*directories: str) -> dict[str, float]:
    """As df counts it, without the blocks that only root may use."""
    free = {}
    for directory in directories:
        try:
            disk = os.statvfs(directory)
        except OSError:
            continue  # a missing folder has an alert of its own
        if usable := disk.f_blocks - disk.f_bfree + disk.f_bavail:
            free[directory] = 100 * disk.f_bavail / usable
    return free
