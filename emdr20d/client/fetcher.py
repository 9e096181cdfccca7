"""Keeping a conversation with the daemon going, whatever becomes of the link or the daemon."""

import logging

import msgspec

from emdr20d.client.link import Link, LinkError
from emdr20d.client.subscription import Step, Subscription
from emdr20d.host.clock import Clock
from emdr20d.wire import protocol
from emdr20d.wire.protocol import Read, Reply, Seek

# This module uses the standard library's logging, since it runs inside other people's programs.
log = logging.getLogger("emdr20d.subscriber")


class Fetcher:
    def __init__(self, link: Link, interrupt: int | None, clock: Clock) -> None:
        self._link = link
        self._interrupt = interrupt
        self._clock = clock
        self._unfinished = False  # an exception, such as Ctrl-C, ended the last exchange
        self.fault: str | None = None

    def exchange(self, subscription: Subscription, deadline: float) -> Step:
        """Ask and wait until a reply, a failure, the deadline or the interrupt comes.

        If the caller does not keep the step that is returned, the same events are fetched again.
        """
        if self._unfinished:  # a request may be half sent, or a reply half read
            self._link.drop()
        self._unfinished, step = True, None
        try:
            step = self._converse(subscription, deadline)
        except LinkError as error:
            self._report(str(error))
        except (ValueError, msgspec.DecodeError) as error:
            self._link.back_off()
            self._report(str(error))
        self._unfinished = False
        return step or Step(subscription)

    def _converse(self, subscription: Subscription, deadline: float) -> Step | None:
        link = self._link
        if not isinstance(request := link.request, Read | Seek):
            if not link.rest(deadline, self._interrupt):
                return None
            request = subscription.request(link.pace.limit, link.pace.wait, self._clock.time())
            if link.is_release_1_0:
                request = protocol.as_in_release_1_0(request)
            elif link.is_up_to_release_1_2:
                request = protocol.as_in_release_1_2(request)
            link.send(request)
        frames = link.receive(deadline, self._interrupt)
        return None if frames is None else self._accept(subscription, request, frames)

    def _accept(
        self, subscription: Subscription, request: Read | Seek, frames: list[bytes]
    ) -> Step | None:
        link = self._link
        reply = msgspec.json.decode(frames[0] if frames else b"", type=Reply)
        # An older daemon refuses fields that it does not know. The newest fields are dropped first,
        # so that releases 1.1 and 1.2 are still asked to compress.
        if reply.error == "bad_request" and request != protocol.as_in_release_1_2(request):
            link.is_up_to_release_1_2 = True
            return None
        if reply.error == "bad_request" and not link.is_release_1_0:
            link.is_release_1_0 = True
            return None
        events = protocol.unpack(frames[-1]) if reply.compressed else frames[1:]
        step = subscription.after(request, reply, events, self._clock.time())
        if self.fault is not None:
            log.info("the daemon answers again", extra={"endpoint": link.endpoint})
        for warning in step.warnings:
            log.warning("%s", warning)
        self.fault = None
        link.pace.answered(len(events) // 2, link.waited)
        return step

    def _report(self, fault: str) -> None:
        if self.fault is None:
            log.warning("no answer from %s (%s); trying again", self._link.endpoint, fault)
        self.fault = fault
