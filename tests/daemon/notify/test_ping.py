"""The ping's request: its login, its redirects, whom it trusts, and the causes that it names."""

import base64
import contextlib
import os
import socket
import subprocess
import sys

import pytest

from emdr20d.notify import ping
from tests.support.internet import Internet, without_network_settings
from tests.support.network import free_port
from tests.support.services import Account

pytestmark = pytest.mark.lowest

UNTRUSTED = (
    "TLS failed: the server's certificate is not trusted; "
    "name the file of its authority in SSL_CERT_FILE and REQUESTS_CA_BUNDLE"
)


@pytest.fixture
def direct(tmp_path, monkeypatch):
    """No proxy, and a home whose .netrc offers a login to every host."""
    for name in os.environ.keys() - without_network_settings().keys():
        monkeypatch.delenv(name)
    (tmp_path / ".netrc").write_text("default login stranger password other\n")
    (tmp_path / ".netrc").chmod(0o600)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("NETRC", raising=False)


@pytest.fixture
def internet(direct, tmp_path, monkeypatch):
    with contextlib.closing(Internet(tmp_path)) as internet:
        for name, value in internet.variables.items():
            monkeypatch.setenv(name, value)
        yield internet


class Host(Account):
    """Gives its answers in turn, and then says OK."""

    def __init__(self, host, *answers):
        super().__init__()
        self.host, self.token, self._answers = host, "", iter(answers)

    def take(self, _request):
        return next(self._answers, (200, "OK"))


def send(url):
    return ping.Ping(url, "ping").send()


def logins(*hosts):
    headers = [request.headers["Authorization"] for host in hosts for request in host.requests]
    return [each and base64.b64decode(each.removeprefix("Basic ")).decode() for each in headers]


@pytest.mark.parametrize(
    ("written", "sent"),
    [("", None), ("me:pw@", "me:pw"), ("me:p%40%3A%C3%B8%E9%9B%B7@", "me:p@:ø雷"), ("key@", "key")],
)
def test_the_login_is_that_of_the_url_and_never_that_of_netrc(internet, written, sent):
    host = internet.add(Host("a.example.org", (302, "", "/ping/")))
    assert send(f"https://{written}a.example.org/ping") is None
    assert logins(host) == [sent, sent]
    assert host.requests[0].headers["User-Agent"].startswith("emdr20d/")


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_login_does_not_follow_a_redirect_to_another_host(internet, status):
    old = internet.add(Host("a.example.org", (status, "", "https://b.example.org/ping")))
    new = internet.add(Host("b.example.org"))
    assert send("https://me:pw@a.example.org/ping") is None
    assert logins(old, new) == ["me:pw", None]


@pytest.mark.parametrize(
    ("first", "then", "sent"), [("http", "https", "me:pw"), ("https", "http", None)]
)
def test_a_login_follows_a_redirect_into_tls_and_not_out_of_it(internet, first, then, sent):
    host = internet.add(Host("a.example.org", (301, "", f"{then}://a.example.org/ping")))
    assert send(f"{first}://me:pw@a.example.org/ping") is None
    assert logins(host) == ["me:pw", sent]


def test_a_move_is_followed_although_the_url_is_quoted_anew(internet):
    internet.add(Host("a.example.org", (301, "", "https://a.example.org/%7Eping?to=%41")))
    assert send("http://a.example.org/%7Eping?to=%41") is None


@pytest.mark.parametrize("place", ["https://a.example.org/ping", "app://a.example.org/ping"])
def test_a_redirect_that_cannot_be_followed_to_an_end_is_named(internet, place):
    internet.add(Host("a.example.org", *[(302, "", place)] * 100))
    assert "a redirect (HTTP status 302)" in send("https://a.example.org/ping")


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", None])
def test_either_variable_alone_names_an_authority_to_trust(internet, monkeypatch, variable):
    for name in {"SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"} - {variable}:
        monkeypatch.delenv(name)
    internet.add(Host("a.example.org"))
    assert send("https://a.example.org/ping") == (None if variable else UNTRUSTED)


def test_a_silent_server_is_a_timeout(direct, monkeypatch):
    monkeypatch.setattr(ping, "_PATIENCE_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert send(f"http://127.0.0.1:{server.getsockname()[1]}/unreachable") == "it timed out"


def test_the_words_of_a_url_are_not_taken_for_the_cause(internet, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    monkeypatch.delenv("REQUESTS_CA_BUNDLE")
    assert send("https://a.example.org/radar-unreachable") == UNTRUSTED


def test_a_closed_port_is_named(direct):
    assert send(f"http://127.0.0.1:{free_port()}/ping") == "the connection was refused"


def test_a_daemon_without_a_ping_url_does_not_import_requests(station):
    code = (
        "import sys; from pathlib import Path; from emdr20d.config.reader import read_for_daemon\n"
        "from emdr20d.daemon.loop import Daemon; from emdr20d.daemon.outside import Outside\n"
        "daemon = Daemon(read_for_daemon(Path(sys.argv[1])), Outside())\n"
        "daemon.turn(0); daemon.close(); sys.exit('requests' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, station.config], check=True)
