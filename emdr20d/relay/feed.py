"""One daemon's events into the store.

The rule: an event is sent only once the one before it is stored, so the store always holds an
unbroken run of each site's events. After any fault, its last one says where to go on.
"""

import asyncio
import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import msgspec
import structlog
from nats.errors import MaxPayloadError
from nats.js.errors import APIError

from emdr20d.client.status import fetch_status
from emdr20d.client.subscriber import Subscriber
from emdr20d.errors import Error, reason
from emdr20d.events.messages import Gap
from emdr20d.events.status import Status
from emdr20d.relay.sites import Claims
from emdr20d.relay.store import Store, read_head
from emdr20d.wire.protocol import MAX_EVENTS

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

    async def run(self, store: Store) -> None:
        """Until it is cancelled. A fault of the connection to NATS is no one site's, and raises."""
        while True:
            try:
                await self._follow(store)
            except (Error, APIError, MaxPayloadError, msgspec.DecodeError) as error:
                if (fault := reason(error)) != self._fault:
                    log.warning("site is not being relayed", endpoint=self.endpoint, reason=fault)
                self._fault = fault
                await asyncio.sleep(RETRY_SECONDS)

    async def _follow(self, store: Store) -> None:
        """Returns if the daemon takes another site name."""
        status = await self.status(_STATUS_SECONDS)
        subject = self._claims.claim(self.endpoint, status.site)
        last = await store.last(subject)
        subscriber = Subscriber(
            self.endpoint,
            start=last.seq + 1 if last else "oldest",
            stream=last.stream if last else None,
            key=self._remote.key,
            server_key=self._remote.server_key,
        )
        if self._fault is None:
            log.info("relaying", endpoint=self.endpoint, to=subject, after=last.seq if last else 0)
        with contextlib.closing(subscriber):
            while True:
                for topic, body in await self._call(lambda: _batch(subscriber)):
                    if topic == "gap":
                        gap = msgspec.json.decode(body, type=Gap)
                        log.warning("gap", endpoint=self.endpoint, message=gap.message)
                        continue
                    head = read_head(body)
                    is_new = head.stream != status.stream or head.seq > status.last_seq
                    if is_new and head.site != status.site:
                        return
                    await store.add(f"{subject}.{topic}", head, body)
                if self._fault is not None:
                    log.info("relaying again", endpoint=self.endpoint, to=subject)
                    self._fault = None

    async def _call(self, blocking: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, blocking)


def _batch(subscriber: Subscriber) -> list[tuple[str, bytes]]:
    """The next event, and those that have come with it."""
    events: list[tuple[str, bytes]] = []
    while len(events) < MAX_EVENTS and (event := subscriber.get_raw(0 if events else None)):
        events.append(event)
    return events
