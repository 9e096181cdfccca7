"""Whether a service took a message, and if not, why. No I/O.

The rule: a fault is described in our own words. A library's or a server's may quote the URL, and
a token can stand anywhere in one.
"""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from emdr20d.notify.services import Service

_NOT_TLS = r"wrong.version.number|record.layer.failure|packet.length.too.long"
_CAUSES = {
    r"dependencies for socks": (
        "the proxy is a SOCKS proxy, which needs the Python package PySocks; "
        "install that package, or use an HTTP proxy"
    ),
    r"name or service not known|name resolution|nodename nor": "the host name is not found",
    r"connection refused": "the connection was refused",
    r"no route to host|unreachable": "the network is unreachable",
    r"timed out|timeout": "it timed out",
    r"certificate (has expired|is not yet valid)": (
        "TLS failed: the server's certificate is not valid at this time; "
        "look at the PC's clock, or have the certificate renewed"
    ),
    r"(hostname|ip address) mismatch|doesn't match": (
        "TLS failed: the server's certificate is for another name; use that name in the URL"
    ),
    r"certificate verify failed": (
        "TLS failed: the server's certificate is not trusted; "
        "name the file of its authority in SSL_CERT_FILE and REQUESTS_CA_BUNDLE"
    ),
    _NOT_TLS: "the server does not speak TLS on this port; look at the URL's scheme and port",
    r"certificate|\bssl\b|starttls": "TLS failed",
    r"exceeded \d+ redirects": "the server redirects it in a circle",
    r"connection": "the connection failed",
}
_NO_LOGIN = "take USER:PASSWORD@ out of the URL and add from=ADDRESS"
# These come before the general causes. The first that matches holds.
_MAIL_CAUSES = {
    r"\(538, |\(5\d\d, .*(starttls|encryption required)": (
        "the mail server wants STARTTLS; begin the URL with mailtos://"
    ),
    r"\(53\d, .*(5\.7\.139|authentication is disabled)": (
        "the mail server has turned passwords off; use a relay that needs no login"
    ),
    r"\(530, ": "the mail server wants a login; put USER:PASSWORD@ in the URL",
    r"\(53[45], ": "the user name or password was refused",
    r"'ascii' codec": "the login or an address has a letter that is not ASCII; use another",
    r"auth extension|no suitable authentication|\(50[234], .*auth": (
        f"the mail server takes no password on this connection; if it needs none, {_NO_LOGIN}; "
        "otherwise see that the URL begins with mailtos://"
    ),
    r"starttls extension|\(50[02], .*not implemented": (
        "the mail server offers no STARTTLS; if it needs no login, begin the URL with mailto://"
    ),
    _NOT_TLS: "the mail server does not begin with TLS on this port; take mode=ssl out of the URL",
    r"unexpectedly closed: timed out": (
        "the mail server did not answer in time; if its port is 465, add &mode=ssl to the URL"
    ),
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


def of_error(error: BaseException) -> str:
    """Describe what Requests raised. Its wrappers quote the URL, whose words could mislead."""
    is_of_proxy = type(error).__name__ == "ProxyError"
    while not isinstance(error, OSError) or type(error).__module__.startswith("requests"):
        cause = error.__cause__ or error.__context__
        # The chain may go on into an unrelated exception, which the caller was handling.
        is_of_http = type(cause).__module__.startswith(("requests", "urllib3", "http."))
        if cause is None or not (is_of_http or isinstance(cause, OSError)):
            break
        error = cause
    return of_text(f"{'ProxyError' if is_of_proxy else ''} {error}")


def of_mail(said: str) -> str:
    """Describe what Apprise logged of a mail that did not go."""
    for pattern, cause in _MAIL_CAUSES.items():
        if re.search(pattern, said.lower()):
            return cause
    if smtp := re.search(r"\(([45]\d\d), b?['\"]", said):
        return f"the mail server answered with code {smtp[1]}"
    return of_text(said)


def of_text(said: str) -> str:
    """Describe what a library logged or raised."""
    if tunnel := re.search(r"Tunnel connection failed: (\d{3})", said):
        return f"the proxy answered with HTTP status {tunnel[1]}"
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, said.lower()))
    cause = next(causes, "the service did not accept it")
    return f"the proxy cannot be reached: {cause}" if "ProxyError" in said else cause


def is_same_place(asked: str, reached: str) -> bool:
    """Whether a redirect kept all that a URL says, as one to HTTPS does and one to a login not."""
    old, new = urlsplit(asked), urlsplit(reached)
    return old.query == new.query and new.path.rstrip("/").endswith(old.path.rstrip("/"))
