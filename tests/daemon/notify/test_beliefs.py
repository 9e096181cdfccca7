"""What people believe follows the truth, through restarts, new journals and new settings."""

import shutil
from types import SimpleNamespace

import pytest

from emdr20d.events.times import stamp
from emdr20d.notify import notifier
from tests.support.metfiles import NOON, Acq, append, series

RAISED, CLEARED = "[davis] gps_unlocked raised (critical)", "[davis] gps_unlocked cleared"
HOUR = 3600


def live(station, locked):
    station.clock.elapsed += 60
    append(station.file, Acq(int(station.clock.time()), locked=locked))
    station.run()


@pytest.mark.parametrize("setting", ["urls", "critical_urls"])
def test_an_all_clear_reaches_a_url_that_was_edited_while_it_was_owed(station, hook, setting):
    station.start(notify={"urls": [hook.url]})
    live(station, locked=False)
    hook.status = 401
    live(station, locked=True)
    station.stop()
    hook.status = 200
    for number in range(2):
        station.start(notify={"urls": [], setting: [f"{hook.url}-renewed-{number}"]})
        station.stop()
    assert hook.titles() == [RAISED, CLEARED]
    assert "began and ended" not in hook.notifications[1]["message"]


def test_a_colleague_who_is_added_hears_what_stands_and_both_hear_its_end(station, mailbox):
    station.start(notify={"urls": [mailbox.url]})
    live(station, locked=False)
    station.stop()
    station.start(notify={"urls": [f"{mailbox.url},colleague@example.org"]})
    live(station, locked=True)
    assert mailbox.subjects("oncall@") == [RAISED, RAISED, CLEARED]
    assert mailbox.subjects("colleague@") == [RAISED, CLEARED]


def test_a_url_that_was_taken_out_gets_its_all_clear_when_it_is_back(station, hook):
    station.start(notify={"urls": [hook.url]})
    live(station, locked=False)
    for urls in [], [], [hook.url]:
        station.stop()
        station.start(notify={"urls": urls})
        live(station, locked=True)
    assert hook.titles() == [RAISED, CLEARED]


def test_an_absent_urls_all_clear_goes_to_the_next_new_one_and_to_it_when_back(station, hook):
    first, second, third = (f"{hook.url}-{number}" for number in range(3))
    station.start(notify={"urls": [first]})
    live(station, locked=False)
    heard = []
    for urls in [], [second], [second], [second, third], [second, third, first]:
        station.stop()
        station.start(notify={"urls": urls})
        live(station, locked=True)
        heard.append(hook.titles()[1:])
    assert heard == [[], [CLEARED], [CLEARED], [CLEARED], [CLEARED, CLEARED]]


def test_an_edit_that_is_undone_loses_no_all_clear(station, hook):
    station.start(notify={"urls": [hook.url]})
    station.radar.rename(gone := station.folder / "gone")
    station.run(60)
    station.stop()
    gone.rename(station.radar)
    station.start(notify={"urls": [f"{hook.url}-edited"]})
    live(station, locked=False)
    hook.status = 401
    live(station, locked=True)
    station.stop()
    hook.status = 200
    station.start(notify={"urls": [hook.url]})
    assert hook.titles("source_unavailable")[0].endswith("raised (critical)")
    assert hook.titles("gps_unlocked") == [RAISED, CLEARED]


def test_a_message_is_logged_as_sent_only_once_a_crash_would_not_repeat_it(
    station, hook, monkeypatch
):
    def crash(event, **_):
        if event == "notification sent":
            raise SystemExit

    station.start(notify={"urls": [hook.url]})
    with monkeypatch.context() as patch:
        patch.setattr(notifier, "log", SimpleNamespace(info=crash))
        with pytest.raises(SystemExit):
            live(station, locked=False)
    station.start()
    assert hook.titles("gps_unlocked") == [RAISED]


def test_a_new_url_hears_nothing_of_the_past(station, hook, monitor):
    station.start(notify={"urls": [hook.url]})
    live(station, locked=False)
    live(station, locked=True)
    station.start()
    station.stop()
    station.start(notify={"urls": [hook.url, monitor.url]})
    assert (len(hook.titles()), monitor.titles()) == (3, [])


def test_pings_stop_for_a_second_unlock_that_no_one_has_heard_of(station, hook, monitor):
    station.start(notify={"urls": [hook.url], "ping_urls": [monitor.ping_url]})
    pings = []
    for hook.status, locked in (200, False), (503, True), (503, False), (503, False), (503, True):
        monitor.pings.clear()
        station.clock.elapsed += 60
        append(station.file, Acq(int(station.clock.time()), locked=locked))
        station.work()
        station.run()
        pings.append(len(monitor.pings))
    assert pings == [1, 1, 0, 0, 1]


