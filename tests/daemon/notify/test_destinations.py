"""The rules for all services: what counts as delivered, and whom a URL names."""

import base64
import contextlib
import inspect
import logging
import os
import sys
from importlib.util import find_spec

import apprise
import pytest

from emdr20d.config.settings import Notify
from emdr20d.daemon.checks.catalog import CATALOG
from emdr20d.notify import faults, services
from emdr20d.notify.destination import destinations
from emdr20d.notify.notification import Notification, trial
from emdr20d.notify.ping import pings
from tests.support import services as mocks
from tests.support.internet import Internet, without_network_settings
from tests.support.metfiles import Acq, append
from tests.support.network import free_port
from tests.support.process import emdr20d
from tests.support.recipients import SECRET
from tests.support.waiting import until

MAIL = "mailto://127.0.0.1?from=radar@example.org"
OK = {"ok": True}


@pytest.fixture
def internet(tmp_path, monkeypatch):
    """For this process, in which Apprise does not pause between messages."""
    monkeypatch.setattr(apprise.URLBase, "throttle", lambda *_, **__: None)
    for name in os.environ.keys() - without_network_settings().keys():
        monkeypatch.delenv(name)
    with contextlib.closing(Internet(tmp_path)) as internet:
        for name, value in internet.variables.items():
            monkeypatch.setenv(name, value)
        yield internet


def of(*urls):
    return destinations(Notify(urls=urls))


def cause(url, notification=None):
    [destination] = of(url)
    return destination.deliver(notification or trial("davis", CATALOG))


def message(name, tone, site="davis"):
    return Notification(f"[{site}] {name} {tone}", "Text.", tone, f"emdr20d/{site}/{name}")


class Anything(mocks.Account):
    """Says yes to all that comes to its host, unless it is given a function that answers."""

    def __init__(self, host, take=lambda _: (200, "{}")):
        super().__init__()
        self.host, self.token, self.take = host, "", take


def moved(internet, status, place):
    return internet.add(Anything("old.example.org", lambda _: (status, "", place)))


@pytest.mark.lowest
@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("options", ["", "?method=PUT", "?method=GET"])
def test_a_redirect_delivers_the_message_or_is_named(internet, status, options):
    new = internet.add(Anything("new.example.org"))
    moved(internet, status, "https://new.example.org/elsewhere")
    said = cause(f"jsons://old.example.org/hook{options}")
    arrived = any(b"End of the test" in request.body for request in new.requests)
    assert arrived == (status >= 307)
    assert said is None if arrived else f"a redirect (HTTP status {status})" in said


def test_a_redirect_that_is_not_followed_or_never_ends_is_named(internet):
    moved(internet, 307, "https://old.example.org/hook")
    assert "a redirect (HTTP status 307)" in cause("jsons://old.example.org/hook?redirect=no")
    assert "in a circle" in cause("jsons://old.example.org/hook")
    assert "redirect" in pings(("https://old.example.org/hook",))[0].send()


def test_a_ping_follows_a_move_and_not_a_login(internet):
    check = internet.add(mocks.Healthchecks())
    old = moved(internet, 301, check.url)
    [ping] = pings((f"http://old.example.org/{check.token}",))
    assert (ping.send(), check.texts) == (None, ["ping"])
    check.refusal = "no check"
    assert "no such check" in ping.send()
    old.take = lambda _: (302, "", f"https://login.example.org/?next=/{check.token}")
    assert "a redirect (HTTP status 302)" in ping.send()


def test_a_page_of_uptime_kuma_is_not_its_push_url(internet):
    kuma = internet.add(mocks.UptimeKuma())
    [ping] = pings((kuma.url.replace("api/push", "dashboard"),))
    assert "not its Push URL" in ping.send()


def test_a_ping_to_a_port_that_cannot_be_goes_nowhere(monitor):
    port = monitor.server_port
    [ping] = pings((monitor.ping_url.replace(f":{port}/", f":{port + 65536}/"),))
    assert (ping.send(), monitor.pings) == ("the URL's host or port is malformed", [])


