"""A share that hangs, or is slow."""

import os
import subprocess
import sys
import time

import pytest

from emdr20d.daemon.ingest import tail
from emdr20d.host.files import Files
from tests.support.metfiles import NOON, Acq, append, container, meteors_of, series
from tests.support.namespaces import unshared
from tests.support.waiting import until

# A FUSE mount that no one answers. It hangs the folder until its input ends.
HANG = """
import ctypes, os, sys
libc, folder, fuse = ctypes.CDLL(None), os.fsencode(sys.argv[1]), os.open("/dev/fuse", os.O_RDWR)
options = b"fd=%d,rootmode=40000,user_id=0,group_id=0" % fuse
assert libc.mount(b"share", folder, b"fuse", 0, options) == 0
print("hung", flush=True)
sys.stdin.read()
libc.umount2(folder, 2)  # detach
"""


@pytest.mark.slow
def test_all_else_goes_on_a_person_hears_and_it_recovers_with_no_restart(service, hook):
    service.program = unshared("--mount", "true")
    service.start(notify={"urls": [hook.url]})
    append(service.file, Acq(service.now))
    service.await_seq(4)
    inside = ["nsenter", "--mount", "--target", str(service.process.pid)]
    command = [*inside, sys.executable, "-c", HANG, service.radar]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as share:
        if not share.stdout.readline():
            pytest.skip("this system allows no FUSE mount in new namespaces")
        until(lambda: service.status()["health"] == "critical", patience=60)
        until(lambda: hook.notifications)
        assert f"{service.radar} cannot be read: it does not" in hook.notifications[0]["message"]
        append(service.file, Acq(int(time.time())))
    until(lambda: len(service.meteors()) == 6 and len(hook.notifications) == 2)
    assert service.alerts() == ["source_unavailable raised", "source_unavailable cleared"]


class SlowFiles(Files):
    def __init__(self, clock, seconds):
        self._clock, self._seconds = clock, seconds

    def stat(self, path):
        self._clock.elapsed += self._seconds
        return super().stat(path)

    def open(self, path):
        self._clock.elapsed += self._seconds
        return super().open(path)


def observe(station, minutes, **options):
    for _ in range(minutes):
        append(station.file, Acq(int(station.clock.time()), **options))
        end = station.clock.elapsed + 60
        while station.clock.elapsed < end:
            station.clock.elapsed = max(min(station.turn(), end), station.clock.elapsed)


def test_a_share_whose_calls_take_longer_than_a_rescan_is_still_read(station):
    station.outside.files = SlowFiles(station.clock, 2.1)
    station.launch()
    observe(station, 4)
    assert (len(station.meteors()), station.alerts()) == (12, [])


def test_the_live_file_does_not_wait_for_the_survey_of_ten_years(station):
    for number in range(3650):
        (old := station.radar / f"2011{number:04}_met.met").write_bytes(container([]))
        os.utime(old, (NOON - 10**7, NOON - 10**7))
    station.outside.files = SlowFiles(station.clock, 0.2)
    station.launch()
    observe(station, 2)
    assert (len(station.meteors()), station.status().backlog_files) == (6, 1)


def test_an_archive_that_is_being_read_holds_back_no_message(station, hook, monkeypatch):
    station.start(notify={"urls": [hook.url]})
    observe(station, 1)
    append(station.radar / "archive.met", *series(2000, NOON - 30 * 86_400, count=1))
    monkeypatch.setattr(tail, "CHUNK_SIZE", 200)  # which makes that a large one
    station.outside.files = SlowFiles(station.clock, 0.2)
    station.launch()
    observe(station, 2, locked=False)
    assert (len(hook.titles("gps_unlocked")), station.status().backlog_files) == (1, 1)


def test_a_pause_of_the_whole_process_is_no_hang(station):
    station.start()
    station.clock.elapsed += 50
    station.daemon.turn(0)
    station.run()
    assert station.alerts() == []


def test_a_new_file_that_grows_during_the_survey_waits_for_the_end_of_the_one_before(station):
    parts = series(4, NOON - 600)
    append(station.radar / "1.met", parts[0])
    station.start()
    station.close()
    append(station.radar / "1.met", parts[1])
    append(newest := station.radar / "2.met", parts[2])
    for number in range(50):
        (station.radar / f"0{number}.met").touch()
    station.outside.files = SlowFiles(station.clock, 0.2)
    station.launch()
    station.turn()
    append(newest, parts[3])
    station.pipeline._folder._tell(newest.name)
    station.run(60)
    assert station.meteors() == meteors_of(parts)
