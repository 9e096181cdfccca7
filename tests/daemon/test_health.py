"""Health is ok only on evidence that meteors are coming through."""

import contextlib
import os
import sqlite3

import pytest

from tests.support.metfiles import NOON, Acq, append, append_bytes, record, series
from tests.support.process import emdr20d, heed_permissions
from tests.support.waiting import until

DAY = 86_400


def live(station, cut=None, **options):
    station.run(58)
    append(station.file, Acq(int(station.clock.time()), **options), cut=cut)
    station.run(2)


def test_health_is_ok_only_while_records_of_the_present_time_come(station):
    station.start(data_stalled={"enabled": False})
    assert station.status().health == "warning"
    append(station.radar / "old.met", *series(5, NOON - DAY))
    station.run()
    assert (station.status().health, len(station.meteors())) == ("warning", 15)
    live(station)
    assert station.status().health == "ok"
    station.run(600)
    assert (station.status().health, station.alerts()) == ("warning", [])


@pytest.mark.parametrize("event", ["a start", "a step of the clock"])
def test_ok_must_be_earned_again_after(station, event):
    station.start()
    live(station)
    if event == "a start":
        station.start()
    else:
        station.clock.began -= 900
        station.run()
    status = station.status()
    assert (status.health, "no record of the present time" in status.summary) == ("warning", True)
    live(station)
    assert (station.status().health, station.alerts()) == ("ok", [])


@pytest.mark.parametrize("boots_at", [946_684_800, NOON + 385])
def test_a_dead_radar_is_not_ok_after_a_boot_with_a_dead_clock_battery(station, boots_at):
    station.start()
    live(station)
    station.run(300)
    station.close()
    station.clock.elapsed, station.clock.began = 20.0, boots_at - 20.0
    station.start()
    [notice] = station.events("notice.daemon_restarted")
    assert (notice["details"]["down_seconds"], "unknown" in notice["message"]) == (None, True)
    assert station.status().health == "warning"
    station.clock.began = NOON + 3 * DAY
    station.run(700)
    assert station.alerts() == ["data_stalled raised"]


def test_the_wrong_folder_is_named_with_what_was_passed_over_and_why(station):
    for name in ("a.dat", "b.MET.gz", "old.met"):
        append(station.radar / name, Acq(NOON - 9 * DAY))
        os.utime(station.radar / name, (NOON - 9 * DAY,) * 2)
    station.start()
    status = station.status()
    assert (status.health, status.files_matched, status.files_skipped) == ("warning", 0, 3)
    parts = str(station.radar), "*.met", "1 file older than watch.backfill", "2 files of another"
    assert all(part in status.summary for part in parts)
    station.run(600)
    assert all(part in station.events("alert.data_stalled")[0]["message"] for part in parts)

    (station.radar / "a.dat").unlink()
    os.utime(station.radar / "old.met")
    live(station)
    status = station.status()
    assert (status.health, status.files_matched, status.files_skipped) == ("ok", 2, 1)


def test_meteors_that_keep_being_lost_raise_an_alert_and_one_torn_record_does_not(station):
    station.start()
    for cut, count in [(None, 3), (-20, 500), *[(None, 3)] * 3]:
        live(station, cut, count=count)
    assert (station.alerts(), station.status().health) == ([], "ok")
    for _ in range(4):
        live(station, -20)
    assert station.alerts() == ["data_unreadable raised"]
    station.start()
    for _ in range(3):
        live(station)
    status = station.status()
    assert (station.alerts()[1:], status.health) == (["data_unreadable cleared"], "ok")
    assert (status.meteors_announced, status.meteors_published) == (533, 21)
    assert [notice.name for notice in status.notices].count("file_damaged") == 4


def test_the_first_guessed_meteors_already_end_the_ok(station):
    station.start()
    live(station, spare_words=1)
    assert (station.status().health, station.alerts()) == ("warning", [])


def text(path):
    append_bytes(path, b"time,range,azimuth,zenith\n")


def unknown_parameters(path):
    append(path, record(0x2050_0007, NOON, b"x" * 40, path.stat().st_size or 16))


@pytest.mark.parametrize(
    ("write", "healthy_before", "raised_after", "cleared_after"),
    [
        (text, 0, 3, 3),
        (text, 3, 10, 3),
        (unknown_parameters, 0, 3, 20),
        (unknown_parameters, 3, 3, 20),
    ],
)
def test_a_radar_that_writes_what_cannot_be_read_raises_an_alert(
    station, write, healthy_before, raised_after, cleared_after
):
    """Text may be a stray log. Unknown records may be of a second experiment, which goes on."""
    (station.radar / "new.met").touch()
    station.start()
    for _ in range(healthy_before):
        live(station)
    for _ in range(raised_after):
        assert station.alerts() == []
        station.run(10)
        write(station.radar / "new.met")
        station.run(50)
    [alert] = station.events("alert.data_unreadable")
    assert "new.met" in alert["message"]
    for _ in range(cleared_after):
        assert station.status().health == "critical"
        live(station)
    assert station.status().health == "ok"


def test_one_of_two_experiments_whose_file_is_shut_is_not_ok_and_raises_one_alert(
    station, monkeypatch
):
    (shut := station.radar / "b.met").touch()
    station.start()
    monkeypatch.setattr(station.outside.files, "open", refusing(station.outside.files.open, shut))
    seen = []
    for turn in range(17):
        if turn == 15:
            monkeypatch.undo()
        append(shut, Acq(int(station.clock.time())))
        station.run(60)
        live(station)
        seen.append(station.status().health)
    assert seen == ["warning"] * 2 + ["critical"] * 13 + ["ok"] * 2
    assert station.alerts() == ["data_unreadable raised", "data_unreadable cleared"]
    assert len(station.meteors()) == 17 * 6


