"""The rule for what is current, as a table, and then under the daemon."""

import os

import pytest

from emdr20d.config.settings import Alerts, ClockSkew, DataStalled
from emdr20d.daemon.radar_clock import Dated, Kind, RadarClock, Saved
from tests.support.metfiles import NOON, Acq, append, series

HOUR, DAY, ERA = 3600, 86_400, 1024 * 7 * 86_400
OLD, LATE, PRESENT = Kind


class Radar:
    def __init__(self, **limits):
        self.limits, self.now, self.offset = Alerts(**limits), 0, 0
        self.clock = RadarClock(Saved(), self.limits, 0, NOON)

    def wait(self, seconds):
        self.now += seconds
        self.clock.tick(self.now, NOON + self.now)

    def take(self, ahead, file="a"):
        self.offset += 1
        return self.clock.take(Dated(NOON + self.now + ahead, file, self.offset), self.now)

    def arrive(self, *records):
        """Each is the seconds since the one before, how far ahead it is dated, and its file."""
        for pause, ahead, file in records:
            self.wait(pause)
            kind = self.take(ahead, file)
            self.clock.end_arrival()
        return kind

    def restart(self):
        self.clock = RadarClock(self.clock.saved(), self.limits, self.now, NOON + self.now)


ON_TIME = 60, -60, "a"
LOCAL_TIME = [(60, 8 * HOUR, "b")] * 11
KINDS = {
    "on time": ([ON_TIME], PRESENT),
    "ten minutes old": ([(0, -600, "a")], PRESENT),
    "ten minutes ahead": ([(0, 600, "a")], PRESENT),
    "the first ever, older than that": ([(0, -601, "a")], LATE),
    "the first ever, from the future": ([(0, 601, "a")], OLD),
    "written while the link was down": ([ON_TIME, (2 * DAY, -DAY, "b")], LATE),
    "last month's file": ([ON_TIME, (60, -30 * DAY, "b")], OLD),
    "a misdated file": ([ON_TIME, (60, ERA, "b")], OLD),
    "a jump within the radar's file": ([ON_TIME, (60, ERA, "a")], LATE),
    "a jump into a new file, for ten minutes": ([ON_TIME, *LOCAL_TIME], OLD),
    "a jump into a new file, after that": ([ON_TIME, *LOCAL_TIME, LOCAL_TIME[0]], LATE),
    "on time again after a jump": ([*LOCAL_TIME, ON_TIME], PRESENT),
    "a copy at the radar's pace, beside it": ([(30, -60, "a"), (30, -ERA, "b")] * 30, OLD),
}


@pytest.mark.parametrize(("records", "right"), KINDS.values(), ids=KINDS)
def test_the_kind_of_the_last_record(records, right):
    assert Radar().arrive(*records) is right


# Whether the clock is off in the end, and whether the radar is heard.
VERDICTS = {
    "on time": ([ON_TIME], False, True),
    "local time, for under ten minutes": (LOCAL_TIME[:-1], False, False),
    "local time, for ten minutes": (LOCAL_TIME, True, True),
    "a week rollover": ([(180, -ERA, "b")] * 5, True, True),
    "a stray date now and then": ([ON_TIME, *LOCAL_TIME[:8]] * 3, False, True),
    "bursts that are ten minutes apart": ([(600, -HOUR, "a")] * 2, True, True),
    "late files with longer pauses": ([(601, -HOUR, "a")] * 9, False, False),
    "back within the limit, but not well": ([*LOCAL_TIME, (60, -481, "a")], True, True),
    "back well within the limit": ([*LOCAL_TIME, (60, -480, "a")], False, True),
    "off again only after ten more minutes": ([*LOCAL_TIME, ON_TIME, *LOCAL_TIME[:2]], False, True),
    "jitter at the limit": ([(60, -599, "a"), (60, -601, "a")] * 30, False, True),
    "a dead radar's last records": ([ON_TIME, (6 * HOUR, -5 * HOUR, "a")], False, False),
}


@pytest.mark.parametrize(("records", "is_off", "is_heard"), VERDICTS.values(), ids=VERDICTS)
def test_what_the_clock_makes_of(records, is_off, is_heard):
    (radar := Radar()).arrive(*records)
    assert (radar.clock.is_wrong, radar.clock.is_heard) == (is_off, is_heard)


