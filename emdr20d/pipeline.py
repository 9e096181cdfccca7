"""tail -> decode -> build events -> check -> journal, a slice at a time, for one journal."""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import structlog

from emdr20d.checks.alarms import Raised
from emdr20d.checks.board import Board
from emdr20d.clock import Clock, Timer
from emdr20d.config.settings import Config
from emdr20d.draft import Drafter
from emdr20d.events.build import Builder
from emdr20d.events.messages import Event
from emdr20d.ingest.slices import Cursor
from emdr20d.ingest.source import Source
from emdr20d.journal.database import DamagedError, JournalError
from emdr20d.journal.reader import stored
from emdr20d.journal.upkeep import Upkeep
from emdr20d.journal.writer import Batch, Committed, Journal

log = structlog.get_logger()

_RESET_TOLD = "reset told"


class Facts(NamedTuple):
    """What the checks knew at the last commit, so that no one is told more than would last."""

    active: dict[str, Raised]
    gps_locked: bool | None
    last_record_time: float | None
    meteors_by_code: dict[str, int]


class Pipeline:
    def __init__(
        self, config: Config, journal: Journal, clock: Clock, wake: Callable[[], None]
    ) -> None:
        self.journal = journal
        self.builder = Builder(config.site, journal.stream)
        saved = journal.state()
        with stored():
            self.board = Board(config.alerts, self.builder, saved)
        self.facts = self._facts()
        self.source = Source(config.watch, journal.origin.first_start, self._saved_cursor, wake)
        self._config = config
        self._clock = clock
        self._drafter = Drafter(self.builder, self.board, journal.known)
        self._upkeep = Upkeep(journal, config.journal)
        self._upkeep_fault = ""
        self._host_checks = Timer(
            min(config.watch.rescan_seconds, config.alerts.data_stalled.after_seconds / 4, 10.0)
        )
        self._heard_at = clock.monotonic()
        self._interrupted = False
        self._batch = self._opening_batch(reset_told=_RESET_TOLD in saved)
        self._notes: dict[str, bytes | None] = {}

    @property
    def due(self) -> float:
        if self._batch or self._notes:
            return -math.inf
        return min(self.source.due, self._host_checks.due, self._upkeep.due)

    def advance(self) -> Committed | None:
        """Commit the next batch, if there is one. After a JournalError, just call again."""
        try:
            self._batch = self._batch or self._next_batch()
            return self.flush()
        except JournalError:
            self._interrupted = True
            raise

    def flush(self) -> Committed | None:
        """Commit what is in hand, and read no more."""
        self._batch.state |= self._notes
        if not self._batch:
            return None
        committed = self.journal.commit(self._batch)
        self._batch, self._notes, self.facts = Batch(), {}, self._facts()
        return committed

    def note(self, key: str, value: bytes) -> None:
        """Have the next commit store something for another part of the daemon."""
        self._notes[key] = value

    def tidy(self) -> None:
        """Prune and checkpoint. If that fails, writing may still work, so it is only logged."""
        try:
            self._upkeep.step(self._clock.monotonic(), busy=self.source.behind and not self._batch)
        except DamagedError:
            raise
        except JournalError as error:
            if str(error) != self._upkeep_fault:
                log.warning("the journal cannot be tidied", reason=str(error))
            self._upkeep_fault = str(error)

    def close(self) -> None:
        self.source.close()
        self.journal.close()

    def _next_batch(self) -> Batch:
        if self._interrupted:
            # The source may be ahead of the journal, and what it finds now is not fresh.
            self._interrupted = False
            self.source.start_over()
        now, host_time = self._clock.monotonic(), self._clock.time()
        batch, current = Batch(), False
        if found := self.source.next_slice(now):
            batch, current = self._drafter.draft(found, host_time)
        if current:
            self._heard_at = now
        directory = self._config.watch.directory
        batch.events += self.board.folder(directory, self.source.fault, host_time)
        if self._host_checks.fires(now):
            if not self.source.behind:
                batch.events += self.board.silence(now - self._heard_at, host_time)
            free = _free_percent(directory, self._config.journal.directory)
            batch.events += self.board.disks(free, host_time)
        if batch.events:
            batch.state |= self.board.changes()
        return batch

    def _opening_batch(self, reset_told: bool) -> Batch:
        host_time, origin = self._clock.time(), self.journal.origin
        events: list[Event] = [*self.board.turned_off(host_time)]
        batch = Batch(events, state=self.board.changes() if events else {})
        if origin.reset_reason is not None and not reset_told:
            kept = f" and is kept as {origin.set_aside}" if origin.set_aside else ""
            message = f"the journal was unusable ({origin.reset_reason}){kept}; a new stream begins"
            details = {"reason": origin.reset_reason, "set_aside": origin.set_aside}
            events.append(self.builder.notice(host_time, "journal_reset", message, **details))
            batch.state[_RESET_TOLD] = b"true"
        return batch

    def _facts(self) -> Facts:
        memory = self.board.memory
        return Facts(
            memory.active.copy(),
            memory.gps.locked,
            memory.last_record_time,
            memory.meteors_by_code.copy(),
        )

    def _saved_cursor(self, path: str) -> Cursor | None:
        saved = self.journal.cursor(path)
        with stored():
            return None if saved is None else msgspec.json.decode(saved, type=Cursor)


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
