"""The replay endpoint: readers pull events from the journal, each at its own pace.

The rule: no request can stop the loop, make it wait, or make it hold more than a bounded amount.
"""

import contextlib
import math
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain

import msgspec
import zmq
from msgspec import Struct

from emdr20d.daemon.journal.database import DamagedError, JournalError
from emdr20d.daemon.journal.reader import UNBOUNDED, Bounds
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.past.answers import Past
from emdr20d.daemon.serve.onlookers import Onlookers
from emdr20d.daemon.serve.router import Envelope, Router, Socket
from emdr20d.events.past import Page
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.events.times import in_utc, stamp
from emdr20d.host.clock import Clock
from emdr20d.wire import protocol
from emdr20d.wire.protocol import (
    MAX_WAITING_READERS,
    GetHistory,
    GetReport,
    GetStation,
    GetStatus,
    Read,
    Reply,
    Request,
    Seek,
)

_REQUESTS_A_TURN = 16
_EVENTS_A_TURN = 2000
_READS_A_TURN = 32
# This long after its deadline, a search by date replies with the place that it has reached, even if
# it has found nothing. Otherwise its reader would give up.
_SEARCH_SECONDS = 1.0

_decode = msgspec.json.Decoder(Request).decode
_NO_JOURNAL = Reply("unavailable", "the journal cannot be opened")
_CONGESTED = Reply("busy", "earlier replies on this connection are still unread")
_TOO_MANY = Reply("busy", f"too many readers are waiting; the limit is {MAX_WAITING_READERS}")


class _Reading(Struct, gc=False):
    envelope: Envelope
    request: Read  # its `after` moves on past events that the reader does not want
    prefixes: tuple[bytes, ...]
    deadline: float


class ReplayServer:
    def __init__(
        self, socket: Socket, status: Callable[[], Status], clock: Clock, station: Station
    ) -> None:
        self._clock = clock
        self._station = station
        self._router = Router(socket)
        self._status = status
        self._onlookers = Onlookers(self._router, status)
        self._ready: deque[_Reading] = deque()  # readers for which there may be a reply
        self._waiting: list[_Reading] = []
        # These requests for the history or the report wait for their turn.
        self._questions: deque[tuple[Envelope, GetHistory | GetReport]] = deque()
        self._waited_at: tuple[str, int] | None = None  # the journal's stream and last seq
        self._deadline = math.inf

    @property
    def due(self) -> float:
        if self._ready or self._questions:
            return -math.inf
        return min(self._deadline, self._onlookers.due)

    def serve(self, journal: Journal | None, now: float, readable: bool) -> None:
        position = None if journal is None else (journal.stream, journal.last_seq)
        if position != self._waited_at or now >= self._deadline:
            self._ready += self._waiting
            self._waiting, self._waited_at, self._deadline = [], position, math.inf
        for _ in range(_REQUESTS_A_TURN if readable else 0):
            try:
                envelope, frame = self._router.receive()
            except zmq.Again:
                break
            with self._answering_faults(envelope):
                if reply := self._accept(envelope, frame, journal, now):
                    self._router.send(envelope, reply)
        self._onlookers.serve(now)

        sent = 0
        for _ in range(min(len(self._ready), _READS_A_TURN)):
            reading = self._ready.popleft()
            with self._answering_faults(reading.envelope):
                if refusal := self._refusal(reading, journal):
                    self._router.send(reading.envelope, refusal)
                elif journal is not None:
                    sent += self._read(reading, journal, now)
            if sent >= _EVENTS_A_TURN:
                break
        if self._questions:
            # Only one question is answered in a turn, so that a meteor waits for one page at most.
            envelope, question = self._questions.popleft()
            with self._answering_faults(envelope):
                self._answer(envelope, question, journal)

    def _answer(
        self, envelope: Envelope, question: GetHistory | GetReport, journal: Journal | None
    ) -> None:
        if journal is None or self._router.is_congested(envelope):
            self._router.send(envelope, _NO_JOURNAL if journal is None else _CONGESTED)
            return
        past = Past(journal, self._station.gap_seconds, self._clock.time())
        start, end = question.start.timestamp(), question.end.timestamp()
        page: Page
        if isinstance(question, GetReport):
            page = past.report(start, end, question.by)
        else:
            page = past.history(start, end, is_first_page=not question.continued)
        status = self._status()
        page.backlog_files, page.files_unreadable = status.backlog_files, status.files_unreadable
        packed = zlib.compress(msgspec.json.encode(page))
        self._router.send(envelope, Reply(compressed=True), [packed])

    @contextlib.contextmanager
    def _answering_faults(self, envelope: Envelope) -> Iterator[None]:
        try:
            yield
        except JournalError as error:
            message = f"the journal cannot be read: {error}"
            self._router.send(envelope, Reply("unavailable", message))
            if isinstance(error, DamagedError):
                raise

    def _accept(
        self, envelope: Envelope, frame: bytes | None, journal: Journal | None, now: float
    ) -> Reply | Status | Station | None:
        """Give the reply to a request, or None if the request has been queued."""
        try:
            request = _parse(frame)
        except ValueError as error:
            return Reply("bad_request", str(error))
        if isinstance(request, GetStatus) and request.unless is not None:
            self._onlookers.add(envelope, request, now)
            return None
        if isinstance(request, GetStatus):
            return self._status()
        if isinstance(request, GetStation):
            return self._station
        if journal is None:
            return _NO_JOURNAL
        if isinstance(request, Seek):
            return _seek(request, journal, self._clock.time())
        if isinstance(request, GetHistory | GetReport):
            if len(self._questions) >= MAX_WAITING_READERS:
                return _TOO_MANY
            self._questions.append((envelope, request))
            return None
        wait = min(request.wait_seconds, protocol.MAX_WAIT_SECONDS)
        # Waiting readers count towards the limit only for a reader that would wait too. So they
        # never keep out a reader that is behind, or one that has asked not to wait.
        will_wait = wait > 0 and request.after >= journal.last_seq
        if len(self._ready) + (len(self._waiting) if will_wait else 0) >= MAX_WAITING_READERS:
            return _TOO_MANY
        request.stream = journal.stream if request.stream is None else request.stream
        prefixes = tuple(prefix.encode() for prefix in request.topics or [""])
        self._ready.append(_Reading(envelope, request, prefixes, now + wait))
        return None

    def _refusal(self, reading: _Reading, journal: Journal | None) -> Reply | None:
        request = reading.request
        if journal is None:
            return _NO_JOURNAL
        if request.stream != journal.stream:
            return _reply(journal, "wrong_stream", "the cursor is from another stream")
        if 0 < request.after < journal.first_seq - 1:
            message = f"the events before seq {journal.first_seq} are no longer kept"
            return _reply(journal, "expired", message)
        if self._router.is_congested(reading.envelope):
            return _CONGESTED
        if request.mark and not _has_past(journal, request.mark):
            message = "the journal's past is not the one that this reader has read"
            return _reply(journal, "rewound", message)
        # The mark is checked only once, since a stream's past cannot change while the daemon runs.
        request.mark = request.mark and ""
        return None

    def _read(self, reading: _Reading, journal: Journal, now: float) -> int:
        """Reply to a reader, or put the reader back in a queue. Give the number of events sent."""
        request, limit = reading.request, min(reading.request.limit, protocol.MAX_EVENTS)
        after = max(request.after, journal.first_seq - 1)
        bounds = _bounds(request)
        events, request.after = journal.events(after, reading.prefixes, limit, bounds)
        is_overdue = bounds != UNBOUNDED and now >= reading.deadline + _SEARCH_SECONDS
        must_reply = bool(events) or request.after >= bounds.through or is_overdue
        if not must_reply and request.after < journal.last_seq:
            self._ready.append(reading)
        elif must_reply or now >= reading.deadline:
            reply, frames = _reply(journal, cursor=request.after), list(chain(*events))
            if request.mark is not None:
                reply.mark = _mark(journal, request.after)
            if frames and request.compress and (packed := protocol.pack(frames)):
                reply.compressed, frames = True, [packed]
            self._router.send(reading.envelope, reply, frames)
        elif len(self._waiting) >= MAX_WAITING_READERS:
            self._router.send(reading.envelope, _TOO_MANY)
        else:
            self._waiting.append(reading)
            self._deadline = min(self._deadline, reading.deadline)
        return len(events)


