"""The dead man's switch: a GET that a monitor expects, and raises its own alarm without.

The rule: the only login that a ping sends is the one in its URL, and only to that URL's host.

Requests is large, so it is imported only when a ping is sent.
"""

import base64
import logging
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from emdr20d.notify import faults, labels, services
from emdr20d.notify.faults import Answer
from emdr20d.version import __version__

if TYPE_CHECKING:
    from requests import PreparedRequest, Response, Session

_PATIENCE_SECONDS = 30.0
_ANSWER_BYTES = 4096
_MOST_REDIRECTS = 10


class Ping:
    def __init__(self, url: str, label: str) -> None:
        self.label = label
        self.service = services.monitor(url)
        self._url = url

    def send(self) -> str | None:
        """Ping the monitor. Return the fault, or None if the monitor took the ping."""
        try:
            _ = urlsplit(self._url).port  # one above 65535 would wrap around, and reach another
        except ValueError:
            return "the URL's host or port is malformed"
        try:
            return faults.of_answer(_get(self._url), self.service)
        except Exception as error:  # of many kinds, and any of them may quote the URL
            return faults.of_error(error)


def pings(urls: tuple[str, ...]) -> list[Ping]:
    names = labels.numbered([f"ping to {services.monitor(url).name}" for url in urls])
    return [Ping(url, name) for url, name in zip(urls, names, strict=True)]


def _get(url: str) -> Answer:
    from requests.exceptions import InvalidSchema, TooManyRedirects

    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    responses: list[Response] = []  # one for each redirect, and then the last

    def add_login(request: "PreparedRequest") -> "PreparedRequest":
        if login:  # in UTF-8, where Requests would use Latin-1
            encoded = base64.b64encode(unquote(login).encode()).decode()
            request.headers["Authorization"] = f"Basic {encoded}"
        return request

    with _session() as session:
        try:
            response = session.get(
                parts._replace(netloc=host).geturl(),
                auth=add_login,  # even with no login, or Requests would take one from ~/.netrc
                hooks={"response": lambda response, **_: responses.append(response)},
                stream=True,
                timeout=_PATIENCE_SECONDS,
            )
        except (TooManyRedirects, InvalidSchema):  # in a circle, or to a place that is not HTTP
            if not responses:
                raise
            return Answer(responses[-1].status_code, b"")
        with response:
            body = response.raw.read(_ANSWER_BYTES, decode_content=True)

    redirects = responses[:-1]
    is_diverted = redirects and not faults.is_same_place(redirects[0].url, response.url)
    return Answer(response.status_code, body, redirects[-1].status_code if is_diverted else None)


def _session() -> "Session":
    import ssl

    from requests import Session
    from requests.adapters import HTTPAdapter

    class SessionWithoutNetrc(Session):
        def rebuild_auth(self, request: "PreparedRequest", response: "Response") -> None:
            """Drop the login at a redirect to another host or port, and never add one."""
            if self.should_strip_auth(response.url, request.url or ""):
                request.headers.pop("Authorization", None)

    class AdapterWithSystemCertificates(HTTPAdapter):
        """Trusts the PC's authorities and SSL_CERT_FILE, beside those that Requests trusts."""

        def cert_verify(self, pool: Any, url: str, verify: Any, cert: Any) -> None:
            super().cert_verify(pool, url, verify, cert)
            if pool.scheme == "https":
                pool.conn_kw["ssl_context"] = ssl.create_default_context()

    logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # these logs quote URLs
    session = SessionWithoutNetrc()
    session.mount("https://", AdapterWithSystemCertificates())
    session.headers["User-Agent"] = f"emdr20d/{__version__}"
    session.headers["Accept-Encoding"] = "identity"
    session.max_redirects = _MOST_REDIRECTS
    return session
