"""What is special about each service. One that has no row is under the general rules alone.

A proven service is tested against its real server, or a mock that follows its docs. A row for any
other only keeps the general rules true for it.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

from emdr20d.notify import fitting, labels


class Service(NamedTuple):
    proven: bool = False
    name: str | None = None  # for a label, in place of Apprise's name
    whom: Callable[[Any, str], str | None] = lambda _plugin, _url: None  # the rest of a label
    fit: Callable[[Any, str], fitting.Fit] = fitting.nothing
    has_login: bool = False  # its URL has the form USER:PASSWORD@HOST:PORT
    # Patterns for the body of an answer, since many a service refuses with HTTP status 200.
    yes: bytes | None = None  # with this, no other answer means that it took the message
    no: Mapping[bytes, str] = {}  # each with its meaning, in our own words
    http: bool = True
    most_bytes: int | None = None  # Apprise cuts a message by its characters
    # The plugin's lists of recipients who each get a request of their own.
    lists: tuple[str, ...] = "targets", "topics", "channels", "users", "rooms", "groups", "devices"
    mail: bool = False  # it has copies too, and addresses that Apprise passes over in silence
    can_address: Callable[[Any], bool] = lambda _: True  # where Apprise finds out only as it sends
    incident_key: str | None = None  # the plugin's attribute that names a pager's incident
    # By region. Apprise closes these by an id that it forgets at a restart, so we do it by alias.
    alerts_api: Mapping[str, str] = {}
    caution: str | None = None
    mend: Callable[[Any], None] | None = None  # for a plugin that departs from the service's docs


def _encode_signature_once(plugin: Any) -> None:
    """Apprise encodes DingTalk's signature for a URL, and Requests then does so again."""
    sign = plugin.get_signature
    plugin.get_signature = lambda: tuple(map(unquote, sign()))


def _keep_default_entity(plugin: Any) -> None:
    """Splunk's default entity holds the sender's name, and is part of each open incident's key."""
    if plugin.entity_id == f"{fitting.SENDER}/{plugin.routing_key}":
        plugin.entity_id = f"Apprise/{plugin.routing_key}"


def _has_slack_channel(plugin: Any) -> bool:
    form = r"[+#@]?[\w-]{1,32}(:[\d.]+)?" + (r"|.+@.+" if plugin.mode == "bot" else "")
    return all(each is None or re.fullmatch(form, each, re.ASCII) for each in plugin.channels)


_OK_TRUE = rb'"ok"\s*:\s*true'
_ERRCODE_0 = rb'"errcode"\s*:\s*"?0\b'
_TOKEN = "the token or key is not valid"
_TOO_FAST = "messages come too fast"
_NO_KEY = Service(
    caution="Apprise cannot close this service's incidents, so close them by hand; "
    'each "cleared" and each test may open another'
)

