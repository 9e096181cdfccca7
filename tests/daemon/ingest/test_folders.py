"""Whatever happens to the radar's folder, its files are found."""

import contextlib
import errno
import os
import resource
import shutil
import time

import pytest
from watchdog.observers.inotify import InotifyEmitter

from emdr20d.host.files import Watcher
from tests.support.metfiles import NOON, Acq, append, container, meteors_of, series, unordered
from tests.support.namespaces import as_seen_by, on_small_disk
from tests.support.process import heed_permissions
from tests.support.waiting import until

A, B, C, D = series(4)
DAY = 86_400


@pytest.fixture
def no_events(monkeypatch):
    monkeypatch.setattr(Watcher, "dispatch", lambda *_: None)


def aged(path, acquisition):
    append(path, acquisition)
    os.utime(path, (acquisition.time, acquisition.time))


def test_at_midnight_both_days_are_read(station):
    yesterday, today = (station.radar / f"2021/01/{day}/met.met" for day in ("02", "03"))
    append(yesterday, A)
    station.start()
    append(today, C)
    append(yesterday, B)
    station.run()
    append(today, D)
    station.run()
    assert unordered(station.meteors()) == unordered(meteors_of([A, B, C, D]))


def test_without_file_events_one_rescan_is_enough(station, no_events):
    append(station.file, A)
    station.start()
    append(station.file, B)
    append(station.radar / "new/folder/more.met", C)
    station.run(2)
    assert station.meteors() == meteors_of([A, B, C])


def test_a_system_that_refuses_watches_is_no_obstacle(station, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "inotify watch limit reached")

    monkeypatch.setattr(InotifyEmitter, "start", refuse)
    station.start()
    append(station.file, A)
    station.run(2)
    assert station.meteors() == A.meteors()


def test_without_file_events_an_old_file_is_seen_within_five_minutes(station, no_events):
    for day in range(1, 1500):
        aged(station.radar / f"{day // 30}/{day}.met", Acq(NOON - (day + 1) * DAY))
    station.start()
    late = Acq(NOON - 1000 * DAY + 60)
    append(station.radar / "33/999.met", late)
    station.run(300)
    assert station.meteors()[-3:] == late.meteors()


@pytest.mark.lowest
def test_a_file_event_wakes_the_loop_long_before_a_rescan(service):
    service.start(watch={"rescan_seconds": 3600})
    for number, acquisition in enumerate([A, B], 1):
        append(service.radar / "2021/01/03/met.met", acquisition)
        service.await_seq(4 * number)
    assert service.meteors() == meteors_of([A, B])


def test_a_missing_folder_raises_an_alert_until_it_is_back(station):
    station.radar.rmdir()
    station.start()
    assert station.alerts() == ["source_unavailable raised"]
    append(station.file, A)
    station.run()
    station.radar.rename(station.folder / "away")
    station.run()
    (station.folder / "away").rename(station.radar)
    append(station.file, B)
    station.run()
    assert station.alerts() == ["source_unavailable raised", "source_unavailable cleared"] * 2
    assert station.meteors() == meteors_of([A, B])


def test_the_status_names_what_is_wrong_with_the_folder_now(station):
    station.start(watch={"directory": "mistyped"})
    assert "cannot be read" not in station.status().summary  # the alert's own message says it
    station.start(watch={"directory": station.config.name})
    status = station.status()
    assert f"{station.config} cannot be read: not a directory" in status.summary
    assert (status.active_alerts, status.backlog_files) == (["source_unavailable"], 0)


def test_a_folder_that_is_empty_for_a_while_gives_nothing_again(station):
    append(station.file, A)
    station.start()
    station.file.rename(station.folder / "away")
    station.run(60)
    (station.folder / "away").rename(station.file)
    station.run()
    assert (station.meteors(), station.notices(), station.alerts()) == (A.meteors(), [], [])


