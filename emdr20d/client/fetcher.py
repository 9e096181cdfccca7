"""Keeping a conversation with the daemon going, over a link that may be slow, dead or silent."""

import logging
import math
import select

import msgspec

from emdr20d.client.link import Link, LinkError
from emdr20d.client.subscription import Delivery, Subscription
from emdr20d.host.clock import Clock
from emdr20d.wire.protocol import MAX_EVENTS, Reply

# The standard library's logging, since this runs inside other people's programs.
log = logging.getLogger("emdr20d.subscriber")

_WAIT_SECONDS = 3.0  # how long the daemon may hold a read: a silent link shows soon after
_TIMEOUT = 3.0, 30.0  # least and most, beyond that
_PAUSE = 0.05, 1.0  # least and most, between attempts


class Fetcher:
    def __init__(
        self, link: Link, subscription: Subscription, interrupt: int, clock: Clock
    ) -> None:
        self._link = link
        self._subscription = subscription
        self._interrupt = interrupt
        self._clock = clock
        self._limit = MAX_EVENTS
        self._timeout = _TIMEOUT[0]
        self._pause = _PAUSE[0]
        self._sent_at = 0.0
        self._reply_due: float | None = None  # None if no request is out
        self._retry_at = -math.inf
        self._in_touch = False
        self.fault: str | None = None

    def exchange(self, deadline: float) -> list[Delivery]:
        """Go on until a reply, a failure, the deadline or the interrupt, whichever is first."""
        now = self._clock.monotonic()
        if now < self._retry_at:
            poller = select.poll()
            poller.register(self._interrupt, select.POLLIN)
            poller.poll(max(min(self._retry_at, deadline) - now, 0) * 1000)
            return []
        if self._reply_due is None:
            # The first read on a connection does not wait, so that a changed journal shows at once.
            wait = _WAIT_SECONDS if self._in_touch else 0.0
            self._link.send(self._subscription.request(self._limit, wait))
            self._sent_at, self._reply_due = now, now + wait + self._timeout
        try:
            frames = self._link.receive(min(self._reply_due, deadline) - now, self._interrupt)
            if frames is not None:
                return self._accept(frames)
            if self._clock.monotonic() >= self._reply_due:
                self._slow_down()
                self._fail("no reply came in time")
        except (LinkError, ValueError, msgspec.DecodeError) as error:
            self._fail(str(error))
        return []

    def _accept(self, frames: list[bytes]) -> list[Delivery]:
        reply = msgspec.json.decode(frames[0] if frames else b"", type=Reply)
        deliveries = self._subscription.accept(reply, frames[1:], self._clock.time())
        if self.fault is not None:
            log.info("the daemon answers again", extra={"endpoint": self._link.endpoint})
        self.fault, self._reply_due, self._in_touch, self._pause = None, None, True, _PAUSE[0]
        took = self._clock.monotonic() - self._sent_at
        if len(frames) // 2 == self._limit and took < self._timeout / 4:
            self._limit = min(2 * self._limit, MAX_EVENTS)
        if not deliveries:
            self._timeout = max(self._timeout / 2, _TIMEOUT[0])
        return deliveries

    def _slow_down(self) -> None:
        """The link may be too slow for a full reply, so ask for less, and then allow longer."""
        if self._limit <= 16:
            self._timeout = min(1.5 * self._timeout, _TIMEOUT[1])
        self._limit = max(self._limit // 4, 4)

    def _fail(self, fault: str) -> None:
        if self.fault is None:
            log.warning("no answer from %s (%s); trying again", self._link.endpoint, fault)
        self._link.close()
        self.fault, self._reply_due, self._in_touch = fault, None, False
        self._retry_at = self._clock.monotonic() + self._pause
        self._pause = min(2 * self._pause, _PAUSE[1])
