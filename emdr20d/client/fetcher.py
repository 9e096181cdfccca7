"""Keeping a conversation with the daemon going, over a link that may be slow, dead or silent."""

import logging
import math

import msgspec

from emdr20d.client.link import Link, LinkError, wait_for
from emdr20d.client.pace import Pace
from emdr20d.client.subscription import Step, Subscription
from emdr20d.host.clock import Clock
from emdr20d.wire import protocol
from emdr20d.wire.protocol import Reply

# The standard library's logging, since this runs inside other people's programs.
log = logging.getLogger("emdr20d.subscriber")


class Fetcher:
    def __init__(self, link: Link, interrupt: int, clock: Clock) -> None:
        self._link = link
        self._interrupt = interrupt
        self._clock = clock
        self._pace = Pace()
        self._request: protocol.Read | protocol.Seek = protocol.Seek()
        self._sent_at = 0.0
        self._reply_due: float | None = None  # None if no request is out
        self._retry_at = -math.inf
        self._is_release_1_0 = False  # the daemon is, on this connection
        self._unfinished = False  # an exception, such as Ctrl-C, ended the last exchange
        self.fault: str | None = None

    def exchange(self, subscription: Subscription, deadline: float) -> Step:
        """Go on until a reply, a failure, the deadline or the interrupt, whichever is first.

        A step that the caller does not keep is simply fetched again.
        """
        if self._unfinished:  # a request may be half sent, or a reply half read
            self._hang_up()
        self._unfinished = True
        try:
            step = self._converse(subscription, deadline)
        except (LinkError, ValueError, msgspec.DecodeError) as error:
            self._fail(str(error))
            step = None
        self._unfinished = False
        return step or Step(subscription)

    def _converse(self, subscription: Subscription, deadline: float) -> Step | None:
        now, pace = self._clock.monotonic(), self._pace
        if now < self._retry_at:
            wait_for([self._interrupt], min(self._retry_at, deadline) - now)
            return None
        if self._reply_due is None:
            self._request = subscription.request(pace.limit, pace.wait, self._clock.time())
            if self._is_release_1_0:
                self._request = protocol.as_in_release_1_0(self._request)
            self._link.send(self._request)
            self._sent_at, self._reply_due = now, now + pace.wait + pace.timeout
        frames = self._link.receive(min(self._reply_due, deadline) - now, self._interrupt)
        if frames is not None:
            return self._accept(subscription, frames)
        if self._clock.monotonic() >= self._reply_due:
            pace.timed_out()
            raise LinkError(self._link.silence)
        return None

    def _accept(self, subscription: Subscription, frames: list[bytes]) -> Step | None:
        self._reply_due = None
        reply = msgspec.json.decode(frames[0] if frames else b"", type=Reply)
        if reply.error == "bad_request" and not self._is_release_1_0:
            self._is_release_1_0 = True
            return None
        events = protocol.unpack(frames[-1]) if reply.compressed else frames[1:]
        step = subscription.after(self._request, reply, events, self._clock.time())
        if self.fault is not None:
            log.info("the daemon answers again", extra={"endpoint": self._link.endpoint})
        for warning in step.warnings:
            log.warning("%s", warning)
        self.fault = None
        self._pace.answered(len(events) // 2, self._clock.monotonic() - self._sent_at)
        return step

    def _fail(self, fault: str) -> None:
        if self.fault is None:
            log.warning("no answer from %s (%s); trying again", self._link.endpoint, fault)
        self.fault, self._retry_at = fault, self._clock.monotonic() + self._pace.failed()
        self._hang_up()

    def _hang_up(self) -> None:
        self._link.drop()
        self._reply_due, self._is_release_1_0 = None, False
