"""The relay, as the centre runs it: on a thread of its own, and begun again after any fault."""

import asyncio
import contextlib
import threading
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import structlog

from emdr20d.centre.overview import Relayed
from emdr20d.client.remotes import Remote
from emdr20d.config.network import Nats
from emdr20d.errors import ConfigError, Error, missing_extra
from emdr20d.events.status import Status
from emdr20d.relay.servers import Servers, check_tls_is_kept, security

log = structlog.get_logger()

_RETRY_SECONDS = 30.0


def connection_of(settings: Nats) -> tuple[Servers, dict[str, Any]]:
    """Give the servers and the options of the login. Raises an Error if they cannot be used."""
    if find_spec("nats") is None:
        raise ConfigError(str(missing_extra("the relay", "nats")))  # so that systemd gives up
    files = settings.creds, settings.ca, settings.cert, settings.key
    creds, authority, certificate, key = (Path(each) if each else None for each in files)
    try:
        servers = Servers([settings.url] if isinstance(settings.url, str) else settings.url or [""])
        options = security(creds, authority, certificate, key)
    except ConfigError as error:
        raise ConfigError(_with_keys(str(error))) from None
    if servers.want_tls or "tls" in options:
        check_tls_is_kept()
    return servers, options


def _with_keys(message: str) -> str:
    """Name the keys of the sites file, in place of the options of `emdr20d relay`."""
    return message.replace("--nats-", "nats.").replace("--nats", "nats.url")


class Relaying:
    def __init__(self, remotes: Mapping[str, Remote], settings: Nats) -> None:
        servers, options = connection_of(settings)
        from emdr20d.relay.service import Relay

        self._relay = Relay(list(remotes.values()), servers, options, ends_at_a_clash=False)
        self._feeds = dict(zip(remotes, self._relay.feeds, strict=True))
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._work())
        self._thread = threading.Thread(target=self._run, name="relay", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        """Say why no site can be relayed, if that is so."""
        return self._relay.fault and _with_keys(self._relay.fault)

    def of_site(self, name: str, status: Status | None) -> Relayed:
        feed = self._feeds[name]
        if status is None or (feed.last_stored is None and (self.fault or feed.fault)):
            return Relayed(None, feed.fault, feed.has_worked)
        stored = feed.last_stored
        through = stored.seq if stored and stored.stream == status.stream else 0
        behind = max(status.last_seq - max(through, status.first_seq - 1), 0)
        return Relayed(behind, feed.fault, feed.has_worked)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(2)

    def _run(self) -> None:
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.close()

    async def _work(self) -> None:
        while True:
            try:
                await self._relay.work()
            except Error as error:
                if str(error) != self._relay.fault:
                    log.warning("the relay cannot begin; trying again", reason=str(error))
                self._relay.fault = str(error)
            except Exception as error:  # a person must hear of it, and it must be tried again
                log.exception("the relay has a fault of its own")
                self._relay.fault = f"it raised {type(error).__name__}"
            await asyncio.sleep(_RETRY_SECONDS)
