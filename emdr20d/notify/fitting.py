"""What a service needs beside the text, so that a message can wake a person and names its site.

The rule: what the URL sets is left alone. Each function here takes one recipient's plugin and its
URL, and returns what to call before each message.
"""

import html
from collections.abc import Callable
from typing import Any, NamedTuple

from emdr20d.notify import written

SENDER = "emdr20d"


class Heading(NamedTuple):
    title: str
    site: str
    is_critical: bool


Fit = Callable[[Heading], None]


def nothing(_plugin: Any, _url: str) -> Fit:
    return lambda _heading: None


def mail_sender(plugin: Any, url: str) -> Fit:
    name, address = plugin.from_addr

    def fit(heading: Heading) -> None:
        plugin.from_addr = f"{SENDER} at {heading.site}" if heading.site else SENDER, address

    return fit if name in (False, SENDER) else nothing(plugin, url)


def ntfy_priority(plugin: Any, url: str) -> Fit:
    def fit(heading: Heading) -> None:
        plugin.priority = "max" if heading.is_critical else "default"

    return nothing(plugin, url) if written.has_option(url, "priority") else fit


def pagerduty_source(plugin: Any, url: str) -> Fit:
    def fit(heading: Heading) -> None:
        plugin.source = heading.site or SENDER

    return fit if plugin.source == "Apprise" else nothing(plugin, url)


def slack_preview(plugin: Any, _url: str) -> Fit:
    """Apprise sends only an attachment, and a phone's preview shows only the field `text`."""
    send = plugin._send

    def fit(heading: Heading) -> None:
        def send_with_text(url: str, payload: dict[str, Any], **options: Any) -> Any:
            if "attachments" in payload:  # a workflow's payload has none, and has its own text
                payload = {"text": html.escape(heading.title, quote=False)} | payload
            return send(url, payload, **options)

        plugin._send = send_with_text

    return fit