@pytest.mark.parametrize(("records", "is_off", "_is_heard"), VERDICTS.values(), ids=VERDICTS)
def test_a_restart_after_each_record_changes_nothing(records, is_off, _is_heard):
    radar = Radar()
    for record in records:
        radar.arrive(record)
        radar.restart()
    assert (radar.clock.is_wrong, radar.clock.is_heard) == (is_off, False)
    assert radar.clock.silent_since == radar.now


def test_an_arrival_is_judged_by_its_last_current_record():
    ahead, beside_a_copy = Radar(), Radar()
    assert [ahead.take(n * HOUR) for n in (-1, 0, 1)] == [LATE, PRESENT, LATE]
    assert [beside_a_copy.take(-60), beside_a_copy.take(ERA, "b")] == [PRESENT, OLD]
    for radar in ahead, beside_a_copy:
        radar.clock.end_arrival()
    assert (ahead.clock.is_heard, beside_a_copy.clock.is_heard) == (False, True)


@pytest.mark.parametrize(
    ("now", "time", "right"),
    [(599, 599, True), (600, 0, False), (1, 600, False), (1, -600, False)],
    ids=["in time", "the clock was set back", "the PC slept", "the clock was set far back"],
)
def test_the_radar_is_heard_by_both_clocks(now, time, right):
    (radar := Radar()).arrive((0, -60, "a"))
    radar.clock.tick(now, NOON + time)
    assert radar.clock.is_heard is right


def test_catching_up_ends_with_a_present_arrival_or_after_ten_minutes_even_across_a_restart():
    radar, seen = Radar(), []
    for record in (0, -HOUR, "a"), ON_TIME, (2 * HOUR, -HOUR, "a"):
        radar.arrive(record)
        seen.append(radar.clock.is_catching_up)
    radar.restart()
    for seconds in 599, 1:
        radar.wait(seconds)
        seen.append(radar.clock.is_catching_up)
    assert seen == [True, False, True, True, False]


def test_a_clock_that_is_off_is_not_catching_up_and_gives_the_radars_time():
    (radar := Radar()).arrive(*LOCAL_TIME)
    radar.restart()
    radar.take(8 * HOUR, "b")
    assert not radar.clock.is_catching_up
    assert radar.clock.radar_time == NOON + radar.now + 8 * HOUR
    assert radar.clock.came_at_of_waiting_record(NOON - DAY) == radar.now


def test_an_arrival_asks_to_be_saved_only_if_it_has_changed_something():
    radar, said = Radar(), []
    for ahead in -60, -60, ERA, -60, -60:
        radar.wait(60)
        radar.take(ahead, "b" if ahead == ERA else "a")
        said.append(radar.clock.end_arrival())
    assert (said, radar.clock.end_arrival()) == ([False, False, True, True, False], False)


@pytest.mark.parametrize(
    ("ahead", "file", "is_newest"),
    [(-90, "b", False), (-90, "a", True), (-30, "b", True), (-60, "b", True)],
)
def test_another_experiments_older_record_is_current_and_not_the_newest(ahead, file, is_newest):
    radar = Radar()
    radar.take(-60)
    assert radar.take(ahead, file) is PRESENT
    assert (radar.clock.newest.offset == 2) is is_newest


def test_a_record_that_is_dated_a_little_ahead_overtakes_nothing():
    radar = Radar()
    radar.take(540)
    radar.take(-60, "b")
    assert radar.clock.newest.file == "b"


def test_a_replaced_file_is_not_followed():
    radar = Radar()
    radar.take(-60)
    radar.clock.forget_file("b")
    assert radar.take(ERA) is LATE
    radar.clock.forget_file("a")
    assert radar.take(ERA) is OLD


def test_the_limits_follow_the_settings():
    strict = Radar(clock_skew=ClockSkew(max_seconds=100))
    assert (strict.arrive(*[(60, -200, "a")] * 11), strict.clock.is_wrong) == (PRESENT, True)
    assert Radar(data_stalled=DataStalled(after_seconds=HOUR)).take(-HOUR) is PRESENT
    assert Radar(clock_skew=ClockSkew(max_seconds=HOUR)).take(-HOUR) is PRESENT
    assert Radar(data_stalled=DataStalled(after_seconds=5)).take(-600) is PRESENT


@pytest.mark.parametrize(("skew", "is_off"), [(None, False), (-60, False), (8 * HOUR, True)])
def test_the_skew_that_an_earlier_release_proved_is_taken_over(skew, is_off):
    assert RadarClock(Saved(skew=skew), Alerts(), 0, NOON).is_wrong is is_off


