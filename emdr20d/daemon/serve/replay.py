"""The replay endpoint: readers pull events from the journal, each at its own pace.

The rule: no request can stop the loop, make it wait, or make it hold more than a bounded amount.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import chain

import msgspec
import zmq
from msgspec import Struct

from emdr20d.daemon.journal.database import DamagedError, JournalError
from emdr20d.daemon.journal.reader import Frames
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.serve.endpoints import Socket
from emdr20d.daemon.serve.router import Envelope, Router
from emdr20d.events.status import Status
from emdr20d.events.times import in_utc, stamp
from emdr20d.host.clock import Clock
from emdr20d.wire import protocol
from emdr20d.wire.protocol import GetStatus, Read, Reply, Request, Seek

_REQUESTS_A_TURN = 16
_EVENTS_A_TURN = 2000
_READS_A_TURN = 32

_decode = msgspec.json.Decoder(Request).decode


class _Reading(Struct, gc=False):
    envelope: Envelope
    stream: str
    after: int
    prefixes: tuple[bytes, ...]
    limit: int
    deadline: float
    mark: str | None
    compress: bool


class ReplayServer:
    def __init__(self, socket: Socket, status: Callable[[], Status], clock: Clock) -> None:
        self._clock = clock
        self._router = Router(socket)
        self._status = status
        self._ready: deque[_Reading] = deque()  # there may be something to tell them
        self._waiting: list[_Reading] = []
        self._waited_at: tuple[str, int] | None = None  # the journal's stream and last seq
        self._deadline = math.inf

    @property
    def due(self) -> float:
        return -math.inf if self._ready else self._deadline

    def serve(self, journal: Journal | None, now: float, readable: bool) -> None:
        position = None if journal is None else (journal.stream, journal.last_seq)
        if position != self._waited_at or now >= self._deadline:
            self._ready += self._waiting
            self._waiting, self._waited_at, self._deadline = [], position, math.inf
        for _ in range(_REQUESTS_A_TURN if readable else 0):
            try:
                envelope, request = self._router.receive()
            except zmq.Again:
                break
            self._accept(envelope, request, journal, now)

        sent = 0
        for _ in range(min(len(self._ready), _READS_A_TURN)):
            sent += self._answer(self._ready.popleft(), journal, now)
            if sent >= _EVENTS_A_TURN:
                break

    def _accept(
        self, envelope: Envelope, frame: bytes | None, journal: Journal | None, now: float
    ) -> None:
        try:
            request = _parse(frame)
        except ValueError as error:
            self._refuse(envelope, "bad_request", str(error))
            return
        if isinstance(request, GetStatus):
            self._router.send(envelope, self._status())
        elif journal is None:
            self._refuse(envelope, "unavailable", "the journal cannot be opened")
        elif isinstance(request, Seek):
            self._seek(envelope, request, journal)
        else:
            self._admit(envelope, request, journal, now)

    def _seek(self, envelope: Envelope, request: Seek, journal: Journal) -> None:
        reply = _position(journal, cursor=journal.last_seq)
        try:
            if request.time is not None:
                horizon = protocol.horizon(request.time, self._clock.time())
                if first := journal.first_from(stamp(request.time), horizon):
                    reply.cursor = max(first, journal.first_seq) - 1
            if request.until is not None:
                last_moment = stamp(max(request.until.timestamp() - 0.001, 0))
                reply.end = journal.last_before(last_moment, journal.last_seq)
            if request.mark is not None:
                reply.mark = _mark(journal, reply.cursor or 0)
        except JournalError as error:
            self._fail(envelope, error)
        else:
            self._router.send(envelope, reply)

    def _admit(self, envelope: Envelope, request: Read, journal: Journal, now: float) -> None:
        wait = min(request.wait_seconds, protocol.MAX_WAIT_SECONDS)
        # Readers that wait never keep out one that is catching up, or one that will not wait.
        will_wait = wait > 0 and request.after >= journal.last_seq
        queued = len(self._ready) + (len(self._waiting) if will_wait else 0)
        if queued >= protocol.MAX_WAITING_READERS:
            self._refuse_to_wait(envelope)
            return
        reading = _Reading(
            envelope,
            journal.stream if request.stream is None else request.stream,
            request.after,
            tuple(prefix.encode() for prefix in request.topics or [""]),
            min(request.limit, protocol.MAX_EVENTS),
            now + wait,
            request.mark,
            request.compress,
        )
        self._ready.append(reading)

    def _answer(self, reading: _Reading, journal: Journal | None, now: float) -> int:
        """Reply, or put the reader back in a queue. Returns the number of events sent."""
        envelope = reading.envelope
        if journal is None:
            self._refuse(envelope, "unavailable", "the journal cannot be opened")
        elif reading.stream != journal.stream:
            message = "the cursor is from another stream"
            self._router.send(envelope, _position(journal, error="wrong_stream", message=message))
        elif 0 < reading.after < journal.first_seq - 1:
            message = f"the events before seq {journal.first_seq} are no longer kept"
            self._router.send(envelope, _position(journal, error="expired", message=message))
        elif self._router.is_congested(envelope):
            self._refuse(envelope, "busy", "earlier replies on this connection are still unread")
        else:
            try:
                return self._read(reading, journal, now)
            except JournalError as error:
                self._fail(envelope, error)
        return 0

    def _read(self, reading: _Reading, journal: Journal, now: float) -> int:
        if reading.mark and not _has_past(journal, reading.mark):
            message = "the journal's past is not the one that this reader has read"
            self._router.send(reading.envelope, _position(journal, None, "rewound", message))
            return 0
        reading.mark = reading.mark and ""  # a stream's past holds for as long as we run
        events: Frames = []
        after = reading.after = max(reading.after, journal.first_seq - 1)
        if after < journal.last_seq:
            events, reading.after = journal.events(after, reading.prefixes, reading.limit)
        if not events and reading.after < journal.last_seq:
            self._ready.append(reading)
        elif events or now >= reading.deadline:
            self._reply(reading, journal, list(chain.from_iterable(events)))
        elif len(self._waiting) >= protocol.MAX_WAITING_READERS:
            self._refuse_to_wait(reading.envelope)
        else:
            self._waiting.append(reading)
            self._deadline = min(self._deadline, reading.deadline)
        return len(events)

    def _reply(self, reading: _Reading, journal: Journal, frames: list[bytes]) -> None:
        reply = _position(journal, cursor=reading.after)
        if reading.mark is not None:
            reply.mark = _mark(journal, reading.after)
        if frames and reading.compress and (packed := protocol.pack(frames)):
            reply.compressed, frames = True, [packed]
        self._router.send(reading.envelope, reply, frames)

    def _fail(self, envelope: Envelope, error: JournalError) -> None:
        self._refuse(envelope, "unavailable", f"the journal cannot be read: {error}")
        if isinstance(error, DamagedError):
            raise error

    def _refuse_to_wait(self, envelope: Envelope) -> None:
        message = f"too many readers are waiting; the limit is {protocol.MAX_WAITING_READERS}"
        self._refuse(envelope, "busy", message)

    def _refuse(self, envelope: Envelope, code: str, message: str) -> None:
        self._router.send(envelope, Reply(error=code, message=message))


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
    except (ValueError, RecursionError, OverflowError, msgspec.DecodeError) as error:
        raise ValueError(f"the request is not understood: {str(error)[:200]}") from None
    return request


def _mark(journal: Journal, seq: int) -> str | None:
    return journal.mark(seq) if journal.first_seq <= seq <= journal.last_seq else None


def _has_past(journal: Journal, mark: str) -> bool:
    """What has been pruned cannot be compared, and is believed."""
    seq = int(mark.partition(":")[0])
    return seq < journal.first_seq or _mark(journal, seq) == mark


def _position(
    journal: Journal,
    cursor: int | None = None,
    error: str | None = None,
    message: str | None = None,
) -> Reply:
    return Reply(error, message, journal.stream, journal.first_seq, journal.last_seq, cursor)
