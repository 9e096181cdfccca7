"""Where a subscriber is in a stream: what to ask next, and what a reply means. No I/O.

The rule: the cursor moves only over events that are delivered, or that the reader did not ask for.
Any other events that the cursor moves over are reported as a gap.

A period is a start time with a stop time. Reading a period skips the events that are dated after
it, which a later run may want. So the cursor holds the period's stop, and a run with a later stop
goes back for those events. That run ignores its own start, so that a job which has missed a night
loses nothing.

A reply gives a new Subscription and leaves the old one as it was. So the subscriber takes the new
cursor and the new events in one assignment, which no interrupt can cut in two.
"""

import copy
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import msgspec

from emdr20d.client.cursor_file import Cursor
from emdr20d.client.window import Head, Stop, Window
from emdr20d.events import messages
from emdr20d.events.messages import Envelope, Gap
from emdr20d.events.times import parse_time, spoken, stamp
from emdr20d.wire.protocol import LAST_TIME, Read, Reply, Seek

Start = Literal["now", "oldest"] | int | datetime

_LONG_AGO = datetime(1900, 1, 1, tzinfo=UTC)  # before any date that a record can have

_head = msgspec.json.Decoder(Head).decode


class Delivery(NamedTuple):
    """An event as it was published, and the cursor to keep once the event is dealt with."""

    topic: bytes
    body: bytes
    cursor: Cursor


class Step(NamedTuple):
    subscription: "Subscription"
    deliveries: Sequence[Delivery] = ()
    warnings: Sequence[str] = ()


class Wish(NamedTuple):
    """What a reader asks for."""

    start: Start | Cursor = "oldest"
    stream: str | None = None  # the stream that a seq in `start` belongs to
    topics: tuple[str, ...] = ()
    stop: Stop | None = None
    keeps_place: bool = False  # a later run will go on from where this one ends
    compress: bool = True
    resume: Cursor | None = None  # where an earlier run ended


