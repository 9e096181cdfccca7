"""No wrong clock and no misdated file may make new records be left as too old."""

import os
import time

import pytest

from tests.support.metfiles import NOON, Acq, append, meteors_of

DAY = 86_400


def dated(path, acquisition, modified):
    """As rsync -a brings a file."""
    append(hidden := path.with_name(".partial"), acquisition)
    os.utime(hidden, (modified, modified))
    hidden.rename(path)


def test_todays_records_are_read_whatever_the_files_date(station):
    dated(station.radar / "before.met", Acq(NOON - 60), NOON - 900 * DAY)
    station.start()
    dated(station.radar / "after.met", Acq(NOON), NOON - 900 * DAY)
    dated(station.radar / "old.met", Acq(NOON - 900 * DAY), NOON - 900 * DAY)
    station.run()
    assert station.meteors() == meteors_of([Acq(NOON - 60), Acq(NOON)])
    assert station.status().files_too_old == 1


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("stopped", [False, True])
def test_a_clock_that_was_fast_at_the_first_start_hides_no_new_file(station, corrected, stopped):
    now = int(time.time())
    dated(station.radar / "archive.met", Acq(now - 9 * DAY), now - 9 * DAY)
    station.clock.began = now + 400 * DAY
    station.start()
    station.clock.began -= 400 * DAY * corrected
    if stopped:
        station.close()
    append(station.file, Acq(now))
    station.start() if stopped else station.run()
    assert (station.meteors(), station.status().files_too_old) == (Acq(now).meteors(), 1)


def test_a_clock_that_is_once_far_behind_does_not_publish_the_archive(station):
    dated(station.radar / "archive.met", Acq(NOON - 9 * DAY), NOON - 9 * DAY)
    station.start()
    for station.clock.began in (0, NOON):
        station.start()
    assert (station.meteors(), station.status().files_too_old) == ([], 1)
