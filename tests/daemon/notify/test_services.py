"""The proven services, through the real daemon. All share a run, since Apprise paces each."""

import contextlib
import re
from types import SimpleNamespace

import pytest
import trustme

from emdr20d.config.settings import Notify
from emdr20d.notify.destination import destinations
from emdr20d.notify.ping import pings
from tests.support import services as mocks
from tests.support.internet import Internet
from tests.support.metfiles import PROJECT, Acq, append
from tests.support.process import Service, emdr20d
from tests.support.recipients import SECRET
from tests.support.servers import Mailpit, Ntfy
from tests.support.waiting import until

pytestmark = [pytest.mark.xdist_group("services"), pytest.mark.filterwarnings("ignore:Session.log")]

SITE = "<i>Davis & 戴维斯"
TOKEN, TOO_FAST = "the token or key is not valid", "come too fast"
# For each service, what we say to each of its ways to say no.
CAUSES = {
    Mailpit: {
        "password": "the user name or password was refused",
        "sender": "code 553",
        "no user": "code 550",
        "greylisted": "code 451",
        "full": "code 452",
    },
    mocks.JsonWebhook: {status: f"HTTP status {status}" for status in mocks.JsonWebhook.refusals},
    Ntfy: {
        "topic": "the topic's name is not allowed",
        "password": "password or token was refused",
        "forbidden": "may not write to the topic",
        "too large": "HTTP status 413",
        "too fast": "a limit on messages",
    },
    mocks.Ntfy: {"quota": "a limit on messages", "broken": "HTTP status 500"},
    mocks.Telegram: {
        "token": TOKEN,
        "chat": "the chat is not found",
        "moved": "a new chat id",
        "blocked": "the bot is blocked",
        "too fast": TOO_FAST,
    },
    mocks.SlackWebhook: {
        "payload": "HTTP status 400",
        "token": TOKEN,
        "forbidden": "the workspace forbids it",
        "removed": TOKEN,
        "channel": "the channel is not found",
        "archived": "the channel is archived",
        "too fast": TOO_FAST,
        "broken": "HTTP status 500",
    },
    mocks.SlackBot: {
        "token": TOKEN,
        "channel": "the channel is not found",
        "not a member": "has not been added to the channel",
        "archived": "the channel is archived",
        "other": "Slack refused it",
        "too fast": TOO_FAST,
    },
    mocks.DingTalk: {
        "keyword": "errcode 310000: the robot's keyword",
        "token": TOKEN,
        "switched off": "switched off",
        "too fast": TOO_FAST,
        "busy": "errcode -1",
    },
    mocks.WeCom: {"token": TOKEN, "too fast": TOO_FAST, "too long": "errcode 40058"},
    mocks.PagerDuty: {
        "key": "the integration key is not valid",
        "event": "HTTP status 400",
        "too fast": "HTTP status 429",
        "broken": "HTTP status 500",
    },
    mocks.Healthchecks: {
        "no check": "no such check",
        "too fast": TOO_FAST,
        "malformed": "HTTP status 400",
        "no slug": "no such check",
        "two slugs": "several checks",
        "slug too fast": TOO_FAST,
    },
    mocks.UptimeKuma: dict.fromkeys(mocks.UptimeKuma.refusals, "is not found, or is paused"),
}
IN_THE_WAY = {
    "gateway": "HTTP status 502",
    "redirect": "a redirect (HTTP status 302)",
    "login page": "the answer is not the service's own",
}
MONITORS = mocks.Healthchecks, mocks.UptimeKuma
REAL = Mailpit, Ntfy
WILLING = [(kind, None) for kind in CAUSES if kind is not mocks.Ntfy]
RECIPIENTS = [kind for kind, _ in WILLING if kind not in MONITORS]
REFUSALS = [
    (kind, refusal)
    for kind in CAUSES
    for refusal in kind.refusals | ({} if kind in REAL else mocks.IN_THE_WAY)
    if (kind, refusal) != (mocks.JsonWebhook, "login page")  # any 200 is a webhook's yes
]


@contextlib.contextmanager
def station_with(folder, cases):
    """A station that has an account for each kind and refusal, and the label of each."""
    with contextlib.ExitStack() as stack:
        internet = stack.enter_context(contextlib.closing(Internet(folder)))
        accounts, authority = {}, trustme.CA()
        authority.cert_pem.write_to_path(internet.variables["SSL_CERT_FILE"], append=True)
        for kind, refusal in cases:
            if kind in REAL:
                server = kind(folder, authority.issue_cert("127.0.0.1"), refusal)
                accounts[kind, refusal] = stack.enter_context(contextlib.closing(server))
            else:
                accounts[kind, refusal] = internet.add(kind(refusal))
        told = {case: each.url for case, each in accounts.items() if case[0] not in MONITORS}
        pinged = {case: each.url for case, each in accounts.items() if case[0] in MONITORS}
        urls = {"urls": list(told.values()), "ping_urls": list(pinged.values())}
        named = destinations(Notify(urls=tuple(told.values()))) + pings(tuple(pinged.values()))
        labels = {
            case: re.escape(each.label) for case, each in zip(told | pinged, named, strict=True)
        }
        environment = internet.environment | {"no_proxy": "127.0.0.1"}
        service = stack.enter_context(contextlib.closing(Service(folder)))
        service.configure(site={"name": SITE}, notify=urls)
        yield SimpleNamespace(
            service=service, accounts=accounts, labels=labels, options={"env": environment}
        )


