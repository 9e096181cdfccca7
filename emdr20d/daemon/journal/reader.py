"""Reading the journal. Every read is one short statement, since an open one makes the WAL grow."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
import structlog

from emdr20d.daemon.journal.database import DamagedError, connect, translated
from emdr20d.daemon.journal.hours import hour_of, time_in, times_in
from emdr20d.events.messages import Alert
from emdr20d.wire.protocol import MAX_SEQ

log = structlog.get_logger()

BLOCKS_A_READ = 256
_EVENTS_A_PAGE = 500
_DATES_A_READ = 2000  # to look at a date costs far more than to look at a topic

Frames = list[tuple[bytes, bytes]]  # topic and body
T = TypeVar("T")


class Bounds(NamedTuple):
    """These narrow a read to the events dated from `since` up to `until`, and up to a seq."""

    since: str = ""
    until: str = "~"  # which sorts after every date
    through: int = MAX_SEQ


UNBOUNDED = Bounds()


class Reader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database

    def events(
        self, after: int, prefixes: tuple[bytes, ...], limit: int, bounds: Bounds = UNBOUNDED
    ) -> tuple[Frames, int]:
        """Up to `limit` matching events, and the last seq examined. The work is bounded."""
        found: Frames = []
        is_by_date, dates_seen = bounds != UNBOUNDED, 0
        since, until = bounds.since.encode(), bounds.until.encode()
        blocks = self._rows(
            "SELECT first_seq, last_seq, reach, topics FROM blocks WHERE last_seq > ? "
            "ORDER BY last_seq LIMIT ?",
            after,
            BLOCKS_A_READ,
        )
        for first_seq, last_seq, reach, lines in blocks:
            if after >= bounds.through or dates_seen >= _DATES_A_READ:
                break
            if first_seq > after + 1:
                raise DamagedError(f"the events after seq {after} are missing")
            topics = _lines(lines, first_seq, last_seq)
            wanted = {topic for topic in set(topics) if topic.startswith(prefixes)}
            end = min(last_seq, bounds.through)
            if wanted and reach >= bounds.since:
                bodies = self._bodies(last_seq)
                dates_seen += len(bodies) if is_by_date else 0
                for index in range(after + 1 - first_seq, end + 1 - first_seq):
                    topic, body = topics[index], bodies[index]
                    if topic in wanted and (not is_by_date or since <= time_in(body) < until):
                        found.append((topic, body))
                        if len(found) == limit:
                            return found, first_seq + index
            after = end
        return found, after

    def seqs_kept(self) -> tuple[int, int]:
        """Give the first and the last. With no event, that is 0 and 0."""
        query = "SELECT first_seq, last_seq FROM blocks ORDER BY last_seq {} LIMIT 1"
        oldest, newest = (self._rows(query.format(way)) or [(0, 0)] for way in ("ASC", "DESC"))
        return oldest[0][0], newest[0][1]

    def newest(self, prefix: bytes, count: int) -> list[bytes]:
        """The bodies of the last `count` events of a kind, newest first, if they are near."""
        found: list[bytes] = []
        for first_seq, last_seq, lines in self._rows(
            "SELECT first_seq, last_seq, topics FROM blocks ORDER BY last_seq DESC LIMIT ?", count
        ):
            if prefix in lines and len(found) < count:
                pairs = zip(_lines(lines, first_seq, last_seq), self._bodies(last_seq), strict=True)
                found += reversed([body for topic, body in pairs if topic.startswith(prefix)])
        return found[:count]

    def dated(
        self, start: str, end: str, prefixes: tuple[bytes, ...], last: int
    ) -> Iterator[list[bytes]]:
        """The bodies of the events from `start` up to `end`, a bounded page at a time.

        It looks no further than the block that holds the seq `last`.
        """
        query = "SELECT min(first_seq) FROM hours WHERE hour BETWEEN ? AND ?"
        [(after,)] = self._rows(query, hour_of(start), hour_of(end))
        query = "SELECT coalesce(min(last_seq), 0) FROM blocks WHERE last_seq >= ?"
        [(last,)] = self._rows(query, last)
        low, high = start.encode(), end.encode()
        while after is not None and after <= last:
            blocks = self._rows(
                "SELECT first_seq, last_seq, reach, topics FROM blocks "
                "WHERE last_seq BETWEEN ? AND ? ORDER BY last_seq LIMIT ?",
                *(after, last, BLOCKS_A_READ),
            )
            found: list[bytes] = []
            after = None
            for first_seq, last_seq, reach, lines in blocks:
                after = last_seq + 1
                if reach >= start and any(prefix in lines for prefix in prefixes):
                    topics = _lines(lines, first_seq, last_seq)
                    found += [
                        body
                        for topic, body in zip(topics, self._bodies(last_seq), strict=True)
                        if topic.startswith(prefixes) and low <= time_in(body) < high
                    ]
                    if last_seq - blocks[0][0] >= _EVENTS_A_PAGE:
                        break
            yield found

    def hours(self) -> list[tuple[str, int, int | None]]:
        """Each hour that events are dated in, with where they begin, and end if they have."""
        return self._rows("SELECT hour, first_seq, last_seq FROM hours")

    def first_from(self, time: str, horizon: str) -> int | None:
        """The seq that begins the first block with an event from `time` to `horizon`.

        It may have been pruned. `horizon` is raised to the middle of the journal's own hours, in
        case it is the clock behind it that is wrong, and not the events.
        """
        middle = (
            "SELECT hour FROM hours ORDER BY 1 LIMIT 1 OFFSET (SELECT count(*) - 1 FROM hours) / 2"
        )
        horizon = max([horizon, *(f"{hour}:99" for (hour,) in self._rows(middle))])
        [(later,)] = self._rows(
            "SELECT min(first_seq) FROM hours WHERE hour > ? AND hour <= ?", hour_of(time), horizon
        )
        own = self._rows("SELECT first_seq, last_seq FROM hours WHERE hour = ?", hour_of(time))
        for start, end in own:
            query = (
                "SELECT first_seq, last_seq, reach FROM blocks WHERE last_seq BETWEEN ? AND ? "
                "AND reach >= ? ORDER BY last_seq LIMIT 1"
            )
            while found := self._rows(query, start, min(end or MAX_SEQ, later or MAX_SEQ), time):
                [(first_seq, last_seq, reach)] = found
                times = [reach] if reach <= horizon else times_in(b"".join(self._bodies(last_seq)))
                if any(time <= each <= horizon for each in times):
                    return int(first_seq)
                start = last_seq + 1
        return None if later is None else int(later)

    def beginning(self) -> str | None:
        """Give the date at which the journal begins, or None if it has no event.

        That is its earliest date. Once it has been pruned, it is the earliest in the oldest block,
        since a late file or a wind may outlast the days that follow it.
        """
        oldest = self._rows("SELECT first_seq, last_seq FROM blocks ORDER BY last_seq LIMIT 1")
        if not oldest:
            return None
        [(first_seq, last_seq)] = oldest
        if first_seq > 1:
            bodies = self._bodies(last_seq)
        else:
            [(hour,)] = self._rows("SELECT coalesce(min(hour), '') FROM hours")
            bodies = next(self.dated(hour, f"{hour}:99", (b"",), self.seqs_kept()[1]), [])
        return min(map(time_in, bodies), default=b"").decode(errors="replace") or None

    def last_before(self, time: str, newest: int) -> int:
        """A seq after which no event is dated in the hour of `time`, or earlier."""
        query = "SELECT max(coalesce(last_seq, ?)) FROM hours WHERE hour <= ?"
        return int(self._rows(query, newest, hour_of(time))[0][0] or 0)

    def mark(self, seq: int) -> str:
        """See `Mark`. A block's age is read from a clock of nanoseconds, so no other has it."""
        query = (
            "SELECT first_seq, age, reach FROM blocks WHERE last_seq >= ? ORDER BY last_seq LIMIT 1"
        )
        return f"{seq}:{blake2b(repr(self._rows(query, seq)).encode(), digest_size=6).hexdigest()}"

    def alerts(self) -> list[Alert]:
        """These are copies, so one that cannot be read costs only itself."""
        found = []
        for seq, body in self._rows("SELECT seq, body FROM alerts ORDER BY seq"):
            try:
                found.append(msgspec.json.decode(body, type=Alert))
            except (msgspec.DecodeError, UnicodeError):
                log.warning("a stored alert is unreadable, and is left out", seq=seq)
        return found

    def state(self) -> dict[str, bytes]:
        return dict(self._rows("SELECT key, value FROM state ORDER BY rowid"))

    def _bodies(self, last_seq: int) -> list[bytes]:
        rows = self._rows("SELECT first_seq, bodies FROM blocks WHERE last_seq = ?", last_seq)
        return _lines(rows[0][1], rows[0][0], last_seq)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with translated():
            return self.database.execute(query, values).fetchall()


