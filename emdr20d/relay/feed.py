"""A feed copies one daemon's events into the store.

The rule: an event is sent only once the one before it is stored, so the store always holds an
unbroken run of each site's events. After any fault, the last stored event says where to go on.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import msgspec
import structlog
from nats.aio.client import Client
from nats.errors import MaxPayloadError
from nats.js.errors import APIError

from emdr20d.client.cursor_file import Cursor
from emdr20d.client.link import LinkError
from emdr20d.client.remotes import Remote
from emdr20d.errors import Error, reason
from emdr20d.events.messages import Gap
from emdr20d.events.status import Status
from emdr20d.host.waker import Waker
from emdr20d.relay.sites import Claims
from emdr20d.relay.source import Source
from emdr20d.relay.store import Head, Store, read_head

log = structlog.get_logger()

T = TypeVar("T")

RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 10.0


class Feed:
    def __init__(self, remote: Remote, claims: Claims) -> None:
        self.endpoint = remote.endpoint
        self._claims = claims
        self._interrupt = Waker()
        self._source = Source(remote, self._interrupt.fileno())
        # Calls that block run on this thread, so that they hold up no other site.
        self._thread = ThreadPoolExecutor(1)
        self._fault: str | None = None
        self._pause = RETRY_SECONDS
        self.has_worked = False  # the daemon has answered, and all that it sent has been stored

    @property
    def fault(self) -> str | None:
        """Say why the site is not being relayed, or give None. Any thread may ask."""
        return self._source.fault or self._fault

    @property
    def last_stored(self) -> Cursor | None:
        return self._source.last_stored

    async def status(self) -> Status:
        return await self._call(self._source.status)

    async def run(self, client: Client) -> None:
        """Relay the site's events until the task is cancelled.

        A fault of the connection to NATS concerns every site, so it is raised to the caller.
        """
        while True:
            try:
                await self._follow(client)
            except LinkError as error:  # the link has a pause of its own
                self._report(error)
            except (Error, APIError, MaxPayloadError, msgspec.DecodeError) as error:
                self._report(error)
                await asyncio.sleep(self._pause)
                self._pause = min(2 * self._pause, _LONGEST_RETRY_SECONDS)

    async def _follow(self, client: Client) -> None:
        """Copy the daemon's events into the store. Return only if the site's name changes."""
        source, status = self._source, await self.status()
        subject = self._claims.claim(self.endpoint, status.site)
        store = await Store.open(client, subject)
        last = await store.last()
        await self._call(partial(source.resume, last))
        if self._fault is None:
            log.info("relaying", endpoint=self.endpoint, to=subject, after=last.seq if last else 0)
        while True:
            is_working = bool(source.unstored) or await self._call(source.fetch)
            while source.unstored:
                delivery = source.unstored[0]
                if delivery.topic == b"gap":
                    gap = msgspec.json.decode(delivery.body, type=Gap)
                    log.warning("gap", endpoint=self.endpoint, message=gap.message)
                elif _is_renamed(read_head(delivery.body), status):
                    source.forget_status()
                    return
                elif await store.add(delivery):
                    source.last_stored = delivery.cursor
                source.unstored.popleft()
            self.has_worked |= is_working
            if self._fault is not None and is_working:
                log.info("relaying again", endpoint=self.endpoint, to=subject)
                self._fault, self._pause = None, RETRY_SECONDS

    def _report(self, error: Exception) -> None:
        fault = reason(error)
        if isinstance(error, APIError) and error.description:
            fault = f"JetStream refuses: {error.description}"
        if fault != self._fault:
            log.warning("site is not being relayed", endpoint=self.endpoint, reason=fault)
        self._fault = fault

    async def _call(self, blocking: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, blocking)
        except asyncio.CancelledError:
            self._interrupt.wake()
            # The thread clears the interrupt only after the blocked call has returned.
            self._thread.submit(self._interrupt.clear)
            raise


def _is_renamed(head: Head, before: Status) -> bool:
    """Say whether an event shows that the site has been renamed since the status `before`.

    Only an event that is newer than the status counts. An old event may bear an earlier name, as in
    a cloned journal, and is stored under the present name.
    """
    is_new = head.stream != before.stream or head.seq > before.last_seq
    return is_new and head.site != before.site
