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
from emdr20d.notify import fitting, services, written
from emdr20d.notify.services import Service

PATIENCE_SECONDS = 60.0  # Apprise's own 4 s would have a slow service get each message twice
_DROPPED = "dropped recipient"
_MALFORMED = "Apprise drops its address; look in the URL for one that is missing or mistyped"
_ENCODE = "in a password, write %2F for / and %3F for ?"

_SUGGESTIONS = {
    r"https://": "for a webhook, begin it with jsons:// in place of https://",
    r"http://": "for a webhook, begin it with json:// in place of http://",
    r"smtps?://|mailtos?:(?!//)|[^/:]+@": (
        "for mail, write mailto://USER:PASSWORD@DOMAIN?smtp=HOST&to=ADDRESS, or mailtos:// for TLS"
    ),
    r"mailtos?://[^@?]*(\?|$)(?!.*\b(from|user)=)": "mail with no login needs from=ADDRESS",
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
    service_name: str
    # By a name that lasts, which is "" if the URL is not split. One that is dropped has None.
    plugins: dict[str, Any]
    why_dropped: str = _MALFORMED


def of_url(url: str, label: str) -> Recipients:
    """Raises ConfigError for a URL that is not understood."""
    with _apprise().LogCapture(level=logging.WARNING, fmt="%(message)s") as log:
        plugin = _plugin(url, label)
        dropped = len(_DROP_IN_LOG.findall(log.getvalue()))
    service = services.by_scheme(plugin.schemas())
    name = service.name or str(plugin.service_name)
    if service.has_login and written.has_broken_login(url):
        return Recipients(service, name, {"": None}, f"its login cannot be read; {_ENCODE}")
    if service.mend:
        service.mend(plugin)
    plugins = _split(plugin, service)
    if service.mail:
        dropped = max(
            dropped,
            _mend_addresses(
                list(plugins.values()), plugin.parse_url(written.with_login_encoded(url))
            ),
        )
    dropped += sum(_unread_values(url, option) for option in ("to", "cc", "bcc"))
    if not plugins and not dropped:  # the URL names no one, and the service may have a default
        plugins = {"": plugin}
    if not plugins:
        return Recipients(service, name, {"": None})
    kept = {
        key: each if _can_address(each, service, url) else None for key, each in plugins.items()
    }
    kept |= {f"{_DROPPED} {n}": None for n in range(1, dropped + 1)}
    return Recipients(service, name, kept)


def _can_address(plugin: Any, service: Service, url: str) -> bool:
    """Other services that take mail addresses cut them too, and must not write to a stranger."""
    ends = [] if service.mail else written.ends_after_apostrophes(url)
    listed = repr([getattr(plugin, name, None) for name in ("targets", "cc", "bcc")])
    return service.can_address(plugin) and not any(repr(end) in listed for end in ends)


def _plugin(url: str, label: str) -> Any:
    apprise = _apprise()
    # With a timeout of its own, beyond its sockets', Apprise would send from a shared pool of
    # threads, in which one hanging URL holds up the others and the daemon's exit.
    asset = apprise.AppriseAsset(
        app_id=fitting.SENDER, app_desc=fitting.SENDER, async_mode=False, service_timeout=0
    )
    plugin = apprise.Apprise.instantiate(written.with_login_encoded(url), asset=asset)
    if plugin is None:
        hint = next(hint for form, hint in _SUGGESTIONS.items() if re.match(form, url.lower()))
        if written.has_broken_login(url):
            hint = _ENCODE
        raise ConfigError(f"{label} is not one that Apprise understands; {hint}")
    plugin.optional = False  # Apprise reports an optional one's failure as a success
    for option, attribute, value in (
        ("cto", "socket_connect_timeout", PATIENCE_SECONDS),
        ("rto", "socket_read_timeout", PATIENCE_SECONDS),
        ("overflow", "overflow_mode", apprise.OverflowMode.TRUNCATE),
    ):
        if not written.has_option(url, option):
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


def _mend_addresses(plugins: list[Any], parts: dict[str, Any]) -> int:
    """Make each mail address whole, and count those that Apprise has dropped without a word."""
    listed = [*parts["targets"], parts.get("cc", ""), parts.get("bcc", "")]
    meant = written.mail_addresses(",".join(listed))
    senders = written.mail_addresses(parts["from_addr"])
    replies = written.mail_addresses(parts.get("reply_to", ""))
    for plugin in plugins:
        plugin.targets = [written.whole_address(each, meant) for each in plugin.targets]
        plugin.from_addr = written.whole_address(plugin.from_addr, senders)
        plugin.reply_to = {
            written.whole_address((False, each), replies)[1] for each in plugin.reply_to
        }
    return len(meant - {address for plugin in plugins for _, address in plugin.targets})


def _unread_values(url: str, option: str) -> int:
    """Of an option that is given twice, Apprise reads the last, and that only up to a ";"."""
    *earlier, last = re.findall(rf"[?&]{option}=([^&]+)", url) or [""]
    return len(set(earlier) - {last}) + sum(bool(v) and "=" not in v for v in last.split(";")[1:])


@functools.cache
def _apprise() -> Any:
    import apprise  # large, and so only for a station that uses it

    logging.getLogger("apprise").propagate = False  # Apprise's logs quote URLs
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it tells the cause of a failure
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)
    return apprise
