import contextlib
import sqlite3

import pytest

from tests.support.metfiles import NOON, Acq, append
from tests.support.network import free_port
from tests.support.process import emdr20d
from tests.support.recipients import SECRET, Mailbox, Webhook
from tests.support.waiting import until

RAISED, CLEARED = "[davis] gps_unlocked raised (critical)", "[davis] gps_unlocked cleared"


@pytest.fixture
def hook():
    with contextlib.closing(Webhook()) as hook:
        yield hook


@pytest.fixture
def mailbox():
    with contextlib.closing(Mailbox()) as mailbox:
        yield mailbox


@pytest.mark.lowest
def test_an_alert_reaches_mail_and_webhook_once_each_way(service, hook, mailbox):
    service.start(notify={"urls": [hook.url, mailbox.url]}, site={"name": "<b>davis</b>"})
    for count, locked in enumerate([False, True], 1):
        append(service.file, Acq(NOON + 60 * count, locked=locked))
        until(lambda n=count: len(hook.notifications) == len(mailbox.mails) == n)
    titles = [title.replace("davis", "<b>davis</b>") for title in (RAISED, CLEARED)]
    assert hook.titles() == [mail["Subject"] for mail in mailbox.mails] == titles
    for part in ("GPS is not locked", "Since: 2021-01-03 12:01:00 UTC", "Look at the GPS antenna"):
        assert part in hook.notifications[0]["message"]
        assert part in mailbox.mails[0].get_body(["plain"]).get_content()
    assert mailbox.mails[0].get_body(["html"]) is None


def test_a_notification_waits_out_a_dead_link_and_a_crash_and_is_not_sent_again(service, hook):
    hook.status = 503
    service.start(notify={"urls": [hook.url]})
    append(service.file, Acq(NOON, locked=False))
    until(lambda: hook.attempts >= 2)
    assert "HTTP status 503" in service.process.await_log("notification failed")["reason"]
    assert SECRET not in service.process.err.read_text()
    service.close()
    hook.status = 200
    service.start()
    service.process.await_log("notification sent")
    assert service.process.stop() == 0
    service.start()
    append(service.file, Acq(NOON + 60))
    until(lambda: CLEARED in hook.titles())
    assert hook.titles() == [RAISED, CLEARED]


def test_a_url_that_hangs_holds_up_neither_the_others_nor_ingest_nor_sigterm(
    service, hook, mailbox
):
    hook.answering.clear()
    service.start(notify={"urls": [hook.url, mailbox.url]})
    for count, locked in enumerate([False, True], 1):
        append(service.file, Acq(NOON + 60 * count, locked=locked))
        until(lambda n=count: len(mailbox.mails) == n)
    assert (hook.notifications, service.process.stop()) == ([], 0)


def test_a_backlog_pages_only_for_what_is_still_wrong(service, hook):
    append(service.file, *(Acq(NOON + n, 30, locked=n % 100 < 50) for n in range(1000)))
    service.start(notify={"urls": [hook.url]})
    until(lambda: hook.notifications and not service.status()["notifications_waiting"])
    assert (len(service.alerts()), hook.titles()) == (19, [RAISED])


def test_a_failing_journal_is_notified_from_memory(service, hook):
    service.start(notify={"urls": [hook.url]})
    with contextlib.closing(sqlite3.connect(service.journal, isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        append(service.file, Acq(NOON))
        until(lambda: hook.notifications)
    until(lambda: len(hook.notifications) == 2)
    assert [title.split()[1:3] for title in hook.titles()] == [
        ["journal_failing", "raised"],
        ["journal_failing", "cleared"],
    ]


def test_test_alert_reports_each_url_and_shows_no_secret(service, hook, mailbox):
    dead = f"json://127.0.0.1:{free_port()}/{SECRET}"
    service.configure(notify={"urls": [hook.url, dead, mailbox.url]})
    result = emdr20d("test-alert", "--config", service.config)
    assert result.stdout.splitlines() == [
        "URL 1 (json): sent",
        "URL 2 (json): FAILED: the connection was refused",
        "URL 3 (mailto): sent",
    ]
    assert (result.returncode, len(hook.notifications), len(mailbox.mails)) == (1, 1, 1)
    checked = emdr20d("check-config", service.config)
    assert SECRET not in result.stderr + checked.stdout + checked.stderr


@pytest.mark.parametrize(
    "command", [["check-config"], ["run", "--config"], ["test-alert", "--config"]]
)
def test_a_url_that_is_not_understood_is_refused_without_being_shown(service, command):
    service.configure(notify={"urls": [f"pigeon://me:{SECRET}@127.0.0.1"]})
    result = emdr20d(*command, service.config)
    assert (result.returncode, "URL 1 (pigeon)" in result.stderr) == (78, True)
    assert SECRET not in result.stdout + result.stderr
