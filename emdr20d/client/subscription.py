"""Where a subscriber is in a stream: what to ask next, and what a reply means. No I/O.

The rule: the cursor moves only over events that are handed on or that the reader did not ask for.
Anything else that it moves over is reported as a gap.
"""

import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from emdr20d.client.cursor_file import Cursor
from emdr20d.events import messages
from emdr20d.events.messages import Envelope, Gap
from emdr20d.events.times import parse_time, stamp
from emdr20d.wire.protocol import Read, Reply, Seek, horizon

Start = Literal["now", "oldest"] | int | datetime


class Delivery(NamedTuple):
    """An event as it was published, and the reader's cursor once it has dealt with it."""

    topic: bytes
    body: bytes
    cursor: Cursor


class _Head(Struct, gc=False):
    site: str
    seq: int
    time: str


_head = msgspec.json.Decoder(_Head).decode


class Subscription:
    def __init__(self, start: Start, stream: str | None, topics: Sequence[str]) -> None:
        self._start = start
        self._topics = list(topics) or None
        self._stream = stream
        self._after: int | None = None  # not known until the daemon has been asked
        self._owed = False  # whether events pruned before `_after` + 1 was read count as missed
        self._not_before: tuple[str, int] | None = None  # a time, and the last seq when it was set
        self._arrived = False  # an event of that time has come
        self._site = ""
        if isinstance(start, int):
            self._after, self._owed = max(start - 1, 0), start > 0
        elif start == "oldest":
            self._after = 0

    @property
    def cursor(self) -> Cursor | None:
        if self._stream is None or self._after is None:
            return None
        return Cursor(self._stream, self._after)

    def request(self, limit: int, wait_seconds: float) -> Read | Seek:
        if self._after is None:
            return Seek(self._start if isinstance(self._start, datetime) else None)
        return Read(self._after, self._topics, limit, wait_seconds, self._stream)

    def accept(self, reply: Reply, frames: Sequence[bytes], time: float) -> list[Delivery]:
        """Move on by a reply. Raises ValueError, and stays, at a refusal or at nonsense."""
        if reply.stream is None or reply.first_seq is None or reply.last_seq is None:
            raise ValueError(reply.message or "the reply is not that of an emdr20d daemon")
        oldest = Cursor(reply.stream, reply.first_seq - 1)
        if self._after is not None and (gap := self._gap(reply, self._after, oldest, time)):
            self._stream, self._after, self._owed = oldest.stream, oldest.seq, True
            return [Delivery(b"gap", messages.encode(gap), oldest)]
        if reply.cursor is None:
            raise ValueError(reply.message)

        deliveries = []
        for topic, body in zip(frames[::2], frames[1::2], strict=True):
            head = _head(body)
            self._site = head.site
            if self._is_wanted(head, time):
                deliveries.append(Delivery(topic, body, Cursor(reply.stream, head.seq)))
        if self._after is None and isinstance(self._start, datetime):
            self._not_before = stamp(self._start), reply.last_seq
        # A start that lies ahead is waited for. It is no cursor in this stream until it is reached.
        if reply.cursor <= reply.last_seq:
            self._stream = reply.stream
        self._after, self._owed = reply.cursor, True
        return deliveries

    def _is_wanted(self, head: _Head, now: float) -> bool:
        """A start time picks among the events already journalled, and waits for a later one.

        From then on it is forgotten, or a radar whose clock jumped back would go unheard.
        """
        if self._not_before is None:
            return True
        time, last_seq = self._not_before
        start = parse_time(time)
        if not self._arrived and now < start.timestamp() and head.time > horizon(start, now):
            return False
        self._arrived |= head.time >= time
        return head.time >= time or (self._arrived and head.seq > last_seq)

    def _gap(self, reply: Reply, after: int, oldest: Cursor, time: float) -> Gap | None:
        reason: Literal["expired", "wrong_stream", "rewound"]
        first, last = after + 1, None
        if reply.error == "wrong_stream":
            reason = "wrong_stream"
            message = (
                f"the daemon has a new journal: any events after seq {after} of stream "
                f"{self._stream} are lost, and some may come again with the same id"
            )
        elif self._stream is not None and after > (reply.last_seq or 0):
            reason = "rewound"
            message = f"the journal now ends before seq {after}, as if restored from a backup"
        elif self._owed and after < oldest.seq:
            reason, last = "expired", oldest.seq
            message = f"the events from seq {first} to {last} were pruned before they were read"
        else:
            return None
        envelope: Envelope = 1, self._site, oldest.stream, None, uuid.uuid4().hex, stamp(time)
        return Gap(*envelope, reason, first, last, message)