def test_a_proxy_that_refuses_or_is_away_is_named(internet, monkeypatch):
    url, check = internet.add(mocks.Ntfy()).url, internet.add(mocks.Healthchecks())
    internet.tunnel_status = 407
    assert cause(url) == pings((check.url,))[0].send()
    assert cause(url) == "the proxy answered with HTTP status 407"
    monkeypatch.setenv("https_proxy", f"http://me:{SECRET}@127.0.0.1:{free_port()}")
    assert cause(url) == "the proxy cannot be reached: the connection was refused"


def test_a_socks_proxy_is_named_with_what_it_needs(internet, monkeypatch):
    monkeypatch.setenv("https_proxy", f"socks5h://me:{SECRET}@127.0.0.1:{free_port()}")
    said = cause("jsons://127.0.0.1/hook")
    try:
        raise KeyError("an exception that is being handled is no cause")
    except KeyError:
        assert said == pings(("https://127.0.0.1/ping",))[0].send()
    assert ("connection was refused" if find_spec("socks") else "PySocks") in said


def test_the_words_of_a_url_are_not_taken_for_the_cause(internet, monkeypatch):
    monkeypatch.delenv("REQUESTS_CA_BUNDLE")
    assert "certificate is not trusted" in cause("jsons://hooks.example.org/radar-unreachable")


@pytest.mark.parametrize("login", ["me:a:b", "me:a@b", "me@example.org:a#b", "me:[a]"])
def test_a_webhooks_password_is_not_cut(internet, login):
    hook = internet.add(Anything("hooks.example.org"))
    assert cause(f"jsons://{login}@hooks.example.org/a:b@c") is None
    [request] = hook.requests
    sent = base64.b64decode(request.headers["Authorization"].removeprefix("Basic ")).decode()
    assert (sent, request.path) == (login, "/a:b@c")


def test_a_password_with_a_slash_does_not_send_a_private_topic_to_the_public_server():
    [destination] = of("ntfys://me:pass/word@ntfy.example.org/radar")
    assert "%2F for /" in destination.dropped


def test_a_server_that_has_turned_passwords_off_is_named():
    said = "(535, b'5.7.139 Authentication unsuccessful, basic authentication is disabled.')"
    assert "use a relay" in faults.of_mail(f"Socket Exception: {said}")


@pytest.mark.lowest
@pytest.mark.parametrize("kind", [mocks.SlackWebhook, mocks.SlackBot])
@pytest.mark.parametrize("options", ["", "?blocks=yes"])
def test_slack_gets_a_text_for_a_phones_preview(internet, kind, options):
    slack = internet.add(Anything(kind.host, lambda _: (200, "ok" if "hooks" in kind.host else OK)))
    [destination] = of(kind().url + options)
    for site in ("<!here> & co", "davis"):
        assert destination.deliver(message("gps_unlocked", "failure", site)) is None
    assert [request.json()["text"] for request in slack.requests] == [
        "[&lt;!here&gt; &amp; co] gps_unlocked failure",
        "[davis] gps_unlocked failure",
    ]
    assert b"Apprise" not in slack.requests[0].body


@pytest.mark.parametrize(("path", "source"), [("", "davis"), ("/radar-pc", "radar-pc")])
def test_pagerdutys_source_is_the_site_unless_the_url_names_another(internet, path, source):
    pager = internet.add(mocks.PagerDuty())
    assert cause(pager.url + path) is None
    event = pager.requests[0].json()
    assert (event["payload"]["source"], event["client"]) == (source, "emdr20d")


def test_an_incident_of_splunk_keeps_the_key_that_it_was_opened_with(internet):
    pager = internet.add(mocks.SplunkOnCall())
    assert cause(pager.url, message("gps_unlocked", "failure")) is None
    assert list(pager.open) == ["emdr20d/davis/gps_unlocked/cd6e6644dd20a5e5"]


def test_opsgenie_has_a_warning_that_it_closes():
    assert "April 2027" in of(mocks.Opsgenie().url)[0].service.caution


