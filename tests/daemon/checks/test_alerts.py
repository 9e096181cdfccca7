import os

import pytest

from emdr20d.config.settings import Alerts, Config
from emdr20d.daemon.checks.catalog import DataStalled, DiskLow, SourceUnavailable
from emdr20d.daemon.checks.check import Facts
from emdr20d.daemon.ingest.reports import FolderState
from emdr20d.daemon.radar_clock import RadarClock, Saved
from emdr20d.host.disks import Space
from tests.support.metfiles import NOON, Acq, append, meteors_of, series

DAY = 86_400
RAISED, CLEARED = "gps_unlocked raised", "gps_unlocked cleared"


def live(station, **options):
    """Let a minute pass, and append an acquisition of the present time."""
    station.run(60)
    append(station.file, Acq(**{"time": int(station.clock.time()), **options}))
    station.run(2)


def test_gps_has_one_message_each_way_even_with_no_meteors(station):
    station.start()
    for locked in (True, False, False, False, True, True):
        live(station, count=0, locked=locked)
    raised, cleared = station.events("alert.")
    assert (raised["state"], raised["severity"]) == ("raised", "critical")
    assert raised["since"] == cleared["since"] == raised["time"]
    assert cleared["details"]["duration_seconds"] == 3 * 62
    assert cleared["message"] == "GPS is locked again; the alert lasted 3 min 6 s"


def test_an_alert_whose_clock_went_back_lasted_no_time(station):
    station.start()
    live(station, locked=False)
    live(station, time=NOON - 100)
    assert station.events("alert.")[1]["details"]["duration_seconds"] == 0


def test_gps_is_judged_before_the_data_record_comes(station):
    station.start()
    append(station.file, Acq(NOON, locked=False), cut=-200)
    station.run()
    assert (station.alerts(), station.meteors()) == ([RAISED], [])


def test_an_active_alert_is_remembered_across_a_restart(station):
    station.start()
    live(station, locked=False)
    station.start()
    live(station, locked=False)
    assert (station.alerts(), station.status().active_alerts) == ([RAISED], ["gps_unlocked"])
    live(station)
    assert station.alerts() == [RAISED, CLEARED]


def test_gps_can_be_made_to_wait_for_several_acquisitions(station):
    station.start(gps_unlocked={"raise_after": 2, "clear_after": 2})
    counts = []
    for locked in (False, True, False, False, True, False, True, True):
        live(station, locked=locked)
        counts.append(len(station.alerts()))
    assert counts == [0, 0, 0, 1, 1, 1, 1, 2]


def test_turning_gps_off_clears_its_alert_and_keeps_the_flag(station):
    station.start()
    live(station, locked=False)
    station.start(gps_unlocked={"enabled": False})
    live(station, locked=False)
    assert station.alerts() == [RAISED, CLEARED]
    assert station.events("meteor.ok")[-1]["flags"] == ["gps_unlocked"]


@pytest.mark.parametrize("locked_today", [True, False])
def test_last_months_file_is_published_and_changes_no_alert(station, locked_today):
    station.start()
    live(station, locked=locked_today)
    before = station.alerts()
    old = series(400, NOON - 30 * DAY, locked=not locked_today, values=(("error_code", 1),))
    for start in range(0, 400, 100):  # as cp writes it, a piece at a time
        append(station.radar / "old.met", *old[start : start + 100])
        station.run(0.1)
    station.run()
    assert station.meteors()[3:] == meteors_of(old)
    assert (station.alerts(), station.status().gps_locked) == (before, locked_today)


def test_a_radar_whose_clock_jumps_back_is_still_followed(station):
    station.start()
    live(station)
    station.file = station.radar / "20060101_met.met"
    for index in range(12):
        live(station, time=1_136_073_600 + 60 * index, locked=index < 11)
    assert station.alerts() == ["clock_skew raised", RAISED]
    station.file = station.radar / "20210103_met.met"
    live(station)
    assert station.alerts()[2:] == [CLEARED, "clock_skew cleared"]
    assert len(station.meteors()) == 42


def test_a_record_from_the_future_does_not_blind_the_checks(station):
    station.start()
    live(station, time=NOON + 1000 * DAY)
    live(station, locked=False)
    assert RAISED in station.alerts()


@pytest.mark.parametrize("step", [3600, -3600, 400 * DAY])
def test_a_step_of_the_hosts_clock_moves_no_timer_and_prunes_nothing(station, step):
    station.start(journal={"keep_days": 0.02})
    live(station)
    station.clock.began += step
    for minute in range(2, 13):
        live(station, time=NOON + 60 * minute)
    assert station.alerts() == ["clock_skew raised"]
    assert len(station.meteors()) == 36


