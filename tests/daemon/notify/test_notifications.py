import contextlib
import shutil
import sqlite3
import time

import pytest

from emdr20d.config.settings import Notify
from emdr20d.daemon.checks.catalog import CATALOG
from emdr20d.notify.destination import destinations
from emdr20d.notify.notification import trial
from tests.support.metfiles import NOON, Acq, append
from tests.support.network import free_port
from tests.support.process import emdr20d
from tests.support.recipients import SECRET
from tests.support.waiting import until

RAISED, CLEARED = "[davis] gps_unlocked raised (critical)", "[davis] gps_unlocked cleared"


@pytest.mark.lowest
@pytest.mark.check
def test_an_alert_reaches_mail_and_webhook_once_each_way(service, hook, mailbox):
    service.start(notify={"urls": [hook.url, mailbox.url]}, site={"name": "<b>davis</b>"})
    for count, locked in enumerate([False, True], 1):
        append(service.file, Acq(service.now + count, locked=locked))
        until(lambda n=count: len(hook.notifications) == len(mailbox.mails) == n)
    titles = [title.replace("davis", "<b>davis</b>") for title in (RAISED, CLEARED)]
    assert hook.titles() == [mail["Subject"] for mail in mailbox.mails] == titles
    since = time.strftime("Since: %Y-%m-%d %H:%M:%S UTC", time.gmtime(service.now + 1))
    for part in ("GPS is not locked", since, "Look at the GPS antenna"):
        assert part in hook.notifications[0]["message"]
        assert part in mailbox.mails[0].get_body(["plain"]).get_content()
    assert mailbox.mails[0].get_body(["html"]) is None


def test_a_notification_waits_out_a_dead_link_and_a_crash_and_is_not_sent_again(service, hook):
    hook.status = 503
    service.start(notify={"urls": [hook.url]})
    append(service.file, Acq(service.now, locked=False))
    until(lambda: hook.attempts >= 2)
    assert "HTTP status 503" in service.process.await_log("fault")["reason"]
    assert SECRET not in service.process.err.read_text()
    service.close()
    hook.status = 200
    service.start()
    until(lambda: RAISED in hook.titles())
    assert service.process.stop() == 0
    service.start()
    append(service.file, Acq(service.now + 1))
    until(lambda: CLEARED in hook.titles())
    assert hook.titles("gps") == [RAISED, CLEARED]


def test_a_url_that_hangs_holds_up_neither_the_others_nor_ingest_nor_sigterm(
    service, hook, mailbox
):
    hook.answering.clear()
    service.start(notify={"urls": [hook.url, mailbox.url]})
    for count, locked in enumerate([False, True], 1):
        append(service.file, Acq(service.now + count, locked=locked))
        until(lambda n=count: len(mailbox.mails) == n)
    assert (hook.notifications, service.process.stop()) == ([], 0)


@pytest.mark.parametrize(("age", "seconds"), [(0, 5), (3600, 660)])
def test_a_backlog_pages_only_for_what_is_still_wrong(station, hook, age, seconds):
    first = NOON - age - 1000
    append(station.file, *(Acq(first + n, 30, locked=n % 100 < 50) for n in range(1000)))
    station.launch(notify={"urls": [hook.url]}, data_stalled={"enabled": False})
    station.run(seconds)
    assert (len(station.alerts()), hook.titles()) == (19, [RAISED])
    assert station.status().notifications_waiting == 0


