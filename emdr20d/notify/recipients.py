"""From a URL to its recipients, each with an Apprise plugin that sends to it alone.

Apprise reports one result for a whole URL, which is a failure if any of its recipients failed,
and a success if it dropped one beforehand. Here each succeeds or fails alone.
"""

import copy
import functools
import logging
import re
from typing import Any, NamedTuple

from emdr20d.errors import ConfigError
from emdr20d.notify import services
from emdr20d.notify.services import Service

PATIENCE_SECONDS = 60.0  # Apprise's own 4 s would have a slow service get each message twice
DROPPED = "dropped recipient"

_SUGGESTIONS = {
    r"https://": "for a webhook, begin it with jsons:// in place of https://",
    r"http://": "for a webhook, begin it with json:// in place of http://",
    r"smtps?://|mailtos?:(?!//)|[^/:]+@": (
        "for mail, write mailto://USER:PASSWORD@DOMAIN?smtp=HOST&to=ADDRESS, or mailtos:// for TLS"
    ),
    r"": "look at how Apprise's manual writes that service's URL",
}
# Apprise tells of a malformed recipient only in its log.
_DROP_IN_LOG = re.compile(
    r"^(?!.*(?:Reply.To email|XML Stanza))"
    r"(?:Dropp|.*[Ii]gnor(?:ed|ing) (?:invalid|illegal)|.* is invalid and will be ignored)",
    re.MULTILINE,
)


class Recipients(NamedTuple):
    service: Service
    # By a name that lasts, which is "" if the URL is not split. One that is dropped has None.
    plugins: dict[str, Any]


def of_url(url: str, label: str) -> Recipients:
    """Raises ConfigError for a URL that is not understood."""
    with _apprise().LogCapture(level=logging.WARNING, fmt="%(message)s") as log:
        plugin = _plugin(url, label)
        dropped = len(_DROP_IN_LOG.findall(log.getvalue()))
    service = services.by_scheme(plugin.schemas())
    if service.mend:
        service.mend(plugin)
    if service.mail:
        dropped = max(dropped, _unread_addresses(plugin, url))
    dropped += sum(_unread_values(url, option) for option in ("to", "cc", "bcc"))
    plugins = _split(plugin, service)
    if not plugins and not dropped:  # the URL names no one, and the service may have a default
        plugins = {"": plugin}
    if not plugins:
        return Recipients(service, {"": None})
    kept = {name: each if service.can_address(each) else None for name, each in plugins.items()}
    return Recipients(service, kept | {f"{DROPPED} {n}": None for n in range(1, dropped + 1)})


def _plugin(url: str, label: str) -> Any:
    apprise = _apprise()
    # With a timeout of its own, beyond its sockets', Apprise would send from a shared pool of
    # threads, in which one hanging URL holds up the others and the daemon's exit.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
    if (plugin := apprise.Apprise.instantiate(url, asset=asset)) is None:
        hint = next(hint for form, hint in _SUGGESTIONS.items() if re.match(form, url.lower()))
        raise ConfigError(f"{label} is not one that Apprise understands; {hint}")
    plugin.optional = False  # or Apprise would report its failure as a success
    for option, attribute, value in (
        ("cto", "socket_connect_timeout", PATIENCE_SECONDS),
        ("rto", "socket_read_timeout", PATIENCE_SECONDS),
        ("overflow", "overflow_mode", apprise.OverflowMode.TRUNCATE),
    ):
        if not re.search(rf"[?&]{option}=", url):
            setattr(plugin, attribute, value)
    return plugin


def _split(plugin: Any, service: Service) -> dict[str, Any]:
    """Empty if the plugin has lists of recipients, and there is no one in them."""
    lists = {n: v for n in service.lists if isinstance(v := vars(plugin).get(n), list)}
    recipients = [(name, each) for name, listed in lists.items() for each in listed]
    empty: dict[str, Any] = {name: [] for name in lists}
    if lists and not recipients and not service.mail:
        return {}
    if service.mail:  # a refused copy would count against the main recipient
        copies = (plugin.cc | plugin.bcc) - {address for _, address in plugin.targets}
        recipients += [("targets", (False, address)) for address in sorted(copies)]
        empty |= {"cc": set(), "bcc": set()}
    # A plugin's length is the number of its requests. With batches, that is fewer.
    elif len(recipients) < 2 or len(recipients) * (plugin.retry + 1) != len(plugin):
        return {"": plugin}
    last_list = {repr(each): name for name, each in recipients}  # a user and a room may be alike
    plugins = {}
    for name, each in recipients:
        known_as = repr(each) if last_list[repr(each)] == name else f"{name} {each!r}"
        plugins[known_as if len(recipients) > 1 else ""] = single = copy.copy(plugin)
        vars(single).update(empty | {name: [each]})
    return plugins


def _unread_addresses(plugin: Any, url: str) -> int:
    """Of a list that has one good mail address, Apprise drops the bad ones without a word."""
    parts = plugin.parse_url(url)
    written = ",".join([*parts["targets"], parts.get("cc", ""), parts.get("bcc", "")])
    entries = re.findall(r"[^,;\s][^,;]*", re.sub(r'"[^"]*"', "", written))
    meant = {
        each for entry in entries for each in re.findall(r"[^\s<>:]*@[^\s<>]*", entry) or [entry]
    }
    return len(meant - {address for _, address in plugin.targets} - plugin.cc - plugin.bcc)


def _unread_values(url: str, option: str) -> int:
    """Of an option that is given twice, Apprise reads the last, and that only up to a ";"."""
    *earlier, last = re.findall(rf"[?&]{option}=([^&]+)", url) or [""]
    return len(set(earlier) - {last}) + sum(bool(v) and "=" not in v for v in last.split(";")[1:])


@functools.cache
def _apprise() -> Any:
    import apprise  # large, and so only for a station that uses it

    logging.getLogger("apprise").propagate = False  # its logs quote URLs
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it tells the cause of a failure
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)
    return apprise