@pytest.mark.parametrize("change", ["deleted", "renamed", "relinked"])
def test_file_events_come_again_from_a_folder_that_was_replaced(station, change):
    if change == "relinked":
        station.radar.rename(station.folder / "first")
        station.radar.symlink_to("first")
    append(station.file, A)
    station.start()
    if change == "relinked":
        (station.folder / "second").mkdir()
        station.radar.unlink()
        station.radar.symlink_to("second")
    elif change == "renamed":
        station.radar.rename(station.folder / "away")
    else:
        shutil.rmtree(station.radar)
    append(station.file, A, B)
    until(lambda: station.run() or station.pipeline._folder._root.watcher.alive)
    for acquisition in (C, D):  # while the clock stands, and so no rescan comes due
        append(station.file, acquisition)
        until(lambda a=acquisition: station.run(0) or station.meteors()[-3:] == a.meteors())
    assert station.meteors() == meteors_of([A, B, C, D])


def test_what_is_unreadable_is_noticed_once_and_read_once_it_can_be(service):
    folder, file = service.radar / "shut", service.radar / "shut.met"
    append(folder / "inside.met", A)
    append(file, B)
    folder.chmod(0)
    file.chmod(0)
    service.start({"preexec_fn": heed_permissions}, watch={"rescan_seconds": 0.02})
    for number, acquisition in enumerate([C, D], 1):
        append(service.file, acquisition)
        until(lambda n=number: len(service.meteors()) == 3 * n)
    until(lambda: len(service.notices()) == 2)
    folder.chmod(0o755)
    file.chmod(0o644)
    until(lambda: len(service.meteors()) == 12)
    assert unordered(service.meteors()) == unordered(meteors_of([A, B, C, D]))
    assert service.notices() == ["file_unreadable"] * 2


def test_a_full_disk_below_the_folder_is_low_when_the_radar_writes_to_it(service):
    on_small_disk(service, below := service.radar / "2021", "size=1m")
    limits = {"enabled": True, "raise_below_percent": 1, "clear_above_percent": 2}
    service.start(disk_low=limits, watch={"rescan_seconds": 0.05})
    append(as_seen_by(service, below / "live.met"), Acq(int(time.time())))
    with pytest.raises(OSError, match="No space left"):
        as_seen_by(service, below / "other").write_bytes(bytes(1 << 20))
    [alert] = until(lambda: service.events("alert.disk_low"))
    assert alert["message"] == f"0.0% is free on the disk of {below}"


