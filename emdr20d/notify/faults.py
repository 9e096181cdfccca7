"""Whether a service took a message, and if not, why. No I/O.

The rule: a fault is described in our own words. A library's or a server's may quote the URL, and
a token can stand anywhere in one.
"""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from emdr20d.notify.services import Service

_CAUSES = {
    r"name or service not known|name resolution|nodename nor": "the host name is not found",
    r"connection refused": "the connection was refused",
    r"no route to host|unreachable": "the network is unreachable",
    r"timed out|timeout": "it timed out",
    r"certificate|\bssl\b|starttls": "TLS failed",
    r"auth extension": "the mail server takes no password on this connection; try mailtos://",
    r"exceeded \d+ redirects": "the server redirects it in a circle",
    r"connection": "the connection failed",
}


class Answer(NamedTuple):
    """An HTTP server's, after any redirects."""

    status: int
    body: bytes
    diverted: int | None = None  # the status of a redirect that left the message behind


def of_answer(answer: Answer, service: Service) -> str | None:
    status, body, diverted = answer
    if diverted or 300 <= status < 400:
        return (
            f"the server answered with a redirect (HTTP status {diverted or status}), which loses "
            "the message; give the final address in the URL, or look for a login page in the way"
        )
    if status < 300 and service.yes and re.search(service.yes, body):
        return None
    said = [meaning for pattern, meaning in service.no.items() if re.search(pattern, body)][:1]
    if status >= 400:
        said.insert(0, f"the server answered with HTTP status {status}")
    # DingTalk's and WeCom's way to say no, which also comes through gateways and webhooks.
    elif code := re.search(rb'"errcode"\s*:\s*"?(-?[1-9]\d{0,9})', body):
        said.insert(0, f"the service answered with errcode {code[1].decode()}")
    elif service.yes and not said:
        said = ["the answer is not the service's own; look for a proxy or a login page in the way"]
    return ": ".join(said) or None


def of_text(said: str) -> str:
    """From what a library logged or raised."""
    if smtp := re.search(r"\(([45]\d\d), b?['\"]", said):
        if smtp[1] in ("530", "534", "535"):
            return "the user name or password was refused"
        return f"the mail server answered with code {smtp[1]}"
    if tunnel := re.search(r"Tunnel connection failed: (\d{3})", said):
        return f"the proxy answered with HTTP status {tunnel[1]}"
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, said.lower()))
    cause = next(causes, "the service did not accept it")
    return f"the proxy cannot be reached: {cause}" if "ProxyError" in said else cause


def is_same_place(asked: str, reached: str) -> bool:
    """Whether a redirect kept all that a URL says, as one to HTTPS does and one to a login not."""
    old, new = urlsplit(asked), urlsplit(reached)
    return old.query == new.query and new.path.rstrip("/").endswith(old.path.rstrip("/"))
