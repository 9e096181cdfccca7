"""The names by which a person knows the recipients, such as "mail to oncall@example.org". No I/O.

The rule: a label holds no secret. A token can stand anywhere in a URL, even in its host. So a label
is the service's name, and a function here adds only what that service never uses as a secret.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from emdr20d.notify import written

# A password with a bare "/" or "?" spills into the path or the options. It leaves a false host.
_MAIL_OPTIONS = re.compile(
    r"\s*\w+://([^/?]*@)?(localhost|[\w-]+(\.[\w-]+)+|\[[\w:]+\])?(:\d+)?/?\?(?P<options>[^?]*)"
)
# Gateways from mail to a phone or a monitor put their token in the address.
_GATEWAY = re.compile(
    r"\bntfy|\+tk_|hc-ping\.com|pomail\.net|pagerduty\.com|opsgenie\.net|slack\.com|teams\.ms",
    re.IGNORECASE,
)
_LIKE_A_TOKEN = re.compile(r"([\w-]{24}|(?=[a-z]*\d)[a-z\d]{12}).*@", re.IGNORECASE)


def numbered(labels: Sequence[str]) -> list[str]:
    """Add a number to each label that several recipients share."""
    totals, seen = Counter(labels), Counter[str]()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(f"{label} ({seen[label]})" if totals[label] > 1 else label)
    return distinct


def mail_address(plugin: Any, url: str) -> str | None:
    """Name an address of to=, cc= or bcc=. Any other may be made of the user name or password."""
    if not (parts := _MAIL_OPTIONS.fullmatch(url)) or len(plugin.targets) != 1:
        return None
    if _GATEWAY.search(unquote(parts["options"])):
        return None
    listed = ",".join(re.findall(r"(?:^|&)(?:to|cc|bcc)=([^&]*)", parts["options"]))
    [(_, address)] = plugin.targets
    is_named = address in written.mail_addresses(unquote(listed))
    is_plain = written.MAIL_ADDRESS.fullmatch(address) and not _LIKE_A_TOKEN.search(address)
    return f"to {address}" if is_named and is_plain else None


def slack_channel(plugin: Any, url: str) -> str | None:
    """Name a channel that is written with "#". Apprise takes a stray token for a channel too."""
    if len(plugin.channels) != 1 or re.search(r"://.*/.*@", url):
        return None
    [channel] = plugin.channels
    return channel if re.fullmatch(r"#[a-z0-9_-]{1,32}", channel or "") else None


def telegram_chat(plugin: Any, _url: str) -> str | None:
    """Name a chat by its number, which is of no use without the bot's token."""
    chats = [chat for chat, _topic in plugin.targets]
    return f"chat {chats[0]}" if len(chats) == 1 and isinstance(chats[0], int) else None