def test_a_mail_that_is_refused_at_its_end_is_a_failure(internet, mailbox):
    mailbox.last_word = "554 5.7.1 Message rejected"
    assert (cause(mailbox.url), mailbox.mails) == ("the mail server answered with code 554", [])


def test_a_url_that_is_optional_to_apprise_still_fails(internet, mailbox):
    mailbox.answers["oncall@example.org"] = "550 No such user"
    assert "code 550" in cause(f"{mailbox.url}&optional=yes")


def test_the_cause_is_named_although_other_messages_end_meanwhile(internet, mailbox, monkeypatch):
    """Each message adds two handlers to Apprise's log. As they go, logging skips two others."""
    logger, others = logging.getLogger("apprise"), [logging.Handler(), logging.Handler()]

    def end(record):
        for each in others if "550" in record.getMessage() else ():
            logger.removeHandler(each)

    others[0].emit, others[1].emit = lambda _: None, end
    monkeypatch.setattr(logger, "handlers", [*logger.handlers, *others])
    mailbox.answers["oncall@example.org"] = "550 No such user"
    assert "code 550" in cause(mailbox.url)


def test_a_second_try_within_apprise_counts(internet):
    statuses = iter([503, 200])
    internet.add(Anything("hooks.example.org", lambda _: (next(statuses), "")))
    assert cause("jsons://hooks.example.org/hook?retry=1") is None


def test_a_success_without_a_request_is_a_failure(internet):
    account = internet.add(mocks.Opsgenie())
    assert "made no request" in cause(f"{account.url}?action=note")


def test_a_message_that_quotes_a_refusal_is_not_one(internet):
    quoting = Notification("chat not found", 'It said {"errcode": 1, "ok": false}.', "warning")
    for kind in (mocks.Ntfy, mocks.Telegram):
        assert cause(internet.add(kind()).url, quoting) is None


def test_vonage_without_credit_is_a_failure(internet):
    assert cause(internet.add(mocks.Vonage()).url) is None
    assert cause(internet.add(mocks.Vonage("no credit")).url) == "the account has no credit"


def test_a_message_is_cut_by_its_bytes_for_wecom(internet):
    account = internet.add(mocks.WeCom())
    assert (
        cause(account.url, Notification("[戴维斯] data_stalled", "雷达" * 500, "failure")) is None
    )
    assert len(account.texts[0].encode()) > 2040


def test_the_table_knows_each_service_that_does_not_use_http():
    for details in apprise.Apprise().details()["schemas"]:
        schemes = [*(details["protocols"] or ()), *(details["secure_protocols"] or ())]
        classes = inspect.getmro(apprise.plugins.N_MGR[schemes[0]])
        uses_http = any(hasattr(sys.modules[each.__module__], "requests") for each in classes)
        assert uses_http or not services.by_scheme(schemes).http, schemes


@pytest.mark.parametrize(
    ("url", "keys"),
    [
        ("json://127.0.0.1/hook", ["96a901cd06ab5c89"]),
        (
            f"{MAIL}&to=a@example.org,b@example.org&cc=c@example.org",
            [
                "de2271f7082f645b/0365f9c88407ddd3",
                "de2271f7082f645b/baa3aa92ee522a54",
                "de2271f7082f645b/0d4e7268f36fa817",
            ],
        ),
        (f"{MAIL}&to=a@example.org&cc=oncall", ["4abe744986498999"]),
        (f"{MAIL}&to=oncall", ["8887b98e08e9753c"]),
        (
            "tgram://1234:abcd/-1001/-1002",
            ["6038084744dee67d/eed905fc5cc1c83c", "6038084744dee67d/b2f4ba295a702606"],
        ),
        ("dingtalk://abcdefgh/12345678901/12345678902", ["05304966d9722169"]),
        (
            "sns://AAA/bbb/us-east-1/one/two",
            ["41a44412e5bb5943/596c9c01a0c84f8b", "41a44412e5bb5943/5538d1fc07188016"],
        ),
    ],
)
def test_a_recipient_keeps_the_key_that_release_1_1_gave_it(url, keys):
    assert [each.key for each in of(url)][: len(keys)] == keys


