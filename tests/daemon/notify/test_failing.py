"""Who is told, and the warning that a recipient is not."""

import contextlib

import msgspec
import pytest

from emdr20d.cli.status import _rows
from emdr20d.events.status import Status
from emdr20d.notify.silence import Silences
from tests.support.metfiles import NOON, Acq, append
from tests.support.recipients import Webhook

HOUR = 3600
WARNING = "[davis] notifications_failing raised (warning)"
OVER = "[davis] notifications_failing cleared"
UNLOCKED = "[davis] gps_unlocked raised (critical)"


@pytest.fixture
def hooks(station):
    with contextlib.closing(Webhook()) as good, contextlib.closing(Webhook()) as bad:
        bad.status = 500
        station.configure(
            notify={"urls": [good.url, bad.url], "ping_urls": [good.ping_url], "ping_seconds": 600},
            data_stalled={"enabled": False},
            watch={"rescan_seconds": 30},
        )
        append(station.file, Acq(NOON, locked=False))
        yield good, bad


def rows(station):
    return _rows(msgspec.json.decode(msgspec.json.encode(station.status()), type=Status))


def test_the_others_are_warned_after_an_hour_once_across_restarts_and_told_of_its_end(
    station, hooks
):
    good, bad = hooks
    station.start()
    station.run(HOUR / 2)
    station.stop()
    station.start()
    station.run(HOUR / 2 - 60)
    assert good.titles() == [UNLOCKED]
    station.run(120)
    assert good.titles() == [UNLOCKED, WARNING]
    assert "notifications_failing" in station.status().active_alerts
    station.stop()
    station.start()
    assert "notifications_failing" in station.status().active_alerts
    bad.status = 200
    station.run(HOUR)
    assert (good.titles(), bad.titles()) == ([UNLOCKED, WARNING, OVER], [UNLOCKED])
    assert station.status().active_alerts == ["gps_unlocked"]


@pytest.mark.parametrize("change", ["taken out", "turned off"])
def test_the_warning_ends_with_its_recipient_or_its_check(station, hooks, change):
    good, _ = hooks
    station.start()
    station.run(HOUR + 60)
    station.stop()
    off = {"notifications_failing": {"enabled": False}}
    station.start(**off if change == "turned off" else {"notify": {"urls": [good.url]}})
    assert good.titles() == [UNLOCKED, WARNING, OVER]


def test_the_status_says_who_is_told_and_when_and_why_it_is_silenced(station, hooks):
    station.start()
    station.stop()
    Silences(str(station.journal.parent)).set(["low_rate"], NOON, HOUR, "operator", "new antenna")
    station.start()
    said = rows(station)
    went, failed = (text for label, text in said if label == "Messages")
    assert "; the last went 2021-01-03 12:00:0" in went
    assert failed.endswith("; none has gone yet")
    assert "; the last went 2021-01-03 12:00:" in dict(said)["Pings"]
    assert ("", "by operator: new antenna") in said


def test_the_status_says_that_no_one_is_told_and_is_still_ok(station):
    append(station.file, Acq(NOON))
    station.start()
    assert dict(rows(station))["Messages"].startswith("no one is notified")
    assert station.status().health == "ok"
