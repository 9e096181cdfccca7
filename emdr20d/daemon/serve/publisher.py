"""Sending events on PUB. It never waits: what a slow listener has no room for, it loses."""

from collections.abc import Iterable

import zmq
from zmq.backend import Socket as RawSocket

from emdr20d.daemon.serve.endpoints import Socket
from emdr20d.events import messages
from emdr20d.events.messages import Event

_MORE = int(zmq.SNDMORE)


class Publisher:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket

    def publish(self, topics: Iterable[bytes], bodies: Iterable[bytes]) -> None:
        # The backend's own send: with pyzmq's wrappers, a backlog takes 15% longer.
        socket, send = self._socket, RawSocket.send
        for topic, body in zip(topics, bodies, strict=True):
            send(socket, topic, _MORE)
            send(socket, body)

    def announce(self, event: Event) -> None:
        """Publish an event that is not in the journal."""
        self.publish([event.topic.encode()], [messages.encode(event)])