def try_all(run):
    return emdr20d("test-alert", "--config", run.service.config, **run.options)


@pytest.mark.lowest
def test_each_service_gets_the_test_and_a_pager_keeps_no_incident_of_it(tmp_path):
    with station_with(tmp_path, WILLING) as run:
        result = try_all(run)
        texts = {kind: account.texts for (kind, _), account in run.accounts.items()}
    words = [line.partition(": ")[2].split()[0] for line in result.stdout.splitlines()]
    assert (result.returncode, words) == (0, ["sent"] * len(WILLING))
    for kind, [text] in texts.items():
        assert kind in MONITORS or (f"[{SITE}] test" in text and "End of the test" in text), kind
    pager = run.accounts[mocks.PagerDuty, None]
    assert (pager.opened, pager.open) == (1, {})


@pytest.mark.lowest
@pytest.mark.parametrize("reminded", [False, True])
def test_each_service_hears_raised_any_reminder_and_cleared(tmp_path, reminded):
    with station_with(tmp_path, WILLING) as run:
        service, pager = run.service, run.accounts[mocks.PagerDuty, None]
        people = [run.accounts[kind, None] for kind in RECIPIENTS if kind is not mocks.PagerDuty]
        service.start(run.options, notify={"remind_hours": 1 / 3600} if reminded else {})
        until(lambda: all(run.accounts[kind, None].texts for kind in MONITORS))
        append(service.file, Acq(service.now, locked=False))
        until(lambda: all(len(each.heard("GPS is not")) > reminded for each in [*people, pager]))
        assert len(pager.open) == 1
        append(service.file, Acq(service.now + 1))
        until(lambda: all(each.heard("gps_unlocked cleared") for each in people) and not pager.open)
        until(lambda: not service.status()["notifications_waiting"])
        assert not re.search("|".join(run.labels.values()), str(service.status()["warnings"]))
        assert pager.opened == 1
        for each in [*people, pager]:
            assert f"[{SITE}] gps_unlocked raised" in each.texts[0]
            assert reminded or len(each.texts) == (1 if each is pager else 2)
        assert run.accounts[Ntfy, None].messages[0]["priority"] == 5
        [sender] = run.accounts[Mailpit, None].mails[0]["From"].addresses
        assert sender.display_name == f"emdr20d at {SITE}"


@pytest.fixture(scope="module")
def refused(tmp_path_factory):
    """What the test, and then the daemon, say when every account refuses in its own way."""
    with station_with(tmp_path_factory.mktemp("refused"), REFUSALS) as run:
        run.tried = try_all(run)
        run.service.start(run.options)

        def warnings_of(labels):
            warnings = run.service.status()["warnings"]
            return all(re.search(label, str(warnings)) for label in labels) and warnings

        until(lambda: warnings_of(v for (kind, _), v in run.labels.items() if kind in MONITORS))
        append(run.service.file, Acq(run.service.now, locked=False))
        run.warnings = until(lambda: warnings_of(run.labels.values()))
        run.log = run.service.process.err.read_text()
        run.texts = {case: account.texts for case, account in run.accounts.items()}
    return run


@pytest.mark.parametrize(("kind", "refusal"), REFUSALS)
def test_a_refusal_is_a_failure_that_names_its_cause(refused, kind, refusal):
    label, cause = refused.labels[kind, refusal], (CAUSES[kind] | IN_THE_WAY)[refusal]
    [tried] = [line for line in refused.tried.stdout.splitlines() if re.match(label, line)]
    [warning] = [text for text in refused.warnings if re.search(label, text)]
    assert "FAILED" in tried
    assert cause in tried
    assert cause in warning
    assert refused.texts[kind, refusal] == []


def test_refusals_are_status_1_and_show_no_secret(refused):
    assert refused.tried.returncode == 1
    assert SECRET not in f"{refused.tried} {refused.warnings} {refused.log}"


def test_the_manual_lists_a_url_for_each_proven_service():
    page = (PROJECT / "docs" / "notifications.md").read_text()
    urls = re.findall(r"`(\w+://[^`]+)`", page.partition("## A dead man's switch")[0])
    listed = destinations(Notify(urls=tuple(urls)))
    assert all(each.service.proven and not each.dropped for each in listed)
    schemes = {kind.form.partition(":")[0] for kind in RECIPIENTS}
    assert schemes <= {url.partition(":")[0] for url in urls}