@contextmanager
def read_only(path: Path) -> Iterator[Reader]:
    """A reader for a thread other than the loop's, which sees one moment of the journal."""
    with translated(), closing(connect(path, writable=False)) as database:
        database.execute("BEGIN")
        yield Reader(database)


@contextmanager
def stored() -> Iterator[None]:
    """Around the decoding of stored values, which fails only if the disk has changed them."""
    try:
        yield
    except (msgspec.DecodeError, UnicodeError, KeyError) as error:
        raise DamagedError(f"a stored value is unreadable ({error})") from error


def recall(saved: Mapping[str, bytes | msgspec.Raw], key: str, kind: Any, default: T) -> T:
    """A stored value that can be learnt again, so that if it is unreadable it costs only itself."""
    try:
        return msgspec.json.decode(saved[key], type=kind) if key in saved else default
    except (msgspec.DecodeError, UnicodeError):
        log.warning("a stored value is unreadable, and is learnt anew", key=key)
        return default


def _lines(text: bytes, first_seq: int, last_seq: int) -> list[bytes]:
    # SQLite does not notice a page of zeros within a long value.
    lines = text.split(b"\n")[:-1]
    if len(lines) != last_seq - first_seq + 1 or b"\0" in text:
        raise DamagedError(f"the events from seq {first_seq} to {last_seq} are unreadable")
    return lines