class Subscription:
    def __init__(self, wish: Wish) -> None:
        since: datetime | None = None
        self._stop: int | None = None  # a period's stop, in milliseconds as in a Cursor
        self._goes_on = False  # this is not the reader's first period
        if isinstance(wish.start, datetime) and isinstance(wish.stop, datetime):
            since, self._stop = wish.start, _milliseconds(wish.stop)
        # A saved cursor whose stop is later than this period's is not used, since it does not say
        # whether this period has been read.
        if wish.resume and (self._stop is None or self._stop >= (wish.resume.stop or 0)):
            self._goes_on = wish.resume.to != self._stop
            since = since and (_LONG_AGO if self._goes_on else since)
            wish = wish._replace(start=wish.resume)
        self._wish = wish
        self._window = Window(wish.stop, wish.keeps_place, since)
        # This is the saved cursor of a period with another stop, until reading has passed its seq.
        self._earlier: Cursor | None = None
        # This says that reading must go back to the first event that is dated after that period.
        self._must_go_back = False
        self._reached: Cursor | None = None  # the cursor to keep until `_earlier` is passed
        # This is set when the daemon has not said where its journal begins, so that the first read
        # must show the date.
        self._checks_beginning = False
        self._stream, self._mark = wish.stream, ""
        self._after: int | None = None  # not known until the daemon has been asked
        # This says whether a gap is reported if the events that follow `_after` have been pruned.
        self._owed = False
        self._has_read = False  # a read has succeeded, so the daemon has confirmed the cursor
        self._site = ""
        if isinstance(start := wish.start, Cursor):
            self._stream, self._after, self._mark = start.stream, start.seq, start.mark
            self._owed = True
            if start.stop not in (None, self._stop):
                self._earlier, self._reached, self._must_go_back = start, start, True
        elif isinstance(start, int):
            self._after, self._owed = max(start - 1, 0), start > 0
        elif start == "oldest":
            self._after = 0

    @property
    def cursor(self) -> Cursor | None:
        if self._stream is None or self._after is None:
            return None
        if self._earlier is not None:
            return self._reached
        return self._at(self._stream, self._after, self._mark)

    @property
    def depends_on_now(self) -> bool:
        """Say whether "now" or "end" is yet to be turned into a seq."""
        unplaced = self._wish.start == "now" and self._after is None
        return unplaced or (self._wish.stop == "end" and self._window.end is None)

    @property
    def finished(self) -> bool:
        end = self._window.end
        return self._has_read and end is not None and (self._after or 0) >= end

    def request(self, limit: int, wait_seconds: float, time: float) -> Read | Seek:
        wish, left = self._wish, self._window.seconds_open(time)
        if self._after is None:
            return Seek(wish.start if isinstance(wish.start, datetime) else None, mark="")
        if self._must_go_back and self._earlier is not None:
            return Seek(_stop_of(self._earlier))
        if left == 0:
            stop = wish.stop if isinstance(wish.stop, datetime) else None
            return Seek(stop, until=stop)
        topics = [] if self._checks_beginning else list(wish.topics)
        if left is not None:
            wait_seconds = min(wait_seconds, left)
            # Acquisitions are asked for too, since their dates show when the radar passes the stop.
            topics += ["acquisition"] if topics else []
        wait_seconds *= self._window.end is None
        after, stream = self._after, self._stream
        read = Read(
            after, topics or None, limit, wait_seconds, stream, wish.compress, mark=self._mark
        )
        return self._window.narrowed(read)

    def after(
        self, request: Read | Seek, reply: Reply, frames: Sequence[bytes], time: float
    ) -> Step:
        """Give the step that a reply leads to: a new subscription, deliveries and warnings.

        Raise ValueError if the daemon refused the request, or if the reply makes no sense.
        """
        if reply.stream is None or reply.first_seq is None or reply.last_seq is None:
            raise ValueError(reply.message or "the reply is not that of an emdr20d daemon")
        new = copy.copy(self)
        new._window = copy.copy(self._window)
        oldest = self._at(reply.stream, reply.first_seq - 1, "")
        if isinstance(request, Read) and (gap := self._gap(reply, request.after, oldest, time)):
            new._stream, new._after, new._mark, new._owed = oldest.stream, oldest.seq, "", True
            if gap.reason != "expired":
                new._window.end = None  # that seq belonged to a different journal
            new._earlier = self._earlier if gap.reason == "expired" else None
            new._reached = oldest
            return Step(new, [Delivery(b"gap", messages.encode(gap), oldest)])
        if reply.cursor is None:
            raise ValueError(reply.message)
        if isinstance(request, Read):
            warnings = self._start_warnings(reply, frames)
            return Step(new, new._take(reply, reply.stream, reply.cursor, frames, time), warnings)
        if self._after is None:
            return Step(new, warnings=new._begin(reply, reply.cursor))
        if not self._must_go_back:
            return Step(new, warnings=new._window.close(reply, time))
        new._must_go_back = False
        # If the journal is not the one that was read before, the cursor stays as it is, so that the
        # next read shows the gap.
        if reply.stream == self._stream and self._after <= reply.last_seq:
            new._after = min(self._after, reply.cursor)
        return Step(new)

    def _at(self, stream: str, seq: int, mark: str) -> Cursor:
        if self._goes_on:
            return Cursor(stream, seq, mark, by=self._stop)
        return Cursor(stream, seq, mark, to=self._stop)

    def _begin(self, reply: Reply, cursor: int) -> list[str]:
        """Take the reply to a seek of the start, and give any warning."""
        self._move_to(cursor, reply)
        if not isinstance(start := self._wish.start, datetime):
            return []
        self._window.begin_at(start, reply.last_seq or 0)
        if reply.begins is not None:
            return _too_early(start, reply.begins)
        # A daemon up to release 1.2 does not say when its journal begins. The date of its oldest
        # event, of any topic, is used instead.
        self._checks_beginning = cursor + 1 == reply.first_seq and cursor != reply.last_seq
        return []

    def _take(
        self, reply: Reply, stream: str, cursor: int, frames: Sequence[bytes], time: float
    ) -> list[Delivery]:
        deliveries, window, earlier = [], self._window, self._earlier
        had_up_to, had_before = (earlier.seq, stamp(_stop_of(earlier))) if earlier else (0, "")
        prefixes = tuple(topic.encode() for topic in self._wish.topics or [""])
        for topic, body in zip(frames[::2], frames[1::2], strict=True):
            head = _head(body)
            self._site = head.site
            if window.end is not None and head.seq > window.end:
                break
            is_repeat = head.seq <= had_up_to and head.time < had_before
            if window.admits(head, time) and topic.startswith(prefixes) and not is_repeat:
                self._reached = self._at(stream, head.seq, reply.mark or "")
                deliveries.append(Delivery(topic, body, self._reached))
        if window.end is not None:
            cursor = max(min(cursor, window.end), self._after or 0)
        self._move_to(cursor, reply)
        self._has_read, self._checks_beginning = True, False
        self._earlier = earlier if cursor < had_up_to else None
        return deliveries

    def _move_to(self, seq: int, reply: Reply) -> None:
        # A start seq that lies beyond the journal's end is waited for. That seq does not become a
        # cursor in this stream until the journal reaches it.
        if seq <= (reply.last_seq or 0):
            self._stream = reply.stream
        self._after, self._mark, self._owed = seq, reply.mark or "", True

    def _start_warnings(self, reply: Reply, frames: Sequence[bytes]) -> list[str]:
        """Give a warning if the first read shows that the start lies outside the journal."""
        start, last_seq = self._wish.start, reply.last_seq or 0
        if not self._has_read and isinstance(start, int) and start > last_seq + 1:
            return [
                f"the start {start} is taken as a seq, and the journal ends at seq {last_seq}; "
                "to start from a date, write it like 2021-01-03"
            ]
        if self._checks_beginning and isinstance(start, datetime) and frames:
            return _too_early(start, _head(frames[1]).time)
        return []

    def _gap(self, reply: Reply, after: int, oldest: Cursor, time: float) -> Gap | None:
        reason: Literal["expired", "wrong_stream", "rewound"]
        first, last = after + 1, None
        if reply.error == "wrong_stream":
            reason = "wrong_stream"
            message = (
                f"the daemon has a new journal: any events after seq {after} of stream "
                f"{self._stream} are lost, and some may come again with the same id"
            )
        elif reply.error == "rewound" or (self._stream and after > (reply.last_seq or 0)):
            reason = "rewound"
            message = (
                f"the journal is no longer the one that was read up to seq {after}, as if restored "
                "or cloned; it is read again from its start, and events come again with the same id"
            )
        elif self._owed and after < oldest.seq:
            reason, last = "expired", oldest.seq
            message = f"the events from seq {first} to {last} were pruned before they were read"
        else:
            return None
        envelope: Envelope = 1, self._site, oldest.stream, None, uuid.uuid4().hex, stamp(time)
        return Gap(*envelope, reason, first, last, message)


def _too_early(start: datetime, begins: str) -> list[str]:
    if (first := parse_time(begins)) > start:
        return [f"the journal has nothing before {spoken(first)}, which is after the start"]
    return []


def _milliseconds(stop: datetime) -> int:
    """Give a stop as a cursor holds it: cut off as `stamp` does, and small enough for the file."""
    whole_seconds = int(stop.replace(microsecond=0).timestamp())
    return min(max(1000 * whole_seconds + stop.microsecond // 1000, 0), 1000 * LAST_TIME)


def _stop_of(cursor: Cursor) -> datetime:
    return datetime.fromtimestamp((cursor.stop or 0) / 1000, UTC)
