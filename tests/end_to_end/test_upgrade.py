"""A station that is upgraded at its worst moment, and then rolled back."""

import contextlib
import subprocess
import time
from dataclasses import replace

import pytest

from tests.support.metfiles import Acq, append, container, meteors_of, unordered
from tests.support.past import assert_the_past_is_whole
from tests.support.recipients import Webhook
from tests.support.releases import COMMITS, Release
from tests.support.station import Station
from tests.support.waiting import until

AHEAD = 8 * 3600
RAISED = ["clock_skew raised", "gps_unlocked raised"]
CLEARED = ["clock_skew cleared", "gps_unlocked cleared"]


def heard(hook):
    words = [" ".join(title.split()[1:3]) for title in hook.titles()]
    return sorted(each for each in words if each != "daemon_restarted")


def observe_until(service, condition, ahead, locked):
    """Write a record every two seconds, so that an earlier release can prove the radar's pace."""
    written = []

    def is_done():
        if not written or time.time() + ahead >= written[-1].time + 2:
            written.append(Acq(int(time.time()) + ahead, locked=locked))
            append(service.file, written[-1])
        return condition()

    until(is_done)
    return written


@pytest.mark.parametrize("version", COMMITS)
def test_it_repeats_nothing_and_forgets_nothing(version, service, tmp_path):
    """It has an alert told, a message owed, a silence, a hole in a file and a wrong clock."""
    release, now = Release(version), int(time.time())
    parts = [Acq(now - 3660), Acq(now - 3600, locked=False), Acq(now - 10)]
    whole, start, end = (len(container(parts[:count])) for count in (3, 1, 2))
    data = container(parts)
    service.file.write_bytes(data[:start].ljust(end, b"\0") + data[end:whole])
    with contextlib.ExitStack() as stack:
        told, owed = (stack.enter_context(contextlib.closing(Webhook())) for _ in range(2))
        owed.status, service.program = 503, release.program
        service.start(notify={"urls": [told.url, owed.url]}, clock_skew={"enabled": True})
        until(service.meteors)
        parts += observe_until(service, lambda: heard(told) == RAISED, AHEAD, locked=False)
        until(lambda: len(service.process.logs("notification sent")) == 2)
        silenced = [] if version == "1.0.0" else ["low_rate"]  # that release has no silences
        for name in silenced:
            silence = "silence", name, "--for", "2h", "--config", service.config
            subprocess.run([*release.program, *silence], check=True)
        assert service.process.stop() == 0

        # Today's daemon is turned by hand, since a hole is read again only after five minutes.
        owed.status, station = 200, Station(tmp_path / "unused")
        stack.callback(station.close)
        station.clock.began, station.config = time.time(), service.config
        station.configure = lambda: None
        station.start()
        with service.file.open("r+b") as file:
            file.seek(start)
            file.write(data[start:end])
        for _ in range(6):
            station.run(55)
            parts.append(replace(parts[-1], time=int(station.clock.time()) + AHEAD))
            append(service.radar / f"{parts[-1].time}.met", parts[-1])
        station.run()
        status = station.status()
        assert (heard(told), heard(owed), sorted(service.alerts())) == (RAISED, RAISED, RAISED)
        assert (list(status.silenced), status.receiving) == (silenced, True)
        assert status.last_record_time.startswith(
            time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(parts[-1].time))
        )
        assert unordered(service.meteors()) == unordered(meteors_of(parts))
        station.stop()

        # Release 1.0.0 cannot open today's journal, so there today's daemon goes on.
        service.program = type(service).program if version == "1.0.0" else release.program
        service.start()
        all_words = sorted(RAISED + CLEARED)
        parts += observe_until(service, lambda: len(heard(told) + heard(owed)) >= 8, 0, locked=True)
        assert (heard(told), heard(owed), sorted(service.alerts())) == (all_words,) * 3
        until(lambda: unordered(service.meteors()) == unordered(meteors_of(parts)))

        # The next upgrade makes up for the time between.
        assert service.process.stop() == 0
        service.program = type(service).program
        service.start()
        assert_the_past_is_whole(service.replay, [parts[0], *parts[2:4], parts[1], *parts[4:]])
