"""Delivery through Apprise, to one recipient.

Apprise reports one result for a whole URL, which is a failure if any of its recipients failed.
So a URL with several recipients becomes several destinations, and each fails alone.
"""

import copy
import functools
import hashlib
import inspect
import logging
import re
import threading
from collections.abc import Iterator
from typing import Any

from emdr20d.config.settings import Notify
from emdr20d.daemon.notify import faults
from emdr20d.daemon.notify.faults import Fault
from emdr20d.daemon.notify.notification import Notification
from emdr20d.errors import ConfigError

PATIENCE_SECONDS = 60.0  # Apprise's own 4 s would have a slow service get each message twice

_RECIPIENT_LISTS = ("targets", "topics", "channels", "users", "rooms", "groups", "devices")
_SUGGESTIONS = {
    r"https://": "for a webhook, begin it with jsons:// in place of https://",
    r"http://": "for a webhook, begin it with json:// in place of http://",
    r"smtps?://|mailtos?:(?!//)|[^/:]+@": (
        "for mail, write mailto://USER:PASSWORD@DOMAIN?smtp=HOST&to=ADDRESS, or mailtos:// for TLS"
    ),
    r"": "look at how Apprise's manual writes that service's URL",
}

_last = threading.local()  # `response`: the last that this thread had from an HTTP server


class Destination:
    def __init__(self, service: Any, label: str, key: str, critical_only: bool) -> None:
        import apprise

        self.label = label  # of the URL it has only the scheme, so it may be shown
        self.key = key  # the URL's digest, and after a "/" the recipient's
        self.critical_only = critical_only
        self._apprise = apprise.Apprise(service, asset=service.asset)

    def deliver(self, notification: Notification) -> Fault | None:
        """Send it, however long that takes."""
        said: list[str] = []
        _last.response = None
        try:
            accepted = self._apprise.notify(
                notification.body,
                notification.title,
                notification.tone,
                body_format="text",
                log_callback=lambda entry, *_: said.append(str(entry)),
                log_level=logging.DEBUG,
            )
        except Exception as error:  # whatever a plugin does, the next message must still be tried
            return Fault(f"Apprise raised {type(error).__name__}")
        if (response := _last.response) is None:
            return None if accepted else faults.of_text(" ".join(said))
        if accepted or response.ok:
            fault = faults.of_http_body(response.content)
            return fault if accepted else fault or faults.of_text("")
        return faults.of_http_status(response.status_code)


def destinations(settings: Notify) -> list[Destination]:
    """Raises ConfigError for a URL that is not understood."""
    found: dict[str, Destination] = {}
    for setting, name in (("urls", "URL"), ("critical_urls", "critical URL")):
        for number, url in enumerate(getattr(settings, setting), 1):
            scheme = re.match(r"\s*([a-z0-9]{1,20})://", url, re.IGNORECASE)
            label = f"{name} {number}" + (f" ({scheme[1]})" if scheme else "")
            services = dict(_by_recipient(_service(url, f"{label} of notify.{setting}")))
            for place, (recipient, service) in enumerate(services.items(), 1):
                key = f"{_digest(url)}/{_digest(recipient)}" if recipient else _digest(url)
                own = f"{label}, recipient {place}" if recipient else label
                found.setdefault(key, Destination(service, own, key, setting != "urls"))
    return list(found.values())


def _service(url: str, label: str) -> Any:
    apprise = _prepared_apprise()
    # With a timeout of its own, beyond its sockets', Apprise would send from a shared pool of
    # threads, in which one hanging URL holds up the others and the daemon's exit.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
    if (service := apprise.Apprise.instantiate(url, asset=asset)) is None:
        hint = next(hint for form, hint in _SUGGESTIONS.items() if re.match(form, url.lower()))
        raise ConfigError(f"{label} is not one that Apprise understands; {hint}")
    for option, attribute, value in (
        ("cto", "socket_connect_timeout", PATIENCE_SECONDS),
        ("rto", "socket_read_timeout", PATIENCE_SECONDS),
        ("overflow", "overflow_mode", apprise.OverflowMode.TRUNCATE),
    ):
        if not re.search(rf"[?&]{option}=", url):
            setattr(service, attribute, value)
    return service


def _by_recipient(service: Any) -> Iterator[tuple[str, Any]]:
    """Copies of the service with one recipient each, if it has several and sends to each apart."""
    lists = {n: v for n in _RECIPIENT_LISTS if isinstance(v := vars(service).get(n), list)}
    all_known = sum(map(len, lists.values())) * (service.retry + 1) == len(service)
    empty: dict[str, Any] = {name: [] for name in lists}
    if service.service_name == "E-Mail":  # a refused copy would count against the main recipient
        others = (service.cc | service.bcc) - {address for _, address in service.targets}
        lists["targets"] = [*service.targets, *((False, address) for address in sorted(others))]
        empty |= {"cc": set(), "bcc": set()}
    recipients = [(name, each) for name, listed in lists.items() for each in listed]
    # A plugin that sends a message for each recipient asks `is_delivered` before each.
    if (
        len(recipients) < 2
        or not all_known
        or "is_delivered" not in inspect.getsource(type(service))
    ):
        yield "", service
        return
    for name, recipient in recipients:
        single = copy.copy(service)
        vars(single).update(empty | {name: [recipient]})
        yield repr(recipient), single


@functools.cache
def _prepared_apprise() -> Any:
    import apprise  # large, and so only for a station that uses it
    import requests

    logging.getLogger("apprise").propagate = False  # its logs quote URLs
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it tells `deliver` the cause
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)

    # Apprise does not pass on what a server answered, and has no hook for it.
    send = requests.Session.send

    def send_and_note(session: Any, request: Any, **options: Any) -> Any:
        _last.response = None
        _last.response = send(session, request, **options)
        return _last.response

    requests.Session.send = send_and_note  # type: ignore[method-assign,assignment]
    return apprise


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
