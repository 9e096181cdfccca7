"""A nightly job has its day's last meteors, or says that it may not."""

import contextlib
import json
import os
import sys
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from emdr20d.archive.sources import wholeness
from emdr20d.events.status import Status
from tests.support.metfiles import NOON, Acq, append, container, meteors_of, series, stored, windy
from tests.support.process import EMDR20D, Process, emdr20d
from tests.support.releases import COMMITS, Release
from tests.support.waiting import PATIENCE, until

DOUBT = "the output may not be whole"
MIDNIGHT = NOON + 12 * 3600
IMPATIENT = """
from emdr20d.archive.sources import from_daemon
from emdr20d.cli import main
from_daemon.PATIENCE_SECONDS = 1
main()
"""


def to(moment):
    return "--to", np.datetime64(moment, "s")


def working(service, end):
    """A radar whose acquisition of the minute before `end` is yet to be written."""
    append(service.file, *(parts := series(3, end - 240)))
    service.start()
    service.await_seq(12)
    return parts


@pytest.mark.parametrize("version", [None, *COMMITS])
def test_an_export_waits_for_the_last_acquisition(service, version):
    if version:
        service.program = Release(version).program
    parts = working(service, end := int(time.time()))
    command = [*EMDR20D, "export", "--connect", service.replay, *to(end)]
    with contextlib.closing(Process(service.folder, command)) as job:
        until(lambda: "waiting up to 5 min for the radar" in job.err.read_text())
        append(service.file, last := Acq(end - 60))
        service.await_seq(16)
        if not version:
            service.start()  # which the job sits out
        append(service.radar / "next.met", Acq(end, 0))
        assert job.popen.wait(PATIENCE) == 0
        assert stored(map(json.loads, job.lines())) == meteors_of([*parts, last])
        assert "warning" not in job.err.read_text()


def test_an_export_that_waited_in_vain_warns(service):
    parts = working(service, end := int(time.time()))
    command = [sys.executable, "-c", IMPATIENT, "export", "--connect", service.replay, *to(end)]
    with contextlib.closing(Process(service.folder, command)) as job:
        assert job.popen.wait(PATIENCE) == 0
        assert stored(map(json.loads, job.lines())) == meteors_of(parts)
        assert ["waiting" in job.err.read_text(), DOUBT in job.err.read_text()] == [True, True]


def test_a_period_that_is_not_over_is_not_waited_for_and_is_said(service):
    working(service, end := int(time.time()))
    for verb in ("export", "winds"):
        said = emdr20d(verb, "--connect", service.replay, *to(end + 7200)).stderr
        assert ("waiting" in said, DOUBT in said) == (False, True)


def test_a_record_dated_ahead_does_not_show_that_a_period_is_whole(service):
    append(service.file, *series(3))
    service.start()
    service.await_seq(12)
    append(service.radar / "stray.met", *series(2, MIDNIGHT + 10**9, 1))
    service.await_seq(20)
    append(service.file, Acq(NOON + 180))
    until(lambda: service.status()["last_record_time"].startswith("2021-01-03T12:03"))
    assert DOUBT in emdr20d("export", "--connect", service.replay, *to(MIDNIGHT)).stderr


def test_an_export_waits_for_a_backlog(service):
    for day in range(4):
        append(service.radar / f"{day}.met", *series(50, NOON + 86_400 * day, count=200))
    append(service.radar / "last.met", *windy(NOON + 86_400 * 4))
    service.start()
    result = emdr20d("winds", "--connect", service.replay)
    assert (result.stdout, DOUBT in result.stderr) == (
        emdr20d("winds", service.radar).stdout,
        False,
    )
    assert len(result.stdout.splitlines()) == 2


END = datetime.fromtimestamp(MIDNIGHT, UTC)


def at(minutes):
    return END + timedelta(minutes=minutes)


@pytest.mark.parametrize(
    ("now", "last", "fields", "waits", "warns"),
    [
        (0, -2, {"receiving": True}, True, True),
        (0, -2, {}, True, True),  # release 1.0.0, or a daemon that has just been restarted
        (0, -2, {"time": at(-1)}, True, True),  # its clock is behind ours
        (1, None, {}, True, True),
        (1, 0, {"receiving": True}, False, False),
        (1, -300, {"active_alerts": ["data_stalled"]}, False, True),
        (20, -10, {"receiving": True}, True, True),  # its files come twice an hour
        (20, -10, {"receiving": False}, False, True),
        (600, -600, {"receiving": True}, False, True),  # the radar's clock is far behind
        (-1, -2, {"receiving": True}, False, True),
        (-1, 5, {"receiving": True}, False, False),  # the radar's clock is ahead
        (60, 59, {"backlog_files": 2}, True, True),
        (60, 59, {"files_unreadable": 1}, False, True),
    ],
)
def test_what_a_status_says_of_the_day_that_ends_at_minute_0(now, last, fields, waits, warns):
    last = None if last is None else at(last)
    usual = dict.fromkeys(["version", "site", "summary", "health", "gps_checked", "uptime_seconds"])
    usual |= {"active_alerts": [], "alerts": [], "time": at(now), "last_record_time": last}
    status = Status(**usual | fields)
    assert bool(wholeness.awaited(status, END, at(now).timestamp())) == waits
    assert bool(wholeness.unread(status) or wholeness.daemons_doubt(last, END)) == warns


@pytest.mark.parametrize(
    ("last", "end", "warns"),
    [(-120, 0, True), (0, 0, False), (-3660, -3600, False), (-7200, -3600, True), (-1e6, 0, False)],
)
def test_a_working_radars_files_that_end_too_soon_are_said(tmp_path, last, end, warns):
    now = int(time.time())
    append(tmp_path / "day.met", *series(2, now + int(last) - 60), Acq(now + 7200))
    result = emdr20d("export", tmp_path, *to(now + end))
    assert (result.returncode, DOUBT in result.stderr) == (0, warns)


@pytest.mark.parametrize("size", [0, 3, 10, 40, 150, -20])
def test_a_file_that_is_being_written_after_the_period_is_no_fault(tmp_path, size):
    append(tmp_path / "yesterday.met", *series(2))
    (tmp_path / "today.met").write_bytes(container(series(2, MIDNIGHT))[:size])
    result = emdr20d("export", tmp_path, *to(MIDNIGHT))
    assert (result.returncode, len(result.stdout.splitlines())) == (0, 6)
    assert f"passed over {tmp_path}/today.met" in result.stderr


@pytest.mark.parametrize("size", [40, -20])
def test_a_file_that_was_cut_short_within_the_period_is_a_fault(tmp_path, size):
    append(tmp_path / "today.met", Acq(MIDNIGHT))
    (path := tmp_path / "yesterday.met").write_bytes(container(series(2))[:size])
    os.utime(path, (NOON, NOON))
    assert emdr20d("export", tmp_path, *to(MIDNIGHT)).returncode == 65


@pytest.mark.parametrize("verb", ["export", "winds", "inspect"])
def test_an_empty_file_in_a_folder_is_named_and_is_no_fault(archive, verb):
    (archive / "today.met").touch()
    result = emdr20d(verb, archive)
    assert result.returncode == 0
    assert "today.met: the file is empty" in result.stdout + result.stderr