def _bounds(request: Read) -> Bounds:
    return Bounds(
        UNBOUNDED.since if request.since is None else stamp(request.since),
        UNBOUNDED.until if request.until is None else stamp(request.until),
        UNBOUNDED.through if request.through is None else request.through,
    )


def _seek(request: Seek, journal: Journal, time: float) -> Reply:
    reply = _reply(journal, cursor=journal.last_seq)
    if request.time is not None:
        horizon = protocol.horizon(request.time, time)
        if first := journal.first_from(stamp(request.time), horizon):
            reply.cursor = max(first, journal.first_seq) - 1
        reply.begins = journal.beginning()
    if request.until is not None:
        last_moment = stamp(max(request.until.timestamp() - 0.001, 0))
        reply.end = journal.last_before(last_moment, journal.last_seq)
    if request.mark is not None:
        reply.mark = _mark(journal, reply.cursor or 0)
    return reply


def _parse(frame: bytes | None) -> Request:
    if frame is None:
        raise ValueError("a request is one JSON frame")
    if len(frame) > protocol.MAX_REQUEST_SIZE:
        raise ValueError(f"the request is over the limit of {protocol.MAX_REQUEST_SIZE} bytes")
    try:
        request: Request = _decode(frame)
        if isinstance(request, Seek):
            request.time = request.time and in_utc(request.time)
            request.until = request.until and in_utc(request.until)
        elif isinstance(request, Read):
            request.since = request.since and in_utc(request.since)
            request.until = request.until and in_utc(request.until)
        elif isinstance(request, GetHistory | GetReport):
            request.start, request.end = in_utc(request.start), in_utc(request.end)
            if (
                not -3600
                <= request.start.timestamp()
                < request.end.timestamp()
                <= protocol.LAST_TIME + 86_400
            ):
                raise ValueError("`from` must be before `to`, and both in the years 1970 to 2199")
    except (ValueError, RecursionError, OverflowError, msgspec.DecodeError) as error:
        raise ValueError(f"the request is not understood: {str(error)[:200]}") from None
    return request


def _mark(journal: Journal, seq: int) -> str | None:
    return journal.mark(seq) if journal.first_seq <= seq <= journal.last_seq else None


def _has_past(journal: Journal, mark: str) -> bool:
    """Say whether the journal has the same past as the one from which a reader got this mark.

    A mark of a pruned event cannot be compared, so it is accepted.
    """
    seq = int(mark.partition(":")[0])
    return seq < journal.first_seq or _mark(journal, seq) == mark


def _reply(
    journal: Journal, error: str | None = None, why: str | None = None, cursor: int | None = None
) -> Reply:
    return Reply(error, why, journal.stream, journal.first_seq, journal.last_seq, cursor)
