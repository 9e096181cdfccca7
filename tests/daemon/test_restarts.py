"""What a run leaves for the next one, and how exact the downtime is."""

import os

import pytest

from emdr20d.config.reader import read_for_daemon
from emdr20d.daemon.restarts import Restarts
from emdr20d.events.build import Builder

DAY = 86_400


def last_notice(station):
    return station.events("notice.daemon_restarted")[-1]


def state_files(station):
    """Leaves out the WAL's index, which is shared memory."""
    paths = [path for path in station.journal.parent.iterdir() if not path.name.endswith("-shm")]
    return {path.name: (path.stat().st_mtime_ns, path.stat().st_size) for path in paths}


def boot(station, time, uptime=20.0):
    station.clock.elapsed, station.clock.began = uptime, time - uptime
    station.start()


def test_an_idle_daemon_changes_only_one_files_time_and_that_every_80_seconds(station):
    station.start(data_stalled={"enabled": False})
    station.run(90)
    changed = []
    for _ in range(400):
        before = state_files(station)
        station.run(1)
        changed += [name for name, now in state_files(station).items() if now != before[name]]
    assert changed == ["run.json"] * 5


@pytest.mark.parametrize(
    ("run_seconds", "most_excess"), [(3, 1), (50, 1), (65, 82), (133, 82), (139, 82), (400, 82)]
)
def test_the_downtime_after_a_crash_is_a_close_upper_bound(station, run_seconds, most_excess):
    station.start()
    station.run(run_seconds)
    station.close()
    station.clock.elapsed += 20
    station.start()
    notice = last_notice(station)
    assert 20 <= notice["details"]["down_seconds"] <= 20 + most_excess
    assert notice["message"].endswith(" at most")


def test_the_downtime_after_a_clean_stop_is_exact(station):
    station.start()
    station.run(100)
    station.daemon.stop()
    station.daemon.run()
    station.clock.elapsed += 7200
    station.start()
    notice = last_notice(station)
    assert (notice["details"]["down_seconds"], "at most" in notice["message"]) == (7200, False)


@pytest.mark.parametrize("run_seconds", [30, 65, 100, 113, 140, 170])
def test_a_clock_that_boots_at_the_time_of_the_power_cut_gives_no_downtime(station, run_seconds):
    station.start()
    station.run(run_seconds)
    station.close()
    boot(station, station.clock.time() + 20)
    assert last_notice(station)["details"]["down_seconds"] is None


def test_a_sign_of_life_that_never_reached_the_disk_gives_no_false_downtime(station):
    station.start()
    station.run(200)
    path = station.journal.with_name("run.json")
    on_disk = path.stat().st_mtime
    station.run(on_disk + 80 + 35 - station.clock.time())
    station.close()
    assert path.stat().st_mtime > on_disk
    os.utime(path, (on_disk, on_disk))
    boot(station, station.clock.time() + 20)
    assert last_notice(station)["details"]["down_seconds"] is None


@pytest.mark.parametrize("off_seconds", [140, 3 * DAY])
def test_a_power_cut_of_a_few_minutes_is_timed_by_a_good_clock(station, off_seconds):
    station.start()
    station.run(200)
    station.close()
    boot(station, station.clock.time() + off_seconds + 20)
    assert 0 <= last_notice(station)["details"]["down_seconds"] - (off_seconds + 20) <= 82


def test_a_step_of_the_clock_is_recorded_before_the_next_sign_of_life_is_due(station):
    station.start()
    station.run(90)
    station.clock.began += DAY
    station.run(3)
    station.close()
    station.clock.elapsed += 30
    station.start()
    assert 30 <= last_notice(station)["details"]["down_seconds"] <= 33


def test_a_file_that_was_removed_is_back_before_the_next_sign_of_life_is_due(station):
    station.start()
    station.run(90)
    (path := station.journal.with_name("run.json")).unlink()
    station.run(3)
    assert path.exists()


def test_crashes_in_a_row_are_counted_until_a_steady_run_or_a_clean_stop(station):
    config = read_for_daemon(station.config)
    station.journal.parent.mkdir(exist_ok=True)
    counts = []
    for seconds, is_clean in [(5, False), (5, False), (3600, False), (5, True), (5, False)]:
        restarts = Restarts(
            config, Builder(config.site, None, station.outside.new_id), station.clock
        )
        counts.append(restarts.crashes)
        station.clock.elapsed += seconds
        restarts.stopped() if is_clean else restarts.alive()
        station.clock.elapsed += 2
    assert counts == [0, 1, 2, 1, 0]
