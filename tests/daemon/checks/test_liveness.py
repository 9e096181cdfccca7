"""The rule for what is live, as a table, and then under the daemon."""

import os

import pytest

from emdr20d.daemon.checks.liveness import Arrival, History, Liveness, liveness
from tests.support.metfiles import NOON, Acq, append, series

DAY, ERA = 86_400, 1024 * 7 * 86_400
OLD, BACKLOG, PRESENT = Liveness
SEEN = {"newest": True, "watched": True, "alone": True}  # as a radar's append is


def after(skew=0, ago=60, previous=None):
    """The last live record was read `ago`, in a.met, from a radar whose clock is `skew` ahead."""
    live = Arrival(NOON + skew - ago, "a.met", 1000, NOON - ago)
    return History(live, previous or live, skew)


def record(ahead, file="b.met", **how):
    return Arrival(NOON + ahead, file, 2000, NOON, **how)


STRAY = Arrival(NOON - ERA - 60, "stray.met", 16, NOON - 60)
JUST_COPIED = Arrival(NOON - ERA - 60, "b.met", 16, NOON - 0.1)
CASES = {
    "on time": (record(-60), after(), PRESENT),
    "the first ever, on time": (record(-60), History(), PRESENT),
    "the first ever, old": (record(-DAY), History(), BACKLOG),
    "the first ever, from the future": (record(ERA), History(), OLD),
    "written while the daemon was away": (record(-DAY), after(ago=2 * DAY), BACKLOG),
    "last month's file": (record(-30 * DAY, **SEEN), after(), OLD),
    "a misdated file": (record(ERA, **SEEN), after(), OLD),
    "a jump within the daily file": (record(ERA, "a.met", **SEEN), after(), PRESENT),
    "the same, read late": (record(-ERA, "a.met"), after(), BACKLOG),
    "on time again after a jump": (record(0), after(skew=ERA), PRESENT),
    "the same, while the daemon was away": (record(-DAY), after(ERA, ago=2 * DAY), BACKLOG),
    "a jump for good, a file each": (record(-ERA, **SEEN), after(previous=STRAY), PRESENT),
    "the same, with more unread": (record(-ERA), after(previous=STRAY), OLD),
    "a copy, too fast for a radar": (record(-ERA, **SEEN), after(previous=JUST_COPIED), OLD),
    "a slow copy, an hour a minute": (record(3600 - ERA, **SEEN), after(previous=STRAY), OLD),
    "by a clock that is known to be wrong": (record(-ERA), after(skew=-ERA), PRESENT),
    "last month's file, newer than that clock": (record(-30 * DAY), after(skew=-ERA), OLD),
    "the PC's clock jumps back": (record(400 * DAY), after(400 * DAY, 60), PRESENT),
}


@pytest.mark.parametrize(("arrival", "history", "right"), CASES.values(), ids=CASES)
def test_the_rule(arrival, history, right):
    assert liveness(arrival, history, 600) is right


def write(station, ahead=0, **options):
    """Let a minute pass, and write an acquisition to a file of its own."""
    station.run(58)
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
        write(station, ahead, locked=number < 10)
    assert station.alerts() == ["clock_skew raised", "gps_unlocked raised"]
    assert station.status().meteors_by_error_code == {"0": 3 * 14}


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
    assert alert["message"] == "no new record has come for 2 d"
    assert alert["since"] == "2021-01-01T12:00:00.000Z"
    status = station.status()
    assert (status.meteors_by_error_code, "GPS not known" in status.summary) == ({}, True)
    append(station.radar / "found on a stick.met", Acq(NOON - DAY))
    station.run()
    assert station.status().active_alerts == ["data_stalled"]
