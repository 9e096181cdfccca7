"""The rule for what is current, as a table, and then under the daemon."""

import os

import pytest

from emdr20d.daemon.radar_clock import Kind, RadarClock, Saved
from tests.support.metfiles import NOON, Acq, append, series

HOUR, DAY, ERA = 3600, 86_400, 1024 * 7 * 86_400
OLD, LATE, PRESENT = Kind

# Each record is the seconds since the one before, how far ahead it is dated, and its file.
ON_TIME = 60, -60, "a"
CASES = {
    "on time": ([ON_TIME], PRESENT),
    "the first ever, old": ([(0, -DAY, "a")], LATE),
    "the first ever, from the future": ([(0, ERA, "a")], OLD),
    "written while the link was down": ([ON_TIME, (2 * DAY, -DAY, "b")], LATE),
    "last month's file": ([ON_TIME, (60, -30 * DAY, "b")], OLD),
    "a misdated file": ([ON_TIME, (60, ERA, "b")], OLD),
    "a jump within the radar's file": ([ON_TIME, (60, ERA, "a")], LATE),
    "a jump, before two reads have proven it": ([ON_TIME, *[(60, -ERA, "b")] * 2], OLD),
    "a jump, once they have": ([ON_TIME, *[(60, -ERA, "b")] * 3], PRESENT),
    "on time again after a jump": ([*[(60, ERA, "a")] * 3, (60, -60, "b")], PRESENT),
    "a copy, too fast for a radar": ([ON_TIME, *[(1, 59 * n - ERA, "b") for n in range(9)]], OLD),
    "a copy that races past the date to which an earlier one would have come": (
        [ON_TIME, (60, -ERA, "b"), (600, -ERA - 900, "c")]
        + [(1, 59 * n - ERA - 900, "c") for n in range(1, 16)],
        OLD,
    ),
    "a copy whose last look finds only a little more": (
        [ON_TIME, *[(40, ahead - ERA, "b") for ahead in (0, 120, 240, 230, 230)]],
        OLD,
    ),
    "a jump, with a long and a short experiment in turn": (
        [ON_TIME, *[(90, -ERA - 90, "b"), (30, -ERA - 30, "c")] * 3],
        PRESENT,
    ),
    "a slow copy, an hour a minute": (
        [ON_TIME, *[(60, HOUR * n - ERA, "b") for n in range(9)]],
        OLD,
    ),
    "a copy at the radar's pace, beside it": ([(30, -60, "a"), (30, -ERA, "b")] * 9, OLD),
    "last month's file, newer than a clock that is known to be wrong": (
        [*[(60, -ERA, "a")] * 3, (60, -30 * DAY, "b")],
        OLD,
    ),
}


@pytest.mark.parametrize(("records", "right"), CASES.values(), ids=CASES)
def test_the_kind_of_the_last_record(records, right):
    clock, now = RadarClock(Saved(), 600, 0, NOON), 0
    for offset, (pause, ahead, file) in enumerate(records):
        clock.tick(now := now + pause, NOON + now)
        kind, _ = clock.take(NOON + now + ahead, file, offset, modified=NOON + now)
        clock.end_read()
    assert kind is right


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
    assert station.status().meteors_by_error_code == {"0": 3 * 13}  # not the two that proved it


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
