"""Delivery through Apprise.

The rule: no part of a URL but its scheme reaches a log or the screen. A token can stand anywhere
in one, so Apprise's own logs are silenced, and a failure is described in our words, not its.
"""

import hashlib
import logging
import re
from collections.abc import Sequence

from emdr20d.daemon.notify.notification import Notification
from emdr20d.errors import ConfigError

_CAUSES = {
    r"name or service not known|name resolution|nodename nor": "the host name is not found",
    r"connection refused": "the connection was refused",
    r"no route to host|unreachable": "the network is unreachable",
    r"timed out|timeout": "it timed out",
    r"certificate|\bssl\b|starttls": "TLS failed",
    r"authentication|\(535,": "the user name or password was refused",
    r"\(5[05]\d,": "the mail server refused the message",
    r"connection": "the connection failed",
}


class Destination:
    def __init__(self, url: str, number: int) -> None:
        import apprise  # large, and so only for a station that uses it

        logging.getLogger("apprise").propagate = False
        logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it tells `deliver` the cause
        logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # it logs URLs
        scheme = re.match(r"\s*([a-z0-9]{1,20})://", url, re.IGNORECASE)
        self.label = f"URL {number}" + (f" ({scheme[1]})" if scheme else "")
        self.key = hashlib.sha256(url.encode()).hexdigest()[:16]
        # With a timeout of its own, beyond its sockets', Apprise would send from a shared pool of
        # threads, in which one hanging URL holds up the others and the daemon's exit.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add([url]):
            raise ConfigError(f"{self.label} of notify.urls is not one that Apprise understands")

    def deliver(self, notification: Notification) -> str | None:
        """Send it, however long that takes. Returns what went wrong, if anything did."""
        said: list[str] = []
        try:
            result = self._apprise.notify(
                notification.body,
                notification.title,
                notification.tone,
                body_format="text",
                log_callback=lambda entry, *_: said.append(str(entry)),
                log_level=logging.DEBUG,
            )
        except Exception as error:  # whatever a plugin does, the next one must still be tried
            return f"Apprise raised {type(error).__name__}"
        return None if result else _cause(" ".join(said).lower())


def destinations(urls: Sequence[str]) -> list[Destination]:
    return [Destination(url, number) for number, url in enumerate(urls, 1)]


def _cause(said: str) -> str:
    if status := re.search(r"error=([1-5]\d\d)\b", said):
        return f"the server answered with HTTP status {status[1]}"
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, said))
    return next(causes, "the service did not accept it")
