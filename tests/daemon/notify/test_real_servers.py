"""Mail and ntfy against the real Mailpit and ntfy: it works, or the cause and remedy are named."""

import contextlib
import datetime
import os
import re

import pytest
import trustme

from emdr20d.config.settings import Notify
from emdr20d.notify.destination import destinations
from emdr20d.notify.notification import Notification
from tests.support.internet import without_network_settings
from tests.support.metfiles import PROJECT
from tests.support.recipients import SECRET
from tests.support.servers import PASSWORD, Mailpit, Ntfy

pytestmark = pytest.mark.lowest

SITE = 'Davis, "戴维斯"'
ADDRESSES = "from=radar@example.org&to=oncall@example.org"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a server, whose certificate is from an authority that this process trusts."""
    for name in os.environ.keys() - without_network_settings().keys():
        monkeypatch.delenv(name)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    for name in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"):
        monkeypatch.setenv(name, str(tmp_path / "authority.pem"))
    with contextlib.ExitStack() as stack:

        def start(kind, issue=lambda authority: authority.issue_cert("127.0.0.1"), **options):
            server = kind(tmp_path, issue(authority), **options)
            return stack.enter_context(contextlib.closing(server))

        yield start


def message(tone="failure"):
    return Notification("[davis] gps_unlocked", "Text.", tone)._replace(site=SITE)


def causes(url):
    return [each.deliver(message()) for each in destinations(Notify(urls=(url,)))]


def relay_url(server, addresses=ADDRESSES):
    return f"mailto://127.0.0.1:{server.port}?{addresses}"


@pytest.mark.parametrize(
    "password", ["a:b", "a::b:", ":a", "a@b", "a@b:c@", "a#b", "a[b]", "a;b'c"]
)
def test_a_mail_password_is_not_cut(start, password):
    server = start(Mailpit, password=password)
    assert causes(server.url.replace(PASSWORD, password)) == [None]
    assert len(server.mails) == 1


@pytest.mark.parametrize("written", [PASSWORD, f"{SECRET}%3A%40"])
def test_an_ntfy_password_is_not_cut(start, written):
    server = start(Ntfy)
    assert causes(server.url.replace(PASSWORD, written)) == [None]
    assert len(server.messages) == 1


@pytest.mark.parametrize("password", ["ab/cd", "ab?cd"])
def test_no_mail_goes_to_the_end_of_a_password(start, password):
    server = start(Mailpit, tls=None, password=None)
    options = f"&smtp=127.0.0.1&port={server.port}&{ADDRESSES}"
    [cause] = causes(f"mailto://radar:{password}@example.org?mode=insecure{options}")
    assert ("%2F for /" in cause, server.mails) == (True, [])


def test_a_password_that_mail_cannot_carry_is_named(start):
    [cause] = causes(start(Mailpit).url.replace(PASSWORD, "bl%C3%A5b%C3%A6r"))
    assert "not ASCII" in cause


@pytest.mark.parametrize(
    ("written", "reached"),
    [
        ("to=o'brien@example.org", ["o'brien@example.org"]),
        ("to=sean.o%27brien@example.org", ["sean.o'brien@example.org"]),
        ("to=a@example.org&cc=d'arcy@example.org", ["a@example.org", "d'arcy@example.org"]),
        ("to=a@example.org&bcc=d'arcy@example.org", ["a@example.org", "d'arcy@example.org"]),
        ("to=brien@example.org,o'brien@example.org", ["brien@example.org", "o'brien@example.org"]),
        ("to=a@mail.example.xn--p1ai", ["a@mail.example.xn--p1ai"]),
    ],
)
def test_mail_goes_to_the_whole_address(start, written, reached):
    server = start(Mailpit, tls=None, password=None)
    assert causes(relay_url(server, f"from=o'neil@example.org&{written}")) == [None] * len(reached)
    assert [(mail["To"], mail["Bcc"]) for mail in server.mails] == [(to, None) for to in reached]
    assert {mail["Return-Path"] for mail in server.mails} == {"<o'neil@example.org>"}


@pytest.mark.parametrize(
    ("server", "wrong", "words", "right"),
    [
        (
            {"password": None},
            "mailto://",
            "wants STARTTLS; begin the URL with mailtos",
            "mailtos://",
        ),
        ({}, "mailto://LOGIN", "mailtos://", "mailtos://LOGIN"),
        ({}, "mailtos://", "wants a login", "mailtos://LOGIN"),
        ({"password": None}, "mailtos://LOGIN", "take USER:PASSWORD@ out", "mailtos://"),
        ({"tls": None, "password": None}, "mailto://LOGIN", "take USER:PASSWORD@ out", "mailto://"),
        ({"tls": None, "password": None}, "mailtos://", "offers no STARTTLS", "mailto://"),
    ],
)
def test_a_url_that_does_not_suit_the_server_is_told_its_remedy(start, server, wrong, words, right):
    server = start(Mailpit, **server)
    rest = f"127.0.0.1:{server.port}?{ADDRESSES}"
    wrong, right = (each.replace("LOGIN", f"radar:{PASSWORD}@") + rest for each in (wrong, right))
    assert words in causes(wrong)[0]
    assert (causes(right), len(server.mails)) == ([None], 1)


def test_the_two_kinds_of_tls_are_told_apart(start):
    implicit, starttls = start(Mailpit, tls="implicit"), start(Mailpit)
    assert "add &mode=ssl" in causes(f"{implicit.url}&cto=0.2")[0]
    assert causes(f"{implicit.url}&mode=ssl") == [None]
    assert "take mode=ssl out" in causes(f"{starttls.url}&mode=ssl")[0]


def test_tls_to_a_plain_port_is_named(start):
    url = start(Ntfy).plain_url
    assert "does not speak TLS" in causes(url.replace("ntfy://", "ntfys://"))[0]
    assert causes(url) == [None]


PAST = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)


@pytest.mark.parametrize("kind", [Mailpit, Ntfy])
@pytest.mark.parametrize(
    ("issue", "words"),
    [
        (lambda _: trustme.CA().issue_cert("127.0.0.1"), "SSL_CERT_FILE and REQUESTS_CA_BUNDLE"),
        (lambda authority: authority.issue_cert("example.org"), "for another name"),
        (lambda authority: authority.issue_cert("127.0.0.1", not_after=PAST), "PC's clock"),
    ],
)
def test_what_is_wrong_with_a_certificate_is_named(start, kind, issue, words):
    assert words in causes(start(kind, issue).url)[0]


def test_the_manuals_relay_needs_no_login(start):
    server = start(Mailpit, tls=None, password=None)
    [url] = re.findall(r"`(mailto://relay[^`]+)`", (PROJECT / "docs/notifications.md").read_text())
    assert causes(url.replace("relay.example.org", f"127.0.0.1:{server.port}")) == [None]


@pytest.mark.parametrize(
    ("option", "sender"),
    [
        ("", f"emdr20d at {SITE}"),
        ("&from=radar@example.org", f"emdr20d at {SITE}"),
        ("&from=Radar <radar@example.org>", "Radar"),
    ],
)
def test_the_sender_of_mail_names_the_site_unless_the_url_names_another(start, option, sender):
    server = start(Mailpit)
    assert causes(server.url + option) == [None]
    [mail] = server.mails
    [address] = mail["From"].addresses
    assert (address.display_name, address.addr_spec) == (sender, "radar@example.org")
    assert "Apprise" not in str(mail.items())


@pytest.mark.parametrize(
    ("option", "priorities"),
    [("", [5, 3, 3, 5]), ("?priority=low", [2] * 4), ("?Priority=default", [3] * 4)],
)
def test_a_critical_alert_has_ntfys_top_priority_unless_the_url_sets_one(start, option, priorities):
    server = start(Ntfy)
    [destination] = destinations(Notify(urls=(server.url + option,)))
    for tone in ("failure", "success", "warning", "failure"):
        assert destination.deliver(message(tone)) is None
    assert [each.get("priority", 3) for each in server.messages] == priorities
