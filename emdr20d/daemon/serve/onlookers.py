"""Requests for the status that wait until something in it has changed.

So a centre hears of an alert at once, and a quiet station costs its link one status in minutes.
"""

import math
import zlib
from collections.abc import Callable
from hashlib import blake2b
from typing import NamedTuple

import msgspec

from emdr20d.daemon.serve.router import Envelope, Router
from emdr20d.events.status import Status
from emdr20d.wire.protocol import MAX_STATUS_WAIT_SECONDS, MAX_WAITING_READERS, GetStatus, Reply

_LOOK_SECONDS = 0.25  # between looks at the status, so that a backlog is not slowed


class _Onlooker(NamedTuple):
    envelope: Envelope
    gist: str | None  # that it has seen
    deadline: float


class Onlookers:
    def __init__(self, router: Router, status: Callable[[], Status]) -> None:
        self._router, self._status = router, status
        self._waiting: list[_Onlooker] = []
        self._look_at = -math.inf
        self.due = math.inf

    def add(self, envelope: Envelope, request: GetStatus, now: float) -> None:
        """If too many wait already, this one is answered at once."""
        wait = min(request.wait_seconds, MAX_STATUS_WAIT_SECONDS)
        has_room = len(self._waiting) < MAX_WAITING_READERS
        self._waiting.append(_Onlooker(envelope, request.unless, now + wait * has_room))
        self._look_at = now

    def serve(self, now: float) -> None:
        """Call this in each turn of the loop."""
        if not self._waiting:
            return
        if now < self._look_at:  # this turn may have changed something
            self.due = self._look_at
            return
        status = self._status()
        gist, waiting, self._waiting = _gist(status), self._waiting, []
        for each in waiting:
            if each.gist == gist and now < each.deadline:
                self._waiting.append(each)
            else:
                packed = zlib.compress(msgspec.json.encode(status))
                self._router.send(each.envelope, Reply(gist=gist, compressed=True), [packed])
        self._look_at = now + _LOOK_SECONDS
        self.due = min((each.deadline for each in self._waiting), default=math.inf)


def _gist(status: Status) -> str:
    state = status.health, status.alerts, status.gps_locked, status.receiving, status.silenced
    return blake2b(msgspec.json.encode(state), digest_size=4).hexdigest()
