"""Reading the journal.

Every read is one short statement, since SQLite's write-ahead log (WAL) grows for as long as a
statement is open.
"""

import sqlite3
import threading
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
_DATES_A_READ = 2000  # reading an event's date costs far more than reading its topic

# When a process closes a file, it loses every lock that SQLite holds on that file. So the journal
# is opened outside SQLite only under this lock, which each reader on another thread holds too.
other_readers = threading.Lock()

Frames = list[tuple[bytes, bytes]]  # topic and body
T = TypeVar("T")


class Bounds(NamedTuple):
    """The limits of a read: events dated from `since` up to `until`, and up to seq `through`."""

    since: str = ""
    until: str = "~"  # "~" sorts after every date
    through: int = MAX_SEQ


UNBOUNDED = Bounds()


class Reader:
    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database

    def events(
        self, after: int, prefixes: tuple[bytes, ...], limit: int, bounds: Bounds = UNBOUNDED
    ) -> tuple[Frames, int]:
        """Give up to `limit` matching events after the seq `after`, and the last seq examined.

        One call does a bounded amount of work, so it may stop before the journal's end.
        """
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
        """Give the first and the last seq that the journal holds, or 0 and 0 if it is empty."""
        query = "SELECT first_seq, last_seq FROM blocks ORDER BY last_seq {} LIMIT 1"
        oldest, newest = (self._rows(query.format(way)) or [(0, 0)] for way in ("ASC", "DESC"))
        return oldest[0][0], newest[0][1]

    def newest(self, prefix: bytes, count: int) -> list[bytes]:
        """Give the bodies of the last `count` events whose topic has this prefix, newest first.

        Only the newest `count` blocks are searched, so the result may have fewer events.
        """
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
        """Yield the bodies of matching events dated from `start` up to `end`, in bounded pages.

        The search goes no further than the block that holds the seq `last`.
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
        """Give each hour that events are dated in, with the first and last seq of its blocks.

        The last seq is None if the newest block has events of that hour.
        """
        return self._rows("SELECT hour, first_seq, last_seq FROM hours")

    def first_from(self, time: str, horizon: str) -> int | None:
        """Give the seq that begins the first block with an event dated from `time` to `horizon`.

        That block may have been pruned. The result is None if there is no such block.

        If `horizon` is earlier than the median of the journal's hours, it is raised to that median.
        The reason is that the clock from which `horizon` came may be wrong, and not the events'
        dates.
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

        That is the earliest date of any event. Once the journal has been pruned, it is the earliest
        date in the oldest block. The reason is that an event from a late file, or a wind, may still
        be kept when the days after its date have been pruned.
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
        """Give a seq after which no event is dated in the hour of `time`, or earlier."""
        query = "SELECT max(coalesce(last_seq, ?)) FROM hours WHERE hour <= ?"
        return int(self._rows(query, newest, hour_of(time))[0][0] or 0)

    def mark(self, seq: int) -> str:
        """Give the mark of a seq, as `Mark` in wire/protocol.py describes it.

        The mark has a digest of the block's age. That age is read from a clock of nanoseconds, so
        no block that was written separately has the same age.
        """
        query = (
            "SELECT first_seq, age, reach FROM blocks WHERE last_seq >= ? ORDER BY last_seq LIMIT 1"
        )
        return f"{seq}:{blake2b(repr(self._rows(query, seq)).encode(), digest_size=6).hexdigest()}"

    def alerts(self) -> list[Alert]:
        """Give the stored alerts, oldest first.

        They are copies of events, so an alert that cannot be read is left out, and is not treated
        as damage to the journal.
        """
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
    """Open a reader for a thread other than the loop's. It sees the journal as of one moment."""
    with other_readers, translated(), closing(connect(path, writable=False)) as database:
        database.execute("BEGIN")
        yield Reader(database)


@contextmanager
def stored() -> Iterator[None]:
    """Turn a failure to decode a stored value into DamagedError.

    Such decoding fails only if the value has been changed on the disk.
    """
    try:
        yield
    except (msgspec.DecodeError, UnicodeError, KeyError) as error:
        raise DamagedError(f"a stored value is unreadable ({error})") from error


def recall(saved: Mapping[str, bytes | msgspec.Raw], key: str, kind: Any, default: T) -> T:
    """Decode a stored value, or give `default` if the value is missing or unreadable.

    Use this for a value that the daemon can learn again. If it is unreadable, only that value is
    lost, and the journal is not treated as damaged.
    """
    try:
        return msgspec.json.decode(saved[key], type=kind) if key in saved else default
    except (msgspec.DecodeError, UnicodeError):
        log.warning("a stored value is unreadable, and is learnt anew", key=key)
        return default


def _lines(text: bytes, first_seq: int, last_seq: int) -> list[bytes]:
    # Zero bytes are looked for here, since SQLite does not notice a zeroed page within a long
    # value.
    lines = text.split(b"\n")[:-1]
    if len(lines) != last_seq - first_seq + 1 or b"\0" in text:
        raise DamagedError(f"the events from seq {first_seq} to {last_seq} are unreadable")
    return lines