def test_a_failing_journal_is_notified_from_memory(service, hook):
    service.start(notify={"urls": [hook.url]})
    with contextlib.closing(sqlite3.connect(service.journal, isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        append(service.file, Acq(service.now))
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
        "webhook (1): sent",
        "webhook (2): FAILED: the connection was refused",
        "mail to oncall@example.org: sent",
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


@pytest.mark.parametrize(
    ("url", "hint"),
    [
        ("https://example.org/hook", "jsons://"),
        ("oncall@example.org", "mailto://"),
        ("smtp://example.org", "mailto://"),
        ("mailto://example.org?to=oncall@example.org", "from=ADDRESS"),
        ("jsons://me:pass/word@example.org", "%2F for /"),
    ],
)
def test_a_url_of_another_program_gets_a_suggestion(service, url, hint):
    service.configure(notify={"critical_urls": [url]})
    said = emdr20d("check-config", service.config).stderr
    assert (hint in said, "notify.critical_urls" in said) == (True, True)
    assert "example.org" not in said


def warnings(station):
    return [text for text in station.status().warnings if "webhook" in text or "mail" in text]


def lose_and_regain_gps(station):
    for locked in (False, True):
        append(station.file, Acq(int(station.clock.time()), locked=locked))
        station.run()


@pytest.mark.parametrize("second", [",", "&cc=", "&bcc="])
def test_a_closed_mailbox_fails_alone(station, mailbox, second):
    mailbox.answers["gone@example.org"] = "550 No such user"
    station.start(notify={"urls": [f"{mailbox.url}{second}gone@example.org"]})
    lose_and_regain_gps(station)
    assert "has not reached mail to gone@example.org" in warnings(station)[0]
    assert mailbox.subjects("oncall@") == [RAISED, CLEARED]
    assert (station.status().notifications_waiting, station.status().health) == (1, "warning")


def test_a_mailbox_that_is_full_for_a_while_gets_one_message_later_and_the_other_both(
    station, mailbox
):
    mailbox.answers["full@example.org"] = "452 Try later"
    station.start(notify={"urls": [f"{mailbox.url},full@example.org"]})
    lose_and_regain_gps(station)
    assert (len(mailbox.mails), "code 452" in warnings(station)[0]) == (2, True)
    mailbox.answers.clear()
    station.run(30)
    assert (mailbox.subjects("oncall@"), mailbox.subjects("full@")) == (
        [RAISED, CLEARED],
        [CLEARED],
    )
    assert "began and ended" in mailbox.mails[-1].get_content()
    assert (station.status().notifications_waiting, warnings(station)) == (0, [])


@pytest.mark.lowest
def test_only_a_service_that_sends_to_each_recipient_apart_is_split():
    urls = "ntfy://127.0.0.1/one/two?mode=private", "dingtalk://abcdefgh/12345678901/12345678902"
    assert [each.label for each in destinations(Notify(urls=urls))] == [
        "ntfy (1)",
        "ntfy (2)",
        "DingTalk",
    ]


@pytest.mark.parametrize("status", [400, 500])
def test_other_alerts_get_past_a_message_that_fails(station, hook, status):
    hook.status_by_title[RAISED] = status
    station.start(notify={"urls": [hook.url]})
    append(station.file, Acq(NOON, locked=False))
    station.run()
    assert f"HTTP status {status}" in warnings(station)[0]
    shutil.rmtree(station.radar)
    station.run()
    assert hook.titles("source_unavailable raised")
    hook.status_by_title.clear()
    station.run(30)
    assert (RAISED in hook.titles(), warnings(station)) == (True, [])


def test_a_slow_answer_is_waited_for_and_a_long_message_is_cut(hook):
    [ours, theirs] = destinations(Notify(urls=(hook.url, f"{hook.url}?rto=7&overflow=split")))
    [service], [own] = ours._apprise, theirs._apprise
    assert (service.request_timeout, own.request_timeout, own.overflow_mode) == (
        (60, 60),
        (60, 7),
        "split",
    )
    service.body_maxlen = 160
    assert ours.deliver(test := trial("davis", CATALOG)) is None
    assert hook.notifications[0]["message"] == test.body[:160].rstrip()


def test_a_refusal_under_status_200_is_a_failure_and_the_test_is_long(service, hook):
    hook.answer = b'{"errcode": 310000, "errmsg": "keywords not in content"}'
    service.configure(notify={"urls": [hook.url]})
    result = emdr20d("test-alert", "--config", service.config)
    assert (result.returncode, "errcode 310000" in result.stdout) == (1, True)
    hook.answer = b'{"errcode": 0}'
    service.start()
    append(service.file, *(Acq(service.now + n, data_revision=4, spare_words=1) for n in range(3)))
    until(lambda: hook.titles("data_unreadable"))
    test, real = (each["message"] for each in hook.notifications)
    assert len(test) > len(real) > 300


def test_critical_urls_hear_only_of_critical_alerts(station, hook, monitor):
    station.start()
    full = {"enabled": True, "raise_below_percent": 100, "clear_above_percent": 100}
    station.start(notify={"urls": [hook.url], "critical_urls": [monitor.url]}, disk_low=full)
    assert all(hook.titles(name) for name in ("disk_low", "daemon_restarted"))
    append(station.file, Acq(NOON, locked=False))
    station.run()
    assert (RAISED in hook.titles(), station.status().notifications_waiting) == (True, 0)
    assert monitor.titles() == [RAISED]


def test_a_failing_journal_is_told_once_and_cleared_across_restarts(service, hook):
    service.start(notify={"urls": [hook.url]})
    with contextlib.closing(sqlite3.connect(service.journal, isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        append(service.file, Acq(service.now))
        service.process.await_log("notification sent")
        assert service.process.stop() == 0
        service.start()
        service.process.await_log("alert raised")
        service.close()
    service.start()
    until(lambda: hook.titles("cleared"))
    assert [title.split()[2] for title in hook.titles("journal_failing")] == ["raised", "cleared"]


def test_an_alert_of_a_journal_that_was_lost_is_cleared(station, hook):
    append(station.file, Acq(NOON, locked=False))
    station.start(notify={"urls": [hook.url]})
    assert hook.titles() == [RAISED]
    station.daemon.stop()
    station.daemon.run()
    station.close()
    station.clock.elapsed += 30
    station.journal.write_bytes(bytes(8192))
    station.file.unlink()
    append(station.file, Acq(NOON + 30))
    station.start()
    assert hook.titles() == [RAISED, "[davis] journal_reset", CLEARED]