def test_a_backlog_is_no_clock_skew(station):
    append(station.file, *series(5, NOON - DAY // 2))
    station.start()
    station.close()
    append(station.file, *series(5, NOON - DAY // 4))
    station.start()
    assert station.alerts() == []


def test_silence_is_a_stall_and_an_empty_acquisition_ends_it(station):
    station.start()
    live(station)
    station.run(590)
    assert station.alerts() == []
    station.run(20)
    station.start()
    station.run(700)
    assert station.alerts() == ["data_stalled raised"]
    live(station, count=0)
    assert station.alerts() == ["data_stalled raised", "data_stalled cleared"]


def test_error_rate_needs_enough_meteors_and_clears_at_a_lower_share(station):
    station.start()
    counts = []
    for count, code in [(49, 1), (1, 2), (33, 0), (1, 0)]:
        live(station, count=count, values=(("error_code", code),))
        counts.append(len(station.events("alert.error_rate")))
    assert counts == [0, 1, 1, 2]


def test_error_rate_forgets_the_meteors_of_over_half_an_hour_ago(station):
    station.start(data_stalled={"enabled": False})
    live(station, count=1000)
    station.clock.elapsed += 1800
    live(station, count=50, values=(("error_code", 1),))
    assert station.alerts() == ["error_rate raised"]


def test_a_few_good_meteors_after_a_pause_do_not_end_error_rate(station):
    station.start(data_stalled={"after_seconds": 7200})
    live(station, count=60, values=(("error_code", 1),))
    station.clock.elapsed += 3600
    counts = []
    for count in 2, 30, 20:
        live(station, count=count)
        counts.append(len(station.events("alert.error_rate")))
    assert counts == [1, 1, 2]


def test_error_rate_ends_once_its_bad_meteors_are_half_an_hour_old(station):
    station.start()
    live(station, count=1000, values=(("error_code", 1),))
    for _ in range(30):
        assert station.alerts() == ["error_rate raised"]
        live(station, count=10)
    assert station.alerts() == ["error_rate raised", "error_rate cleared"]


def test_a_check_that_cannot_judge_yet_says_why_and_health_is_still_ok(station):
    station.start(height_anomaly={"meteors": 60}, low_rate={"enabled": False})
    live(station, count=49)
    assert (station.status().health, station.status().not_judging) == (
        "ok",
        {
            "error_rate": "it has seen 49 meteors in 30 min, and needs 50",
            "height_anomaly": "it has seen 49 good meteors, and needs 60",
        },
    )
    live(station, count=11)
    assert station.status().not_judging == {}


def test_disk_low_clears_only_well_above_its_limit(station, monkeypatch):
    station.start()
    counts, free = [], [50]
    monkeypatch.setattr(
        os, "statvfs", lambda _: os.statvfs_result((2**30, 2**30, 100, *free * 2, 0, 0, 0, 0, 255))
    )
    station.start(disk_low={"enabled": True})
    for free[0] in (6, 4, 6, 8):
        station.run()
        counts.append(len(station.events("alert.disk_low")))
    assert counts == [0, 1, 1, 2]


@pytest.mark.parametrize("check", [DiskLow, DataStalled, SourceUnavailable])
@pytest.mark.parametrize("is_active", [True, False])
def test_no_alert_changes_before_the_folder_has_been_seen(check, is_active):
    clock, roomy = RadarClock(Saved(made=0), Alerts(), 0, NOON), Space(100, 50, 50.0, False)
    assert check().on_look(is_active, Facts(Config(), clock, None, FolderState(), roomy)) is None


@pytest.mark.parametrize(("every", "alerts"), [(9, ["data_unreadable raised"]), (10, [])])
def test_three_losses_within_twenty_acquisitions_are_data_unreadable(station, every, alerts):
    append(station.file, *(Acq(NOON - 99 + n, spare_words=n % every == 0) for n in range(21)))
    station.start()
    assert station.alerts() == alerts


def test_a_new_setting_is_noticed_and_taking_turns_is_not(station):
    station.start()
    for megahertz in (38.9, 33.2, 38.9, 33.2):
        live(station, frequency_hz=megahertz * 1e6)
        station.start()
    [notice] = station.events("notice.parameters_changed")
    assert notice["details"] == {"frequency_hz": {"from": 38.9e6, "to": 33.2e6}}


@pytest.mark.parametrize(("radars_percent", "clears"), [(4.0, False), (50.0, True)])
def test_disk_low_can_clear_while_the_folder_is_gone_unless_that_disk_was_low(
    radars_percent, clears
):
    def look(folder, journals_percent):
        return check.on_look(True, Facts(Config(), clock, None, folder, space(journals_percent)))

    def space(percent):
        return Space(100, int(percent), percent, False)

    check, clock = DiskLow(), RadarClock(Saved(), Alerts(), 0, NOON)
    assert look(FolderState(space=space(radars_percent), complete_at=0), 4.0) is None
    assert bool(look(FolderState(fault="it is gone", complete_at=0), 50.0)) == clears