# By any one of the schemes that Apprise knows for the service.
_SERVICES = {
    "mailto": Service(
        proven=True,
        name="mail",
        whom=labels.mail_address,
        fit=fitting.mail_sender,
        has_login=True,
        http=False,
        mail=True,
    ),
    "json": Service(proven=True, name="webhook", has_login=True),
    "ntfy": Service(
        proven=True,
        fit=fitting.ntfy_priority,
        has_login=True,
        yes=rb'"event"\s*:\s*"message"',
        no={
            rb'"code":\s*400(09|10)': "the topic's name is not allowed",
            rb'"code":\s*40101': "the user name, password or token was refused",
            rb'"code":\s*40301': "this user may not write to the topic",
            rb'"code":\s*429': "a limit on messages has been reached",
        },
        can_address=lambda plugin: bool(plugin.topics),
    ),
    "tgram": Service(
        proven=True,
        whom=labels.telegram_chat,
        yes=_OK_TRUE,
        no={
            rb'"error_code":\s*40[14]': _TOKEN,
            rb"chat not found": "the chat is not found",
            rb"migrate_to_chat_id": "the group has become a supergroup, which has a new chat id",
            rb'"error_code":\s*403': "the bot is blocked, or has not been added to the chat",
            rb'"error_code":\s*429': _TOO_FAST,
        },
    ),
    "slack": Service(
        proven=True,
        whom=labels.slack_channel,
        fit=fitting.slack_preview,
        yes=rb"\A(ok)?\Z|" + _OK_TRUE,  # a webhook's, a workflow's, or a bot's
        no={
            rb"invalid_(token|auth)|no_service|token_revoked|account_inactive": _TOKEN,
            rb"channel_not_found": "the channel is not found",
            rb"not_in_channel": "the bot has not been added to the channel",
            rb"is_archived": "the channel is archived",
            rb"action_prohibited": "the workspace forbids it",
            rb"rate_?limited": _TOO_FAST,
            rb'"ok"\s*:\s*false': "Slack refused it",
        },
        can_address=_has_slack_channel,
    ),
    "dingtalk": Service(
        proven=True,
        yes=_ERRCODE_0,
        no={
            rb'"errcode":\s*310000': "the robot's keyword, signature or IP address does not match",
            rb'"errcode":\s*400101': _TOKEN,
            rb'"errcode":\s*400(013|102|106)': "the robot or its group is switched off or gone",
            rb'"errcode":\s*410100': _TOO_FAST,
        },
        lists=(),  # its phone numbers are mentioned in one message
        mend=_encode_signature_once,
    ),
    "wecombot": Service(
        proven=True,
        name="WeCom",
        yes=_ERRCODE_0,
        no={rb'"errcode":\s*93000': _TOKEN, rb'"errcode":\s*45009': _TOO_FAST},
        most_bytes=2048,
    ),
    "pagerduty": Service(
        proven=True,
        name="PagerDuty",
        fit=fitting.pagerduty_source,
        yes=rb'"status"\s*:\s*"success"',
        no={rb"routing.key": "the integration key is not valid"},
        incident_key="dedup",
    ),
    # Other pagers.
    **dict.fromkeys(
        ("firehydrant", "goalert", "ilert", "incidentio", "opsimate", "squadcast"),
        Service(incident_key="dedup"),
    ),
    "pagertree": Service(incident_key="thirdparty"),
    "signl4": Service(incident_key="external_id"),
    "splunk": Service(incident_key="entity_id", mend=_keep_default_entity),
    "opsgenie": Service(
        incident_key="alias",
        alerts_api={
            "us": "https://api.opsgenie.com/v2/alerts",
            "eu": "https://api.eu.opsgenie.com/v2/alerts",
        },
        caution="Opsgenie closes in April 2027, so move to another pager",
    ),
    "jira": Service(
        incident_key="alias",
        alerts_api=dict.fromkeys(
            ("us", "eu"), "https://api.atlassian.com/jsm/ops/integration/v2/alerts"
        ),
    ),
    **dict.fromkeys(("betterstack", "spike", "xmatters"), _NO_KEY),
    # Recipients that stand in other lists, or that share one request.
    "evolution": Service(lists=("phone",)),
    "kook": Service(lists=("channels", "dm_users")),
    "serwersms": Service(lists=("target_phones", "target_groups")),
    "smseagle": Service(lists=("target_phones", "target_groups", "target_contacts")),
    "sns": Service(lists=("phone", "topics")),
    **dict.fromkeys(("cups", "msg91", "smsc"), Service(lists=())),
    "vonage": Service(
        yes=rb'"status"\s*:\s*"0"',
        no={
            rb'"status"\s*:\s*"9"': "the account has no credit",
            rb"error-text": "Vonage refused it",
        },
    ),
    # For these, we cannot see whether a server was contacted.
    "deltachat": Service(http=False, lists=()),
    **dict.fromkeys(("amqp", "aprs", "irc", "mqtt", "nostr", "smpp", "xmpp"), Service(http=False)),
    **dict.fromkeys(("blink1", "dbus", "glib", "gnome", "growl"), Service(http=False)),
    **dict.fromkeys(("macosx", "rsyslog", "syslog", "windows"), Service(http=False)),
}

# Any monitor may be one of the proven two, under an address that does not show it.
_PING_REFUSALS = {
    rb"\A(OK \()?not found": "the monitor has no such check",
    rb"\A(OK \()?rate limit": "pings come too fast, and the monitor ignores them",
    rb"\Aambiguous slug": "several checks have this slug",
    rb"Monitor not found or not active": "the monitor is not found, or is paused",
    rb'"ok"\s*:\s*false': "the monitor refused it",
    rb"<title>Uptime Kuma": "this is a page of Uptime Kuma, and not its Push URL",
}
# By a pattern for the ping's URL: Healthchecks, Uptime Kuma, and all others.
_MONITORS = {
    r"//hc-ping\.com/": Service(
        proven=True, name="Healthchecks", yes=rb"\A(OK|Created)\s*\Z", no=_PING_REFUSALS
    ),
    r"/api/push/.": Service(proven=True, name="Uptime Kuma", yes=_OK_TRUE, no=_PING_REFUSALS),
    r"": Service(name="a monitor", no=_PING_REFUSALS),
}


def by_scheme(schemes: Iterable[str]) -> Service:
    return next((_SERVICES[each] for each in schemes if each in _SERVICES), Service())


def monitor(url: str) -> Service:
    return next(service for form, service in _MONITORS.items() if re.search(form, url))
