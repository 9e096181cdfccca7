"""The NATS servers, and how to log in to them. No message here shows a password."""

import contextlib
import re
import ssl
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import ParseResult, unquote, urlsplit

from emdr20d.errors import ConfigError, missing_extra, reason


class Server(NamedTuple):
    scheme: str
    address: str  # host and port, which may be shown
    login: str = ""  # USER:PASSWORD, or a token
    # A server that was learnt from the cluster by its IP address must have a certificate for this
    # name, which is that of the server that told of it.
    certified_as: str | None = None

    def options(self, with_tls: bool) -> dict[str, Any]:
        user, colon, password = self.login.partition(":")
        login = {"user": user, "password": password} if colon else {"token": user or None}
        name = {"tls_hostname": self.certified_as} if self.certified_as else {}
        return {
            "servers": f"{'tls' if with_tls else self.scheme}://{self.address}",
            **login,
            **name,
        }


class Servers:
    """The servers, which are tried in turn. Other members of the cluster join as they are found."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._all = list(dict.fromkeys(server for text in texts for server in _parse(text)))

    def __len__(self) -> int:
        return len(self._all)

    @property
    def current(self) -> Server:
        return self._all[0]

    @property
    def addresses(self) -> list[str]:
        return list(dict.fromkeys(server.address for server in self._all))

    @property
    def want_tls(self) -> bool:
        return any(server.scheme == "tls" for server in self._all)

    def rotate(self) -> None:
        self._all.append(self._all.pop(0))

    def learn(self, members: Iterable[ParseResult]) -> None:
        known, current = self.addresses, self.current
        name = current.certified_as or urlsplit(f"//{current.address}").hostname
        for member in members:
            if member.netloc not in known:
                is_numeric = re.fullmatch(r"[\d.]+|.*:.*", member.hostname or "")
                certified_as = name if is_numeric else None
                self._all.append(current._replace(address=member.netloc, certified_as=certified_as))


def _parse(text: str) -> Iterator[Server]:
    """Parse URLs that have commas or spaces between them. A password may also hold a comma."""
    for url in re.split(r"[,\s]+(?=\w+://)", text.strip()):
        scheme, _, rest = url.partition("://") if "://" in url else ("nats", "", url)
        login, _, hosts = rest.rpartition("@")
        for host in re.split(r"[,\s]+", hosts):
            address = _address(host)
            if scheme.lower() not in ("nats", "tls") or address is None:
                raise ConfigError("--nats must be URLs such as nats://127.0.0.1:4222")
            # Release 1.0 sends a password without decoding its % escapes, so the undecoded form is
            # tried second.
            for each in (unquote(login), login):
                yield Server(scheme.lower(), address, each)


def _address(host: str) -> str | None:
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{host}")
        if parts.hostname and not (parts.path.strip("/") or parts.query or parts.fragment):
            return parts.netloc if parts.port else f"{parts.netloc}:4222"
    return None


def check_tls_is_kept() -> None:
    """Refuse a version of nats-py that may send in clear although TLS was asked for.

    An old version can be present, since an upgrade without the extra `nats` leaves it in place.
    """
    found = version("nats-py")
    if [int(part) for part in re.findall(r"\d+", found)] < [2, 17]:
        raise ConfigError(
            f"TLS needs nats-py 2.17 or newer: {found} sends in clear if the server allows that"
        )


def security(
    credentials: Path | None, authority: Path | None, certificate: Path | None, key: Path | None
) -> dict[str, Any]:
    """Give the options for nats-py's credentials and TLS.

    Each file is tried here, so that a fault in one is named when the relay starts.
    """
    for path in filter(None, (credentials, authority, certificate, key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise ConfigError(f"{path} cannot be read: {reason(error)}") from None
    if key and not certificate:
        raise ConfigError("--nats-key needs --nats-cert")
    options: dict[str, Any] = {}
    if credentials:
        if find_spec("nkeys") is None:
            raise missing_extra("a credentials file", "nats")
        if not re.search(
            rb"(?s)NATS USER JWT.*USER NKEY SEED.*\nSU\w{56}", credentials.read_bytes()
        ):
            raise ConfigError(f"{credentials} is not a NATS credentials file")
        options["user_credentials"] = str(credentials)
    if authority or certificate:
        files = str(authority)
        try:
            options["tls"] = context = ssl.create_default_context(cafile=authority)
            # From Python 3.13, this flag refuses a CA made by a plain `openssl req -x509`.
            if authority:
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if certificate:
                files = f"{certificate} with {key or 'no --nats-key'}"
                context.load_cert_chain(certificate, key, password="")
        except ssl.SSLError:
            raise ConfigError(f"{files} is no PEM certificate that can be used") from None
    return options
