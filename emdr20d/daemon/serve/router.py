"""A ROUTER socket that answers REQ and DEALER alike, and notices a client that does not read."""

from collections.abc import Sequence

import msgspec
import zmq

Socket = zmq.Socket[bytes]
Envelope = list[bytes]  # the client's identity, and any other frames that must precede the reply

MAX_UNREAD = 16 << 20  # bytes of replies, for each client
_LONGEST_ENVELOPE = 8
_WORTH_TRACKING = 16 << 10
_MORE = int(zmq.SNDMORE)


class Router:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._unread: list[tuple[bytes, int, zmq.MessageTracker]] = []  # client, size, tracker

    def receive(self) -> tuple[Envelope, bytes | None]:
        """Give the next request's envelope and frame. Raises zmq.Again if no request has come.

        The frame is None if the request is not exactly one frame, or its envelope is too large.
        """
        frames = [self._socket.recv(zmq.NOBLOCK)]
        while self._socket.get(zmq.RCVMORE):
            frame = self._socket.recv()
            if len(frames) <= _LONGEST_ENVELOPE + 1:
                frames.append(frame)
        # REQ ends its envelope with an empty frame. DEALER may or may not.
        head = frames[:_LONGEST_ENVELOPE]
        length = head.index(b"") + 1 if b"" in head else 1
        if sum(map(len, frames[:length])) > 1024:
            return frames[:1], None
        return frames[:length], frames[length] if len(frames) == length + 1 else None

    def send(
        self, envelope: Envelope, header: msgspec.Struct, events: Sequence[bytes] = ()
    ) -> None:
        """Send a reply without waiting.

        ZeroMQ drops a reply to a client that has gone, or whose queue is full.
        """
        frames = [*envelope, msgspec.json.encode(header), *events]
        last = frames.pop()
        for frame in frames:
            self._socket.send(frame, _MORE)
        if (size := sum(map(len, frames)) + len(last)) < _WORTH_TRACKING:
            self._socket.send(last)
        elif tracker := self._socket.send(zmq.Frame(last, track=True, copy=False), track=True):
            self._unread.append((envelope[0], size, tracker))

    def is_congested(self, envelope: Envelope) -> bool:
        self._unread = [reply for reply in self._unread if not reply[2].done]
        return sum(size for client, size, _ in self._unread if client == envelope[0]) > MAX_UNREAD
