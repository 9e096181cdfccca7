"""A real file that has been read is cut short, or is replaced by another that has been read."""

import os
import shutil

import pytest

from tests.support.metfiles import append, container, meteors_of, series, unordered

A, B, C, D, E, F = series(6, count=400)  # Three of these outgrow a slice.

pytestmark = pytest.mark.parametrize("stopped", [False, True])


def check_each_came_once(station, acquisitions):
    events = station.events()
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert len({event["id"] for event in events}) == len(events)
    assert unordered(station.meteors()) == unordered(meteors_of(acquisitions))


def rsync(source, sink):
    shutil.copyfile(source, sink.with_name(".partial")).rename(sink)


@pytest.mark.parametrize("move", [shutil.copyfile, os.rename, rsync])
def test_a_file_in_the_place_of_another_gives_only_what_is_new(station, move, stopped):
    append(station.file, A, B, C)
    append(other := station.radar / "deep" / "other.met", D)
    station.start()
    if stopped:
        station.close()
    append(station.file, E)
    move(station.file, other)
    append(other, F)
    station.start() if stopped else station.run()
    check_each_came_once(station, [A, B, C, D, E, F])


@pytest.mark.parametrize("stump", [0, 4, 30, 5000])
def test_a_file_that_is_cut_within_and_goes_on_gives_its_new_records(station, stump, stopped):
    append(station.file, A, B, C)
    station.start()
    if stopped:
        station.close()
    os.truncate(station.file, len(container([A])) + stump)
    append(station.file, D, E, F)
    station.start() if stopped else station.run()
    check_each_came_once(station, [A, B, C, D, E, F])