def test_a_backlog_that_trickles_in_pages_no_one_and_stops_no_ping(station, hook, monitor):
    notify = {"urls": [hook.url], "ping_urls": [monitor.ping_url]}
    station.start(notify=notify, data_stalled={"enabled": False})
    live(station, locked=True)
    station.clock.elapsed += 3 * HOUR
    monitor.pings.clear()
    for number in range(19):
        append(station.file, Acq(NOON + 600 * (number + 1), locked=not 5 < number < 10))
        station.run(20)
    assert station.alerts() == ["gps_unlocked raised", "gps_unlocked cleared"]
    assert (hook.titles(), len(monitor.pings)) == ([], 7)


def test_a_late_unlock_is_sent_after_ten_minutes_though_the_daemon_restarts(station, hook):
    append(station.file, Acq(NOON - HOUR, locked=False))
    station.start(notify={"urls": [hook.url]}, data_stalled={"enabled": False})
    station.run(300)
    station.stop()
    station.start()
    station.run(280)
    assert hook.titles() == []
    station.run(20)
    assert hook.titles() == [RAISED]


def test_a_lost_folder_is_sent_at_once_while_late_records_are_held(station, hook):
    append(station.file, Acq(NOON - HOUR, locked=False))
    station.start(notify={"urls": [hook.url]})
    shutil.rmtree(station.radar)
    station.run()
    assert hook.titles() == ["[davis] source_unavailable raised (critical)"]


def test_flapping_is_remembered_across_a_restart_and_a_step_of_the_clock(station, hook):
    station.start(notify={"urls": [hook.url]}, data_stalled={"enabled": False})
    for locked in [False, True] * 3:
        live(station, locked)
    station.start()
    assert "come and go: gps_unlocked" in hook.notifications[-1]["message"]
    station.clock.began += 86_400
    station.clock.elapsed += HOUR - 60
    station.run()
    assert hook.titles("gps") == [RAISED, CLEARED] * 2 + [RAISED]
    station.run(60)
    assert hook.titles("gps") == [RAISED, CLEARED] * 3


def test_a_clock_that_was_set_back_during_a_stop_delays_no_reminder_for_ever(station, hook):
    station.start(notify={"urls": [hook.url], "remind_hours": 1}, data_stalled={"enabled": False})
    live(station, locked=False)
    station.stop()
    station.clock.began -= 400 * 86_400
    station.start()
    station.clock.elapsed += HOUR
    station.run()
    assert hook.titles("gps") == [RAISED, RAISED]


def test_the_news_of_a_restart_lists_an_unlock_that_began_meanwhile(station, hook):
    station.start(notify={"urls": [hook.url]})
    station.stop(HOUR)
    append(station.file, *series(60, NOON + 60, locked=False))
    station.start()
    assert hook.titles() == ["[davis] daemon_restarted", RAISED]
    assert "Alerts that stand now: gps_unlocked.\n" in hook.notifications[0]["message"]


def test_whoever_reads_of_a_silenced_alert_in_that_news_hears_of_its_end(station, hook):
    station.start(notify={"urls": [hook.url]})
    station.daemon._notifier._silences.set(["gps_unlocked"], NOON, HOUR)
    live(station, locked=False)
    station.start()
    live(station, locked=True)
    assert hook.titles() == ["[davis] daemon_restarted", CLEARED]


@pytest.mark.parametrize(("crashes", "waits"), [(1, 60), (2, 0)])
def test_that_news_waits_for_the_first_read_for_a_minute_at_most(
    station, hook, monitor, crashes, waits
):
    for _ in range(crashes):
        station.start()
    notify = {"urls": [hook.url], "ping_urls": [monitor.ping_url], "ping_seconds": 1}
    station.launch(notify=notify)
    station.outside.workers.remove(reader := station.pipeline._folder.worker)
    began, seen = station.clock.elapsed, []
    for seconds in 0, 59, 60:
        station.clock.elapsed = reader.due = began + seconds  # the reader is busy, and not hung
        station.turn()
        seen.append((len(hook.notifications), len(monitor.pings)))
    assert seen == [(waits == 0, 0), (waits == 0, 0), (1, 1)]
    assert "It is not known yet which alerts stand." in hook.notifications[0]["message"]


