"""The relay keeps a connection to NATS, and runs a feed for each site while connected.

A lost connection is treated like a restart of the relay, since the server may have lost events too.
"""

import asyncio
import contextlib
import signal
import ssl
from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Any

import nats.errors
import structlog
from nats.aio.client import Client
from nats.js.errors import ServiceUnavailableError

from emdr20d.client.link import LinkError
from emdr20d.client.remotes import Remote
from emdr20d.errors import ConfigError, reason
from emdr20d.host.systemd import Systemd
from emdr20d.relay import store, streams
from emdr20d.relay.connection import Connection, ForbiddenError
from emdr20d.relay.feed import RETRY_SECONDS, Feed
from emdr20d.relay.servers import Servers
from emdr20d.relay.sites import ROOT, Claims
from emdr20d.relay.store import Store

log = structlog.get_logger()

_CLAIM_SECONDS = 2.0


class Relay:
    def __init__(
        self,
        remotes: Sequence[Remote],
        servers: Servers,
        security: dict[str, Any],
        ends_at_a_clash: bool = True,
    ) -> None:
        """If two sites have one name at the start, either the relay ends or only those two wait."""
        self._ends_at_a_clash = ends_at_a_clash
        self._servers = servers
        self._security = security
        self._streams_checked = False
        self._claims = Claims()
        self.feeds = [Feed(remote, self._claims) for remote in remotes]
        self._faults: dict[str, str] = {}  # by address
        self.fault: str | None = "it is not yet connected"  # why NATS cannot be used

    async def run(self) -> None:
        """Work until SIGTERM or SIGINT."""
        systemd = Systemd()

        def on_ready() -> None:
            log.info("ready", sites=len(self.feeds), nats=self._servers.addresses)
            systemd.ready()

        work = asyncio.create_task(self.work(on_ready))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, work.cancel)
        while not work.done():
            systemd.ping()
            await asyncio.wait([work], timeout=systemd.ping_seconds)
        if not work.cancelled():
            work.result()
        log.info("stopped")

    async def work(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Work until cancelled. At the start, raise ConfigError for a fault that no retry mends."""
        # Each site is asked for its name before anything is published, so that two sites with the
        # same name do not get their events mixed.
        await asyncio.gather(*map(self._claim_subject, self.feeds))
        on_ready()
        while True:
            try:
                await self._while_connected()
            except (nats.errors.NoRespondersError, ServiceUnavailableError):
                self._report("JetStream does not answer; is it enabled on the server?")
            except nats.errors.SecureConnWantedError:
                self._report("the server does not offer TLS, and nothing is sent without it")
            except ssl.SSLCertVerificationError as error:
                authority = "--nats-ca, or without that the system's CAs"
                self._report(f"its certificate fails against {authority}: {error.verify_message}")
            except TimeoutError:
                self._report("it does not answer")
            except (nats.errors.Error, ForbiddenError, OSError, EOFError) as error:
                self._report(reason(error))
            self._servers.rotate()
            await asyncio.sleep(RETRY_SECONDS / len(self._servers))

    async def _claim_subject(self, feed: Feed) -> None:
        try:
            async with asyncio.timeout(_CLAIM_SECONDS):
                site = (await feed.status()).site
        except (LinkError, TimeoutError):
            return  # the feed keeps trying, and reports the fault
        try:
            self._claims.claim(feed.endpoint, site)
        except ConfigError:
            if self._ends_at_a_clash:
                raise
            self._claims.dispute(feed.endpoint, site)

    async def _while_connected(self) -> None:
        client, closed = Connection(), asyncio.Event()

        async def on_close() -> None:
            closed.set()

        try:
            await client.connect(
                **self._servers.current.options("tls" in self._security),
                **self._security,
                name="emdr20d relay",
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                ping_interval=10,
                closed_cb=on_close,
                error_cb=client.on_error,
            )
            await self._check_streams(client)
            log.info("connected", nats=self._servers.current.address)
            self._faults.clear()
            self.fault = None
            # nats-py can overlook a reset connection for half a minute. A feed notices sooner.
            await _until_one_ends([closed.wait(), *(feed.run(client) for feed in self.feeds)])
            self._report("the connection was lost")
        except nats.errors.NoServersError as error:
            raise (client.last_error or error) from None
        finally:
            self._servers.learn(client.discovered_servers)
            with contextlib.suppress(Exception):  # the client may be stuck, or never have been open
                await asyncio.wait_for(client.close(), 1)

    async def _check_streams(self, client: Client) -> None:
        """Check the streams, once.

        At the start, an unsuitable stream ends the relay. A stream that is found unsuitable later
        only makes its own sites wait.
        """
        if self._streams_checked:
            return
        subjects = self._claims.subjects
        if not subjects:  # no site has answered, so only a stream for all of them can be judged
            name = await store.find(client, ROOT)
            held = name and (await store.describe(client, name))["config"].get("subjects")
            subjects = [ROOT] if not held or streams.covers(held, ROOT) else []
        for subject in subjects:
            with contextlib.suppress(ForbiddenError):  # the site's feed will report this
                await Store.open(client, subject)
        self._streams_checked = True

    def _report(self, fault: str) -> None:
        address = self._servers.current.address
        if fault != self._faults.get(address):
            log.warning("NATS cannot be used; trying again", nats=address, reason=fault)
        self._faults[address] = fault
        self.fault = f"NATS at {address} cannot be used: {fault}"


async def _until_one_ends(work: Iterable[Coroutine[None, None, object]]) -> None:
    tasks = list(map(asyncio.create_task, work))
    try:
        await next(iter(asyncio.as_completed(tasks)))
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