def write(station, ahead=0, **options):
    """Let a little over a minute pass, and write an acquisition to a file of its own."""
    station.run(60)
    time = int(station.clock.time()) + ahead
    append(station.radar / f"{time}.met", Acq(time, **options))
    station.run(2)


@pytest.mark.parametrize("ahead", [ERA, -ERA])
def test_one_misdated_file_does_not_blind_the_checks_even_across_restarts(station, ahead):
    station.start()
    write(station)
    write(station, ahead)
    for _ in range(15):
        station.start()
        write(station, locked=False)
    assert (station.alerts(), station.status().gps_locked) == (["gps_unlocked raised"], False)


@pytest.mark.parametrize("ahead", [ERA, -ERA])
def test_a_clock_that_jumps_for_good_is_followed_from_file_to_file(station, ahead):
    station.start()
    write(station)
    for number in range(15):
        write(station, ahead, locked=number < 5)
    assert station.alerts() == ["clock_skew raised", "gps_unlocked raised"]
    assert station.status().meteors_by_error_code == {"0": 3 * 4}  # not the first ten minutes
    side, or_late = ("ahead of", "") if ahead > 0 else ("behind", " or files come late")
    ending = f" {side} this PC's clock, so a clock is wrong{or_late}"
    assert station.events("alert.")[0]["message"].endswith(ending)


def test_with_clock_skew_turned_off_a_radar_on_local_time_is_ok(station):
    station.start(clock_skew={"enabled": False})
    for _ in range(11):
        assert station.status().health == "warning"
        write(station, 8 * HOUR)
    assert (station.status().health, station.alerts()) == ("ok", [])


def test_an_archive_that_takes_long_to_read_is_one_arrival(station):
    station.start()
    write(station)
    append(station.radar / "archive.met", *series(400, NOON - 30 * DAY, count=500))
    for station.clock.elapsed in range(100, 2000, 20):  # a very slow PC
        station.turn()
    assert station.status().backlog_files == 1
    assert station.alerts() == ["data_stalled raised"]


def test_old_files_that_are_copied_in_one_by_one_change_nothing(station):
    station.start()
    write(station)
    for acquisition in series(50, NOON - 30 * DAY, locked=False):
        append(station.radar / f"{acquisition.time}.met", acquisition)
        station.run(2)
    assert (station.alerts(), len(station.meteors())) == ([], 153)
    assert station.daemon.snapshot.ingest.checks.totals.acquisitions_not_live == 50


def test_a_stall_is_measured_from_the_last_record_across_restarts(station):
    station.start()
    write(station)
    for _ in range(3):
        station.run(220)
        station.start()
    assert station.alerts() == ["data_stalled raised"]


def test_a_radar_that_stopped_two_days_ago_is_shown_as_stopped(station):
    append(station.file, *(parts := series(100, NOON - 2 * DAY - 99 * 60)))
    os.utime(station.file, (parts[-1].time, parts[-1].time))
    station.start(watch={"backfill_hours": 100})
    [alert] = station.events("alert.")
    assert (
        alert["message"] == "no record of the present time has come since 2021-01-01 12:00:00 UTC"
    )
    assert alert["since"] == "2021-01-01T12:00:00.000Z"
    assert alert["details"] == {"silent_seconds": 2 * DAY}
    status = station.status()
    assert (status.meteors_by_error_code, "GPS not known" in status.summary) == ({}, True)
    append(station.radar / "found on a stick.met", Acq(NOON - DAY))
    station.run()
    assert station.status().active_alerts == ["data_stalled"]


def test_a_dead_radars_last_records_do_not_end_its_stall(station):
    station.start(watch={"rescan_seconds": 60})
    write(station)
    fell_at = int(station.clock.time())
    station.run(6 * HOUR)
    append(station.file, *series(30, fell_at))
    station.run(1200)
    assert (station.alerts(), len(station.meteors())) == (["data_stalled raised"], 93)


def test_an_old_file_that_grows_beside_a_healthy_radar_changes_nothing(station):
    station.start()
    write(station)
    station.run()
    for number, old in enumerate(series(300, NOON - 30 * DAY, locked=False)):
        if number % 60 == 0:
            append(station.file, Acq(int(station.clock.time())))
        append(station.radar / "last month.met", old)
        station.run(1)
    assert (station.alerts(), station.status().health) == ([], "ok")
