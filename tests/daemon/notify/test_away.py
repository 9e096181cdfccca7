"""A person hears even when it is the daemon that has failed."""

import contextlib
import fcntl
import json
import os
import shutil
import signal
import sqlite3
import subprocess
from itertools import pairwise

import pytest

from emdr20d.daemon.journal.database import JournalError
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.restarts import is_worth_a_message
from emdr20d.host.logs import LINES_HELD
from tests.support.metfiles import NOON, Acq, append
from tests.support.process import EMDR20D, emdr20d
from tests.support.recipients import SECRET
from tests.support.waiting import PATIENCE, until


def pings_stop(service, monitor):
    """Whether the loop can turn for ten periods of the ping with none coming."""

    def quiet():
        count, began = len(monitor.pings), service.status()["uptime_seconds"]
        until(lambda: service.status()["uptime_seconds"] > began + 0.5)
        return len(monitor.pings) == count

    return until(quiet)


def pings_come(monitor):
    count = len(monitor.pings)
    return until(lambda: len(monitor.pings) >= count + 3)


@pytest.mark.check
def test_a_station_with_only_a_ping_url_stops_pinging_at_an_unlock(service, monitor):
    service.start(notify={"ping_urls": [monitor.ping_url], "ping_seconds": 0.05})
    assert pings_come(monitor)
    assert monitor.pings[0].startswith("Basic ")
    append(service.file, Acq(service.now, locked=False))
    assert pings_stop(service, monitor)
    emdr20d("silence", "gps_unlocked", "--for", "1h", "--config", service.config)
    assert pings_come(monitor)
    emdr20d("silence", "--for", "0", "--config", service.config)
    assert pings_stop(service, monitor)
    append(service.file, Acq(service.now + 1))
    assert pings_come(monitor)