def test_a_journal_that_is_set_aside_is_told_once_even_if_the_link_is_down(station, hook, monitor):
    station.start(notify={"urls": [hook.url], "critical_urls": [monitor.url]})
    station.stop()
    station.journal.write_bytes(bytes(8192))
    for hook.status in 503, 200, 200:
        station.start()
        station.stop()
    assert (hook.titles(), monitor.titles()) == (["[davis] journal_reset"], [])
    assert "is kept as journal.sqlite3.damaged-" in hook.notifications[0]["message"]


def test_a_restored_journal_neither_clears_nor_repeats_an_alert_that_stands(station, hook):
    station.start(notify={"urls": [hook.url]})
    for locked in False, True:
        live(station, locked)
    station.stop()
    backup = shutil.copy(station.journal, station.folder / "backup")
    station.start()
    live(station, locked=False)
    station.stop()
    station.file.unlink()
    shutil.copy(backup, station.journal)
    station.start()
    assert (hook.titles(), station.status().health) == ([RAISED, CLEARED, RAISED], "critical")
    hook.status = 503
    live(station, locked=True)
    station.stop()
    hook.status = 200
    station.start()
    assert (hook.titles()[3:], station.status().active_alerts) == ([CLEARED], [])


def test_a_warning_stops_no_ping_and_is_not_ok(station, monitor):
    full = {"enabled": True, "raise_below_percent": 100, "clear_above_percent": 100}
    station.start(notify={"ping_urls": [monitor.ping_url]}, disk_low=full)
    live(station, locked=True)
    status = station.status()
    assert (status.health, status.warnings, len(monitor.pings)) == ("warning", [], 2)


def test_an_inherited_alert_waits_for_the_first_read_like_any_other(station, hook, monitor):
    station.start(notify={"urls": [hook.url]})
    live(station, locked=False)
    station.stop(60)
    station.journal.write_bytes(bytes(8192))
    station.file.unlink()
    append(station.file, Acq(int(station.clock.time())))
    station.start(notify={"critical_urls": [monitor.url]})
    assert (hook.titles("gps"), monitor.titles("gps")) == ([RAISED, CLEARED], [])


def test_the_news_of_a_new_journal_makes_no_one_forget_an_alert(station, hook):
    station.start(notify={"urls": [hook.url]})
    station.stop()
    station.journal.write_bytes(bytes(8192))
    station.start()
    live(station, locked=False)
    station.stop()
    station.start()
    assert hook.titles() == ["[davis] journal_reset", RAISED]


def test_the_news_of_a_new_journal_outlasts_a_crash_before_the_first_turn(station, hook):
    station.start(notify={"urls": [hook.url]})
    station.stop()
    station.journal.write_bytes(bytes(8192))
    station.launch()
    station.pipeline.flush()
    station.start()
    assert hook.titles("reset") == ["[davis] journal_reset"]


def test_an_episode_that_passes_while_an_earlier_message_is_being_sent_is_told(station, hook):
    station.start(notify={"urls": [hook.url]})
    [courier] = [route.courier.worker for route in station.daemon._notifier._routes]
    station.outside.workers.remove(courier)
    station.radar.rename(gone := station.folder / "gone")
    station.run()
    gone.rename(station.radar)
    station.run()
    for locked in False, True:
        live(station, locked)
    station.outside.workers.append(courier)
    station.run()
    assert hook.titles("gps") == [CLEARED]
    assert "began and ended" in hook.notifications[-1]["message"]


def test_after_a_crash_the_first_ping_waits_and_the_status_says_when_it_went(station, monitor):
    station.start(notify={"ping_urls": [monitor.ping_url], "ping_seconds": 60})
    monitor.pings.clear()
    station.start()
    station.run(50)
    assert (monitor.pings, station.status().notified[0].last_sent) == ([], None)
    station.run(10)
    assert (len(monitor.pings), station.status().notified[0].last_sent) == (1, stamp(NOON + 65))


def test_the_cause_of_a_recipients_last_failure_is_kept(station, hook):
    hook.status = 503
    station.start(notify={"urls": [hook.url]})
    live(station, locked=False)
    [cause] = station.daemon._notifier.last_faults.values()
    assert "503" in cause


def test_the_notebook_is_written_only_when_it_has_changed(station, hook):
    station.start(notify={"urls": [hook.url]})
    live(station, locked=False)
    before = (file := station.journal.with_name("notified.json")).stat().st_ctime_ns
    live(station, locked=False)
    assert file.stat().st_ctime_ns == before
