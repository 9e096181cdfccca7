"""Writing the journal.

The rule: events, their numbers, the digests of their records, the file's offset and the state of
the checks are committed together or not at all. Whatever instant a crash picks, the daemon wakes
to a past in which each record either has been reported or is still unread.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from emdr20d.daemon.journal import hours
from emdr20d.daemon.journal.database import PAGE_SIZE, DamagedError, prepare, translated, writing
from emdr20d.daemon.journal.reader import UNBOUNDED, Bounds, Frames, Reader, stored
from emdr20d.events import messages
from emdr20d.events.messages import Alert, Event, Notice
from emdr20d.host.clock import Clock

EVENTS_A_BLOCK = 256
ALERTS_KEPT = 200  # of each name
_DIGESTS_A_QUERY = 500
_OFFSETS_A_QUERY = 1000
_OVERHEAD = 6 * PAGE_SIZE  # the pages that any commit touches


class Origin(Struct, frozen=True):
    """How a journal began."""

    stream: str
    first_start: float
    reset_reason: str | None = None  # why the journal before this one was given up
    set_aside: str | None = None  # where that earlier journal is kept


class Transaction(Struct):
    """What is committed together. A value of None deletes its key."""

    events: list[Event] = []
    digests: list[bytes] = []
    offsets: dict[str, bytes | None] = {}
    state: dict[str, bytes | None] = {}

    def __bool__(self) -> bool:
        return bool(self.events or self.offsets or self.state)


class Committed(Struct, frozen=True):
    """A transaction that a power cut cannot take back, with its events as they will be sent."""

    topics: list[bytes]
    bodies: list[bytes]
    reports: list[Alert | Notice]  # the events that are meant for people


class Journal(Reader):
    def __init__(self, path: Path, database: sqlite3.Connection, clock: Clock) -> None:
        super().__init__(database)
        prepare(database, path)
        self.path = path
        self.written = 0  # roughly, bytes added to the WAL by this object
        self._clock = clock
        with stored():
            state = self.state()
            self.origin = msgspec.json.decode(state["origin"], type=Origin)
            # The note of what was pruned is needed only when no block is left to tell.
            oldest = self._rows("SELECT first_seq - 1 FROM blocks ORDER BY last_seq LIMIT 1")
            noted = state.get("pruned", b"0")
            pruned: int = oldest[0][0] if oldest else msgspec.json.decode(noted, type=int)
        newest = self._rows("SELECT last_seq, age FROM blocks ORDER BY 1 DESC LIMIT 1")
        self.first_seq = pruned + 1
        self.last_seq: int = newest[0][0] if newest else pruned
        self._birth: float = clock.monotonic() - (newest[0][1] if newest else 0.0)
        self._last_digest: bytes = self._rows("SELECT max(digest) FROM digests")[0][0] or b""
        with translated():
            self._inode = path.stat().st_ino
            self._hours = hours.open_hours(database)
        # Both ends are cheap to try, whatever the size, and are where a cut or zeros would show.
        self.events(self.first_seq - 1, (b"",), 1)
        self.events(max(self.first_seq, self.last_seq) - 1, (b"",), 1)

    @property
    def stream(self) -> str:
        return self.origin.stream

    @property
    def age(self) -> float:
        """Give the seconds that daemons have run on this journal. No clock's step changes that."""
        return self._clock.monotonic() - self._birth

    def size(self) -> int:
        return size_of(self.path) + size_of(f"{self.path}-wal")

    def events(
        self, after: int, prefixes: tuple[bytes, ...], limit: int, bounds: Bounds = UNBOUNDED
    ) -> tuple[Frames, int]:
        """Read as `Reader` does, and also notice if the newest events have gone from the file."""
        if after >= min(self.last_seq, bounds.through):
            return [], after
        frames, reached = super().events(after, prefixes, limit, bounds)
        if reached == after:
            raise DamagedError(f"the events after seq {after} are missing")
        return frames, reached

    def offsets(self) -> Iterator[tuple[str, bytes]]:
        """Yield each file's path and stored offset. They are fetched a page at a time."""
        query, after = "SELECT path, cursor FROM files WHERE path > ? ORDER BY path LIMIT ?", b""
        while page := self._rows(query, after, _OFFSETS_A_QUERY):
            yield from ((os.fsdecode(path), offset) for path, offset in page)
            after = page[-1][0]

    def blocks(self, after: int, count: int) -> list[tuple[int, float, int]]:
        """Give each block's last seq, its age, and about how much of the file it takes."""
        query = (
            "SELECT last_seq, age, length(topics) + length(bodies) + 48 FROM blocks "
            "WHERE last_seq > ? ORDER BY last_seq LIMIT ?"
        )
        return [(seq, age, _in_pages(size)) for seq, age, size in self._rows(query, after, count)]

    def known(self, digests: Sequence[bytes]) -> set[bytes]:
        # A digest leads with its time, so the radar's latest records need no query.
        digests, found = [each for each in digests if each <= self._last_digest], set[bytes]()
        for start in range(0, len(digests), _DIGESTS_A_QUERY):
            some = digests[start : start + _DIGESTS_A_QUERY]
            query = f"SELECT digest FROM digests WHERE digest IN ({','.join('?' * len(some))})"
            found.update(digest for (digest,) in self._rows(query, *some))
        return found

    def commit(self, transaction: Transaction) -> Committed:
        """Number the events and store them. After an error, give the same transaction again."""
        self.check_in_place()
        for seq, event in enumerate(transaction.events, self.last_seq + 1):
            event.seq = seq
        topics = [event.topic.encode() for event in transaction.events]
        bodies = list(map(messages.encode, transaction.events))
        reports = [e for e in transaction.events if type(e) is Alert or type(e) is Notice]
        self._last_digest = max([self._last_digest, *transaction.digests])
        # Every statement can be repeated, since a commit that reports failure may have held.
        with writing(self.database):
            last_hours = self._add_blocks(transaction.events, topics, bodies)
            self._add_alerts(reports)
            self.database.executemany(
                "INSERT OR IGNORE INTO digests VALUES (?)", zip(transaction.digests)
            )
            for path, offset in transaction.offsets.items():
                self._put("files", "path", "cursor", os.fsencode(path), offset)
            for key, value in transaction.state.items():
                self._put("state", "key", "value", key, value)
        self.last_seq += len(bodies)
        self._hours = last_hours
        self.written += sum(map(len, bodies)) + _OVERHEAD
        return Committed(topics, bodies, reports)

    def drop_through(self, seq: int) -> None:
        """Delete the events up to the end of a block."""
        with writing(self.database):
            self.database.execute("DELETE FROM blocks WHERE last_seq <= ?", (seq,))
            hours.drop_before(self.database, self.first_seq)
            self._put("state", "key", "value", "pruned", b"%d" % seq)
        self.first_seq = seq + 1
        self.written += _OVERHEAD

    def check_in_place(self) -> None:
        """Raise if the file has gone. SQLite would go on writing to it, and all would be lost."""
        with translated():
            try:
                status = os.stat(self.path)
            except FileNotFoundError:
                raise DamagedError("it was removed while in use") from None
        if status.st_ino != self._inode or not status.st_size:
            raise DamagedError("it was replaced or emptied while in use")

    def close(self) -> None:
        self.database.close()

    def _add_blocks(
        self, events: list[Event], topics: list[bytes], bodies: list[bytes]
    ) -> set[str]:
        """Store the events in blocks, and give the hours of the last block."""
        last_hours = self._hours
        for start in range(0, len(events), EVENTS_A_BLOCK):
            block = slice(start, start + EVENTS_A_BLOCK)
            times = [str(event.time) for event in events[block]]
            first_seq = self.last_seq + start + 1
            last_hours = hours.add_block(self.database, last_hours, first_seq, times)
            self.database.execute(
                "INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?)",
                (
                    first_seq + len(times) - 1,
                    first_seq,
                    self.age,
                    max(times),
                    b"\n".join([*topics[block], b""]),
                    b"\n".join([*bodies[block], b""]),
                ),
            )
        return last_hours

    def _add_alerts(self, reports: list[Alert | Notice]) -> None:
        for event in reports:
            if isinstance(event, Alert):
                self.database.execute(
                    "INSERT OR REPLACE INTO alerts VALUES (?, ?, 0, ?)",
                    (event.seq, event.name, messages.encode(event)),
                )
                self.database.execute(
                    "DELETE FROM alerts WHERE seq IN "
                    "(SELECT seq FROM alerts WHERE name = ? ORDER BY seq DESC LIMIT -1 OFFSET ?)",
                    (event.name, ALERTS_KEPT),
                )

    def _put(self, table: str, keys: str, values: str, key: object, value: bytes | None) -> None:
        if value is None:
            self.database.execute(f"DELETE FROM {table} WHERE {keys} = ?", (key,))
        else:
            self.database.execute(
                f"INSERT INTO {table} VALUES (?, ?) "
                f"ON CONFLICT ({keys}) DO UPDATE SET {values} = excluded.{values}",
                (key, value),
            )


def _in_pages(length: int) -> int:
    """A row fills whole pages, and shares one more with as many of its like as fit."""
    rest = length % PAGE_SIZE or PAGE_SIZE
    return length - rest + PAGE_SIZE // (PAGE_SIZE // rest)


def size_of(path: Path | str) -> int:
    try:
        return os.stat(path).st_size
    except OSError:
        return 0
