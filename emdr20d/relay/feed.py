"""One daemon's events into the store.

The rule: an event is sent only once the one before it is stored, so the store always holds an
unbroken run of each site's events. After any fault, its last one says where to go on.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeVar

import msgspec
import structlog
from nats.aio.client import Client
from nats.errors import MaxPayloadError
from nats.js.errors import APIError

from emdr20d.client.fetcher import Fetcher
from emdr20d.client.link import Link
from emdr20d.client.status import fetch_status
from emdr20d.client.subscription import Step, Subscription, Wish
from emdr20d.errors import Error, reason
from emdr20d.events.messages import Gap
from emdr20d.events.status import Status
from emdr20d.host.clock import Clock
from emdr20d.host.waker import Waker
from emdr20d.relay.sites import Claims
from emdr20d.relay.store import Head, Store, read_head

log = structlog.get_logger()

T = TypeVar("T")

RETRY_SECONDS = 1.0
_STATUS_SECONDS = 10.0  # enough for a handshake over a satellite link


class Remote(NamedTuple):
    endpoint: str
    key: str | None = None
    server_key: str | None = None


class Feed:
    def __init__(self, remote: Remote, claims: Claims, stop_descriptor: int) -> None:
        self.endpoint = remote.endpoint
        self._remote = remote
        self._claims = claims
        self._stop_descriptor = stop_descriptor
        self._thread = ThreadPoolExecutor(1)  # for what blocks, so that it holds up no other site
        self._fault: str | None = None

    async def status(self, seconds: float) -> Status:
        endpoint, key, server_key = self._remote
        stop = self._stop_descriptor
        return await self._call(lambda: fetch_status(endpoint, seconds, key, server_key, stop)[0])

    async def run(self, client: Client) -> None:
        """Until it is cancelled. A fault of the connection to NATS is no one site's, and raises."""
        while True:
            try:
                await self._follow(client)
            except (Error, APIError, MaxPayloadError, msgspec.DecodeError) as error:
                if (fault := reason(error)) != self._fault:
                    log.warning("site is not being relayed", endpoint=self.endpoint, reason=fault)
                self._fault = fault
                await asyncio.sleep(RETRY_SECONDS)

    async def _follow(self, client: Client) -> None:
        """Returns if the daemon takes another site name."""
        status = await self.status(_STATUS_SECONDS)
        subject = self._claims.claim(self.endpoint, status.site)
        store = await Store.open(client, subject)
        last = await store.last()
        if self._fault is None:
            log.info("relaying", endpoint=self.endpoint, to=subject, after=last.seq if last else 0)
        step = Step(Subscription(Wish(last or "oldest")))
        with self._fetching() as fetcher:
            while True:
                step = await self._call(partial(fetcher.exchange, step.subscription, math.inf))
                for delivery in step.deliveries:
                    if delivery.topic == b"gap":
                        gap = msgspec.json.decode(delivery.body, type=Gap)
                        log.warning("gap", endpoint=self.endpoint, message=gap.message)
                    elif _is_renamed(read_head(delivery.body), status):
                        return
                    else:
                        await store.add(delivery)
                if self._fault is not None and fetcher.fault is None:
                    log.info("relaying again", endpoint=self.endpoint, to=subject)
                    self._fault = None

    @contextlib.contextmanager
    def _fetching(self) -> Iterator[Fetcher]:
        link, interrupt = Link(*self._remote), Waker()
        try:
            yield Fetcher(link, interrupt.fileno(), Clock())
        finally:
            interrupt.wake()
            self._thread.submit(link.close)  # behind the exchange that may be using them
            self._thread.submit(interrupt.close)

    async def _call(self, blocking: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, blocking)


def _is_renamed(head: Head, before: Status) -> bool:
    """An old event may bear an earlier name, as in a cloned journal, and goes under today's."""
    is_new = head.stream != before.stream or head.seq > before.last_seq
    return is_new and head.site != before.site