def test_a_user_and_a_channel_of_one_name_are_two_recipients():
    keys = {each.key for each in of("rocket://me:pw@127.0.0.1/@ops/%23ops")}
    assert (len(keys), "82a3d0b6585d5ec3/2c35289e43246c9f" in keys) == (2, True)


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("url", "host", "names"),
    [
        ("smseagles://key@sms.example.org/+61400000001/%23ops/@ops", "sms.example.org", 3),
        ("sns://AAA/bbb/us-east-1/+61400000001/+61400000002", "sns.us-east-1.amazonaws.com", 2),
    ],
)
def test_a_gateways_refusal_of_one_number_is_that_numbers_alone(internet, url, host, names):
    def take(request):
        return (400, "") if b"61400000001" in request.body else (200, {"result": {"status": "ok"}})

    gateway, recipients = internet.add(Anything(host, take)), of(url)
    failed = sorted(bool(each.deliver(trial("davis", CATALOG))) for each in recipients)
    assert failed == [False] * (names - 1) + [True]
    assert len({request.body for request in gateway.requests}) == len(gateway.requests) == names
    assert len({each.key.partition("/")[0] for each in recipients}) == 1


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("url", "served", "dropped"),
    [
        (f"{MAIL}&to=oncall", 0, 1),
        (f"{MAIL}&to=a@example.org,oncall", 1, 1),
        (f"{MAIL}&to=b.example.org,a@example.org,c@", 1, 2),
        (f"{MAIL}&to=a@example.org;b@example.org", 1, 1),
        (f"{MAIL}&to=a@example.org&to=b@example.org", 1, 1),
        (f"{MAIL}&to=a@example.org&bcc=b@example.org,oncall", 2, 1),
        (f"{MAIL}&to=oncall&cc=a@example.org", 1, 1),
        (f"{MAIL}&to=a@example.org b@example.org, C@Example.org,", 3, 0),
        (f'{MAIL}&to="Desk, Night" <a+gps@example.org>,Day Desk <b@example.org>', 2, 0),
        (f"{MAIL}&to=Desk:a@example.org&reply=nobody&retry=often", 1, 0),
        ("mailto://radar:pw@example.org/a@example.org/b%40example.org", 2, 0),
        ("mailto://radar:pw@example.org", 1, 0),
        ("mailto://radar@[::1]:25?from=radar@example.org", 1, 0),
        (f"{MAIL}&to=a@example.org,Night Desk <o'brien@example.org>", 1, 1),
        ("sendgrid://key:radar@example.org/a@example.org/o'brien@example.org", 1, 1),
        ("ntfy://127.0.0.1/radar/no.dots", 1, 1),
        ("ntfy://127.0.0.1?mode=private", 0, 1),
        ("tgram://1234:abcd/-1001/+6140000", 1, 1),
        ("tgram://1234:abcd", 1, 0),
        ("slack://xoxb-1234-abcd/#radar/#雷达/a@example.org", 2, 1),
        ("slack://T0/B0/abcd/a@example.org", 0, 1),
        ("vonage://key:secret@61400000000/61400000001/12", 1, 1),
        ("vonage://key:secret@61400000000/12", 0, 1),
    ],
)
def test_a_malformed_address_is_a_dropped_recipient(url, served, dropped):
    assert sorted(bool(each.dropped) for each in of(url)) == [False] * served + [True] * dropped