def test_pings_stop_while_the_journal_fails_even_if_its_alert_is_turned_off(service, monitor):
    """No other alert can be raised meanwhile."""
    notify = {"ping_urls": [monitor.ping_url], "ping_seconds": 0.05}
    service.start(notify=notify, journal_failing={"enabled": False})
    assert pings_come(monitor)
    with contextlib.closing(sqlite3.connect(service.journal, isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        append(service.file, Acq(service.now))
        assert "cannot be written" in service.process.await_log("fault")["reason"]
        assert pings_stop(service, monitor)
    assert pings_come(monitor)


def test_pings_go_on_once_the_alert_has_been_accepted(station, monitor, hook):
    hook.status = 503
    append(station.file, Acq(NOON, locked=False))
    station.start(notify={"urls": [hook.url], "ping_urls": [monitor.ping_url]})
    station.run(100)
    assert (hook.attempts >= 2, monitor.pings) == (True, [])
    hook.status = 200
    station.run(180)
    assert len(monitor.pings) >= 3


def test_a_ping_url_that_fails_is_a_warning_and_is_never_shown(service, monitor):
    monitor.status = 404
    service.start(notify={"ping_urls": [monitor.ping_url]})
    assert "ping to a monitor fails" in service.process.await_log("fault")["reason"]
    status = emdr20d("status", "--connect", service.replay).stdout
    tried = emdr20d("test-alert", "--config", service.config).stdout
    for said in (status, tried):
        assert ("ping to a monitor" in said, "HTTP status 404" in said) == (True, True)
    checked = emdr20d("check-config", service.config).stdout
    service.configure(notify={"ping_urls": [f"example.org/{SECRET}"]})
    refused = emdr20d("check-config", service.config).stderr
    assert "http://" in refused
    assert SECRET not in status + tried + checked + refused + service.process.err.read_text()


def restarts(site):
    return [notice["details"] for notice in site.events("notice.daemon_restarted")]


def test_a_restart_is_news_after_a_crash_or_a_long_absence(station):
    station.start()
    station.run(100)
    station.close()
    station.clock.elapsed += 20
    station.start()
    for away in (30, 7200):
        station.daemon.stop()
        station.daemon.run()
        station.clock.elapsed += away
        station.start()
    crash, absence = restarts(station)
    assert (crash["clean"], absence["clean"], absence["down_seconds"]) == (False, True, 7200)
    assert 20 <= crash["down_seconds"] <= 20 + 82  # a sign of life is left every 80 s


def test_a_step_of_the_clock_in_one_run_does_not_cast_doubt_on_the_next_downtime(station):
    station.start()
    station.clock.began += 86_400
    station.run(100)
    station.close()
    station.clock.elapsed += 30
    station.start()
    [notice] = station.events("notice.daemon_restarted")
    assert 30 <= notice["details"]["down_seconds"] <= 30 + 82


def test_a_small_step_of_the_clock_during_a_stop_is_no_news(station):
    station.clock.elapsed = 86_400.0
    station.start()
    station.daemon.stop()
    station.daemon.run()
    station.clock.began += 6
    station.start()
    assert restarts(station) == []


def test_a_crash_is_still_news_after_the_state_folder_was_removed(station):
    station.start()
    shutil.rmtree(station.journal.parent)
    station.run(30)
    station.start()
    assert [each["crashes"] for each in restarts(station)] == [1]


def fail_commits(monkeypatch):
    def commit(*_):
        raise JournalError("it is locked")

    monkeypatch.setattr(Journal, "commit", commit)


def test_journal_failing_is_cleared_when_it_is_turned_off_and_then_the_pings_stop(
    station, monitor, hook, monkeypatch
):
    fail_commits(monkeypatch)
    station.start(notify={"urls": [hook.url], "ping_urls": [monitor.ping_url]})
    monitor.pings.clear()
    station.start(journal_failing={"enabled": False})
    station.run(900)
    told = [title.split()[2] for title in hook.titles() if "journal_failing" in title]
    assert (told, monitor.pings) == (["raised", "cleared"], [])


@pytest.mark.parametrize("enabled", [True, False])
def test_no_reminder_is_sent_of_a_fault_that_a_failing_journal_hides(
    station, hook, monkeypatch, enabled
):
    append(station.file, Acq(NOON, locked=False))
    notify = {"urls": [hook.url], "remind_hours": 0.05}
    station.start(notify=notify, journal_failing={"enabled": enabled})
    fail_commits(monkeypatch)
    append(station.file, Acq(NOON + 60))
    station.run(200)
    assert sum("gps_unlocked" in title for title in hook.titles()) == 1


def test_pings_stop_if_an_address_stays_away_for_ten_minutes(station, monitor):
    notify = {"ping_urls": [monitor.ping_url]}
    zmq = {"publish": f"ipc://{station.folder}/x/y"}
    station.start(notify=notify, zmq=zmq, data_stalled={"enabled": False})
    station.run(900)
    before = len(monitor.pings)
    (station.folder / "x").mkdir()
    station.run()
    assert (before, len(monitor.pings)) == (10, 11)


def test_a_long_first_read_holds_the_pings_for_a_minute_whatever_it_brings(station, monitor):
    times = range(NOON - 80_000, NOON - 62_000, 60)
    append(station.file, *(Acq(time, 200, locked=n % 30 != 15) for n, time in enumerate(times)))
    station.launch(notify={"ping_urls": [monitor.ping_url]}, data_stalled={"enabled": False})
    pinged_at = []
    for station.clock.elapsed in range(0, 2400, 30):  # a very slow PC
        station.turn()
        pinged_at += [station.clock.elapsed] * (len(monitor.pings) - len(pinged_at))
    assert not station.daemon.snapshot.ingest.has_read_all
    assert pinged_at[0] == 60
    # One is late whenever GPS is unlocked, since there is no one to tell of that.
    assert max(later - earlier for earlier, later in pairwise([*pinged_at, 2400])) <= 120


def test_a_crash_loop_is_folded_into_a_few_messages(station, hook):
    station.start(notify={"urls": [hook.url]})
    for _ in range(6):
        station.start()
    assert len(restarts(station)) == 6
    assert hook.titles() == ["[davis] daemon_restarted"] * 3
    assert "3 crashes in a row; the next message comes at 10" in hook.notifications[2]["message"]
    assert [n for n in range(1, 2000) if is_worth_a_message(n)] == [1, 2, 3, 10, 100, 1000]


def test_a_restart_is_told_although_the_radars_folder_hangs_and_the_link_was_down(service, hook):
    service.start(notify={"urls": [hook.url]})
    hook.status = 503
    hang = (
        "import os, threading; from emdr20d.cli import main; stat = os.stat\n"
        f"hangs = lambda path: str(path).startswith({str(service.radar)!r})\n"
        "os.stat = lambda p, **k: threading.Event().wait() if hangs(p) else stat(p, **k); main()"
    )
    service.program = [EMDR20D[0], "-c", hang]
    service.start()
    until(lambda: hook.attempts >= 3 and restarts(service))
    hook.status = 200
    until(lambda: hook.titles("daemon_restarted"))


def test_a_log_that_no_one_reads_stops_nothing(service):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    append(service.file, *(Acq(NOON + n, 0, locked=n % 2) for n in range(2 * LINES_HELD)))
    command = [*EMDR20D, "run", "--config", service.config]
    with subprocess.Popen(command, stderr=writer) as process, open(reader) as log:
        try:
            service.await_seq(4 * LINES_HELD)
            dropped = service.status()["log_lines_dropped"]
            assert dropped > LINES_HELD / 2
            assert json.loads(next(line for line in log if "dropped" in line))["lines"] == dropped
            append(service.file, *(Acq(NOON + 9000 + n, 0, locked=n % 2) for n in range(200)))
            service.await_seq(4 * LINES_HELD + 400)
            process.send_signal(signal.SIGTERM)
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()
            os.close(writer)
