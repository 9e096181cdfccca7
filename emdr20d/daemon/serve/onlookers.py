"""Requests for the status that are answered only when the status changes, or their wait ends.

In this way a centre hears of an alert at once, while a station where nothing changes sends only one
status every few minutes.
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

# The status is compared at most this often, unless a new request comes, so that making the status
# does not slow the reading of a backlog.
_LOOK_SECONDS = 0.25


class _Onlooker(NamedTuple):
    envelope: Envelope
    gist: str | None  # the digest of the last status that this client has seen
    deadline: float


class Onlookers:
    def __init__(self, router: Router, status: Callable[[], Status]) -> None:
        self._router, self._status = router, status
        self._waiting: list[_Onlooker] = []
        self._look_at = -math.inf
        self.due = math.inf

    def add(self, envelope: Envelope, request: GetStatus, now: float) -> None:
        """Let a request wait for a change. If too many wait already, it is answered at once."""
        wait = min(request.wait_seconds, MAX_STATUS_WAIT_SECONDS)
        has_room = len(self._waiting) < MAX_WAITING_READERS
        self._waiting.append(_Onlooker(envelope, request.unless, now + wait * has_room))
        self._look_at = now

    def serve(self, now: float) -> None:
        """Answer the requests whose status has changed, or whose wait has ended.

        Call this in each turn of the loop.
        """
        if not self._waiting:
            return
        if now < self._look_at:
            # It is too soon to compare again. This turn may have changed the status, so the loop
            # must come back when the time has come.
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
