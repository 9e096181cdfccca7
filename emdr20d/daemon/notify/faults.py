"""Why a message was not delivered, and whether sending it again can help. No I/O.

The rule: a fault is described in our own words. A library's or a server's may quote the URL, and
a token can stand anywhere in one.
"""

import re
from typing import NamedTuple

_TRY_LATER = (408, 425, 429)
_CAUSES = {
    r"name or service not known|name resolution|nodename nor": "the host name is not found",
    r"connection refused": "the connection was refused",
    r"no route to host|unreachable": "the network is unreachable",
    r"timed out|timeout": "it timed out",
    r"certificate|\bssl\b|starttls": "TLS failed",
    r"connection": "the connection failed",
}


class Fault(NamedTuple):
    cause: str
    refused: bool = False  # the server has said no. All else, and all doubt, is an outage.


def of_http_status(status: int) -> Fault:
    refused = 400 <= status < 500 and status not in _TRY_LATER
    return Fault(f"the server answered with HTTP status {status}", refused)


def of_http_body(body: bytes) -> Fault | None:
    """DingTalk and WeCom say no with status 200. Some of their codes only mean "too fast"."""
    if found := re.search(rb'"errcode"\s*:\s*"?(-?[1-9]\d{0,9})', body):
        return Fault(f"the service answered with errcode {found[1].decode()}")
    return None


def of_text(said: str) -> Fault:
    """From what a library logged or raised."""
    if smtp := re.search(r"\(([45]\d\d), b?['\"]", said):
        code = int(smtp[1])
        if code in (530, 534, 535):
            return Fault("the user name or password was refused", refused=True)
        return Fault(f"the mail server answered with code {code}", refused=code >= 500)
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, said.lower()))
    return Fault(next(causes, "the service did not accept it"))