def test_of_ten_years_of_files_only_the_backfill_is_published_then_and_later(station):
    for day in range(2, 3653):
        aged(station.radar / f"{day // 365}/{day}.met", Acq(NOON - day * DAY, locked=False))
    recent = Acq(NOON - DAY // 2)
    aged(station.file, recent)
    station.start(data_stalled={"enabled": False})
    station.close()
    missed = Acq(NOON + DAY)
    aged(station.radar / "while stopped.met", missed)
    station.clock.elapsed += 10 * DAY
    station.start()
    assert (station.meteors(), station.alerts()) == (meteors_of([recent, missed]), [])


def test_waiting_files_are_read_oldest_record_first(station):
    for name, acquisition in zip("dbca", [A, B, C, D], strict=True):
        append(station.radar / f"{name}.met", acquisition)
    station.start()
    assert station.meteors() == meteors_of([A, B, C, D])


@pytest.mark.parametrize("at_first", [b"", container([])], ids=["empty", "its header"])
def test_a_copy_that_is_first_seen_with_no_record_keeps_its_place_in_a_backlog(station, at_first):
    days = [series(50, NOON - day * DAY, count=100) for day in (3, 2, 1)]
    append(station.radar / "first.met", *days[0])
    (station.radar / "second.met").write_bytes(at_first)
    station.launch(watch={"rescan_seconds": 0.001})
    until(lambda: station.turn() and station.meteors())
    append(station.radar / "second.met", *days[1])
    append(station.radar / "third.met", *days[2])
    station.clock.elapsed += 1
    station.run(0.01)
    assert station.meteors() == meteors_of(part for day in days for part in day)


def test_hidden_files_other_names_and_linked_folders_are_left(station):
    append(station.radar / ".hidden.met", A)
    append(station.radar / ".snapshot/day.met", B)
    append(station.radar / "day.vel", C)
    append(station.radar / "DAY.MET", D)
    (station.radar / "loop").symlink_to(station.radar)
    station.start()
    assert station.meteors() == D.meteors()


def test_two_thousand_files_rotate_under_a_limit_of_64_descriptors(service):
    service.start({"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))})
    service.status()
    at_first = service.process.descriptors()
    for hundred in range(20):
        paths = [service.radar / f"{hundred}-{number}.met" for number in range(100)]
        for number, path in enumerate(paths, 100 * hundred):
            append(path, Acq(NOON + number, 1))
        service.await_seq(200 * (hundred + 1))
        for path in paths:
            path.unlink()
    assert len(service.meteors()) == 2000
    until(lambda: service.process.descriptors() <= at_first + 3)  # the watcher may have come later


def test_thousands_of_files_that_cannot_be_opened_do_not_hold_up_a_live_one(service):
    for number in range(3000):
        (service.radar / f"{number}.met").write_bytes(container([A]))
        (service.radar / f"{number}.met").chmod(0)
    service.start({"preexec_fn": heed_permissions})
    until(lambda: service.status()["files_unreadable"] == 3000)
    append(service.file, B)
    until(lambda: service.meteors() == B.meteors())


def test_an_archive_with_new_inodes_is_not_read_again(station, monkeypatch):
    for number in range(20):
        append(station.radar / f"{number}.met", *series(50, NOON - 3000 * (number + 1)))
    station.start()
    sizes, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *a: sizes.append(len(data := pread(*a))) or data)
    shutil.copytree(station.radar.rename(station.folder / "before"), station.radar)
    append(station.file, A)
    station.run(700)
    assert station.meteors()[3000:] == A.meteors()
    assert sum(sizes) < 30 * len(A.at(0))


def test_a_file_that_was_deleted_while_the_daemon_was_stopped_is_forgotten(station):
    append(station.file, A)
    append(gone := station.radar / "gone.met", B)
    station.start()
    station.close()
    gone.unlink()
    station.start()
    assert list(dict(station.pipeline.journal.offsets())) == [station.file.name]


def test_an_event_that_comes_after_the_folder_has_gone_does_not_stop_the_reader(station):
    append(station.file, A)
    station.start()
    away = station.radar.rename(station.folder / "away")
    station.run()
    station.pipeline._folder._tell(station.file.name)
    away.rename(station.radar)
    append(station.file, B)
    station.run()
    assert station.meteors() == meteors_of([A, B])


def test_a_burst_of_events_in_a_new_folder_is_one_listing(station):
    station.start()
    append(station.radar / "new" / "a.met", A)
    for number in range(3000):
        station.pipeline._folder._tell(f"new/{number}.met")
    station.run()
    assert station.meteors() == A.meteors()


def test_touch_and_chmod_give_events_and_reading_gives_none(tmp_path):
    for name in "read", "touched", "opened", "last":
        append(tmp_path / f"day/{name}.met", A)
    os.utime(tmp_path / "day/read.met", (0, NOON))  # so that a read changes its time of access
    told = []
    with contextlib.closing(Watcher(str(tmp_path), told.append)):
        until(lambda: told == [""])
        os.listdir(tmp_path / "day")
        (tmp_path / "day/read.met").read_bytes()
        (tmp_path / "day/touched.met").touch()
        (tmp_path / "day/opened.met").chmod(0o644)
        (tmp_path / "day").chmod(0o755)
        os.utime(tmp_path)  # as rsync does at each run, which must not cost a walk of the tree
        append(tmp_path / "day/last.met", B)
        until(lambda: "day/last.met" in told)
    expected = ["day/touched.met", "day/opened.met", "day/.", ".", "day/last.met"]
    assert list(dict.fromkeys(told[1:])) == expected


@pytest.mark.parametrize("closed", ["day", "day/a.met"])
def test_what_chmod_opens_is_read_with_no_rescan(service, closed):
    append(service.radar / "day/a.met", A)
    (service.radar / closed).chmod(0)
    service.start(
        {"preexec_fn": heed_permissions},
        watch={"rescan_seconds": 300},
        data_stalled={"after_seconds": 3000},
    )
    until(lambda: "permission denied" in service.process.err.read_text())
    (service.radar / closed).chmod(0o755)
    until(lambda: service.status()["meteors_published"] == 3)