def test_a_shut_file_that_is_written_only_each_half_hour_raises_the_alert_too(station, monkeypatch):
    (shut := station.radar / "b.met").touch()
    station.start()
    monkeypatch.setattr(station.outside.files, "open", refusing(station.outside.files.open, shut))
    seen = []
    for _ in range(3):
        append(shut, Acq(int(station.clock.time())))
        for _ in range(6):
            live(station)
            station.clock.elapsed += 240
        seen.append(station.status().health)
    assert seen == ["warning", "warning", "critical"]
    shut.unlink()
    for _ in range(3):
        live(station)
    assert station.status().health == "ok"


@pytest.mark.parametrize(
    ("name", "age", "health"), [("b", 0, "critical"), ("b", 2 * DAY, "ok"), ("#recycle", 0, "ok")]
)
def test_a_folder_that_cannot_be_listed_counts_if_it_has_changed_today(
    station, monkeypatch, name, age, health
):
    (shut := station.radar / name).mkdir()
    os.utime(shut, (NOON - age, NOON - age))
    monkeypatch.setattr(station.outside.files, "list", refusing(station.outside.files.list, shut))
    station.start()
    for _ in range(4):
        live(station)
    assert (station.status().health, station.notices()) == (health, ["file_unreadable"])


def refusing(call, shut):
    def guarded(path):
        if path.rstrip("/") == str(shut):
            raise PermissionError(13, "Permission denied")
        return call(path)

    return guarded


def test_a_stray_bad_file_beside_a_healthy_stream_raises_nothing(station):
    text(station.radar / "log.met")
    station.start()
    for _ in range(20):
        live(station)
        for _ in range(4):
            text(station.radar / "log.met")
            station.run(2)
    assert (station.alerts(), station.status().health) == ([], "ok")


def test_a_current_file_that_cannot_be_opened_raises_an_alert_until_it_can(service):
    append(service.file, Acq(NOON))
    service.start({"preexec_fn": heed_permissions}, watch={"rescan_seconds": 0.1})
    service.await_seq(4)
    with service.file.open("ab", buffering=0) as file:
        service.file.chmod(0)
        file.write(Acq(NOON + 60).at(file.tell()))
    until(lambda: service.alerts() == ["data_unreadable raised"])
    said = emdr20d("status", "--connect", service.replay).stdout
    assert all(part in said for part in ("permission denied", "1 unreadable", "file_unreadable at"))
    service.file.chmod(0o644)
    append(service.file, *series(2, NOON + 120))
    until(lambda: service.alerts()[1:] == ["data_unreadable cleared"])


@pytest.mark.parametrize("enabled", [True, False])
def test_a_missing_folder_is_named_once_with_or_without_its_alert(station, enabled):
    station.radar.rmdir()
    station.start(source_unavailable={"enabled": enabled})
    status = station.status()
    said = " ".join(alert.message for alert in status.alerts), " ".join(status.warnings)
    assert [f"{station.radar} cannot be read: no such" in text for text in said] == [
        enabled,
        not enabled,
    ]


def test_a_file_that_gets_its_permissions_a_moment_late_raises_nothing(station, monkeypatch):
    station.start(watch={"rescan_seconds": 0.5})
    live(station)
    with monkeypatch.context() as patch:
        patch.setattr(
            station.outside.files, "open", refusing(station.outside.files.open, station.file)
        )
        append(station.file, Acq(int(station.clock.time())))
        station.run(3)
    station.run()
    assert (station.alerts(), len(station.meteors())) == ([], 6)


def test_the_radars_own_file_that_turns_into_text_raises_the_alert_after_ten_minutes(station):
    station.start()
    live(station)
    station.file.write_bytes(b"time,range,azimuth,zenith\n")
    station.run(590)
    assert station.alerts() == []
    station.run(20)
    assert "data_unreadable raised" in station.alerts()


def test_a_folder_is_not_called_empty_before_it_has_been_seen_or_while_it_is_gone(station):
    station.launch()
    before = station.status().warnings
    station.run()
    empty = station.status().warnings
    station.radar.rmdir()
    station.run()
    said = [
        "it has no files" in " ".join(each) for each in (before, empty, station.status().warnings)
    ]
    assert said == [False, True, False]


def test_a_journal_that_cannot_be_opened_has_no_size_and_no_events(station):
    station.start()
    station.stop()
    with contextlib.closing(sqlite3.connect(station.journal, isolation_level=None)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        station.launch()
        status = station.status()
    assert (status.stream, status.journal_bytes, status.first_seq, status.last_seq) == (
        None,
        0,
        1,
        0,
    )


def test_a_file_may_be_replaced_before_any_record_is_current(station):
    append(station.file, Acq(NOON + 400 * DAY))
    station.start()
    station.file.write_bytes(b"")
    append(station.file, Acq(NOON))
    station.run()
    assert (station.notices(), station.status().health) == (["file_replaced"], "ok")


def test_a_second_cause_of_a_lost_folder_is_named_beside_the_alerts_own(station):
    station.radar.rmdir()
    station.start()
    station.radar.touch()
    station.run()
    [alert], warnings = station.status().alerts, " ".join(station.status().warnings)
    assert ("no such" in alert.message, f"{station.radar} cannot be read" in warnings) == (
        True,
        True,
    )