def test_a_dropped_recipient_is_told_of_and_the_others_are_served(service, mailbox):
    service.start(notify={"urls": [f"{mailbox.url},{SECRET}"]})
    append(service.file, Acq(service.now, locked=False))
    until(lambda: mailbox.subjects("oncall@"))
    label = "mail with a malformed address"
    until(lambda: label in str(service.status()["warnings"]))
    checked = emdr20d("check-config", service.config)
    tried = emdr20d("test-alert", "--config", service.config)
    assert (checked.returncode, tried.returncode) == (0, 1)
    assert f"warning: {label}: Apprise drops" in checked.stderr
    assert tried.stdout.startswith(f"mail to oncall@example.org: sent\n{label}: FAILED")
    assert SECRET not in f"{checked} {tried} {service.status()}"


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (mocks.PagerDuty, ""),
        (mocks.PagerDuty, "?dedup=radar&action=trigger"),
        (mocks.SplunkOnCall, ""),
        (mocks.SplunkOnCall, "/radar?action=critical"),
        (mocks.Opsgenie, ""),
        (mocks.Opsgenie, "?entity=radar&alias=radar&action=new"),
    ],
)
def test_a_pager_has_an_incident_for_each_site_and_alert(internet, kind, options):
    pager = internet.add(kind())

    def send(notification):  # as after a restart, with nothing remembered
        assert cause(pager.url + options, notification) is None
        return sorted(text.splitlines()[0] for text in pager.open.values())

    send(message("gps_unlocked", "failure"))
    send(message("gps_unlocked", "failure", "mawson"))
    standing = send(message("disk_low", "warning"))
    assert len(standing) == 3
    assert send(message("gps_unlocked", "failure")) == standing  # a reminder
    assert send(trial("davis", CATALOG)) == standing
    assert send(Notification("[davis] daemon_restarted", "Text.", "warning")) == standing
    assert send(message("disk_low", "success")) == standing[1:]
    assert send(message("gps_unlocked", "success")) == ["[mawson] gps_unlocked failure"]
    assert pager.opened == 5


def test_each_team_of_a_pager_has_its_own_incident(internet):
    pager = internet.add(mocks.Opsgenie())
    teams = of(f"{pager.url}/%23radar/%23power")
    for tone, count in (("failure", 2), ("success", 0)):
        assert [team.deliver(message("gps_unlocked", tone)) for team in teams] == [None, None]
        assert len(pager.open) == count


def test_a_test_whose_incident_stays_open_is_a_failure_and_the_next_closes_it(internet):
    pager = internet.add(mocks.PagerDuty())
    take = pager.take
    pager.take = lambda request: (500, "") if b'"resolve"' in request.body else take(request)
    assert "opened, and not closed again" in cause(pager.url)
    pager.take = take
    assert (cause(pager.url), pager.open, pager.opened) == (None, {}, 1)


UUID = "0a1b2c3d-0000-4000-8000-0123456789ab"


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("url", "host", "key", "closing"),
    [
        ("firehydrant://abcdefgh", "signals.firehydrant.com", "idempotency_key", "CLOSED"),
        (f"goalerts://pager.example.org/{UUID}", "pager.example.org", "dedup", "close"),
        ("ilert://abcdefgh", "api.ilert.com", "alertKey", "RESOLVE"),
        ("incidentio://source/token", "api.incident.io", "deduplication_key", "resolved"),
        ("opsimates://token@pager.example.org", "pager.example.org", "id", "resolved"),
        ("pagertree://int_abcdefgh", "api.pagertree.com", "id", "resolve"),
        ("signl4://abcdefgh", "connect.signl4.com", "X-S4-ExternalID", "resolved"),
        ("squadcast://abcdefgh", "api.squadcast.com", "event_id", "resolve"),
    ],
)
def test_other_pagers_are_given_the_same_key(internet, url, host, key, closing):
    pager, [destination] = internet.add(Anything(host)), of(url)
    for name, tone in (("a", "failure"), ("a", "success"), ("b", "failure")):
        assert destination.deliver(message(name, tone)) is None
    events = [request.json() for request in pager.requests]
    assert [event[key].split("/")[2] for event in events] == ["a", "a", "b"]
    assert [closing in event.values() for event in events] == [False, True, False]


def test_jira_is_closed_by_the_alias_that_it_was_opened_with(internet):
    pager = internet.add(Anything("api.atlassian.com", lambda _: (202, {"requestId": "1"})))
    for tone in ("failure", "success"):
        assert cause("jira://abcdefgh", message("gps_unlocked", tone)) is None
    opening, closing = pager.requests
    assert closing.path == f"{opening.path}/{opening.json()['alias']}/close"
    assert closing.headers["Authorization"] == opening.headers["Authorization"]
