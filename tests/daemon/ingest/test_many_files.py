"""However many files the folder holds, memory has a bound, and people are told before it is met."""

import os
import shutil
import tracemalloc

import pytest

from emdr20d.config.settings import Watch
from emdr20d.daemon.ingest import agenda, folder, reports
from emdr20d.daemon.ingest.packed import is_at_rest, pack, unpack
from emdr20d.daemon.ingest.reports import FileCounts, FileOffset
from emdr20d.daemon.ingest.table import Table
from emdr20d.daemon.ingest.tail import Row
from emdr20d.daemon.journal import writer
from emdr20d.met.layout import Shape
from emdr20d.met.records import Problem
from tests.support.metfiles import NOON, Acq, append, meteors_of, series, unordered

LIMIT = 10
STATUS = 1744, NOON + 0.123456789, NOON + 0.987654321
READ = FileOffset(Shape(), 1000, 1744, 0xFFFF_FFFF, look=STATUS, done=True)


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(reports, "MOST_FILES", LIMIT)


def write_a_file_each(station, acquisitions, below=""):
    paths = [station.radar / below / f"{each.time}.met" for each in acquisitions]
    for path, acquisition in zip(paths, acquisitions, strict=True):
        append(path, acquisition)
        if station.daemon is not None:
            station.run()
    return paths


def counts(station):
    return station.pipeline.snapshot().folder.files


def stored_paths(station):
    return [path for path, _ in station.pipeline.journal.offsets()]


@pytest.mark.parametrize(
    "row",
    [
        Row(),
        Row(offset=READ),
        Row(offset=FileOffset(Shape(True, "<"), 2**40, 2**41, 7, is_damaged=True)),
        Row(*STATUS, offset=READ),
        Row(*STATUS, too_old=True),
        Row(0, 1.5, 2.5, is_written=True),
    ],
    ids=["listed", "saved", "saved with no look", "read", "too old", "empty"],
)
def test_a_row_at_rest_is_the_same_after_packing(row):
    assert is_at_rest(row)
    assert unpack(pack(row)) == row


@pytest.mark.parametrize(
    "row",
    [
        Row(*STATUS, offset=READ, place=(0, 0.0)),
        Row(*STATUS, offset=READ, due=1.0),
        Row(*STATUS, offset=READ, zeros_from=0),
        Row(*STATUS, offset=READ, fault=Problem("unreadable", 0, 0, "it cannot be read")),
        Row(9999, 1.0, 1.0, offset=READ),
    ],
    ids=["queued", "due", "zeros", "unreadable", "changed"],
)
def test_a_row_that_would_lose_something_is_not_packed(row):
    assert not is_at_rest(row)


def test_a_file_takes_about_200_bytes_from_the_loading_of_its_offset_on():
    count = 10_000

    def names():
        return (f"20210103_{number:06}_met.met" for number in range(count))

    tracemalloc.start()
    try:
        table = Table((name, READ) for name in names())
        for name in names():
            table.add("", name)
            table.get(name).observe(*STATUS, now=0.0)
            table.pack_rows()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert table.get(name) == Row(*STATUS, offset=READ)
    assert peak < 220 * count


def test_the_daemon_packs_the_files_that_it_has_read_or_left_and_that_are_not_hot(station):
    for path in write_a_file_each(station, series(20, NOON - 9 * 86_400)):
        os.utime(path, (NOON - 9 * 86_400,) * 2)
    write_a_file_each(station, recent := series(20, NOON - 1200))
    for _ in ("the first start", "a restart"):
        station.start()
        station.pipeline._folder._table.pack_rows()
        rows = (table := station.pipeline._folder._table)._folders[""]
        unpacked = {name for name, row in rows.items() if type(row) is not bytes}
        assert (len(rows), unpacked <= table.hot.keys()) == (40, True)
        assert (station.meteors(), station.status().files_too_old) == (meteors_of(recent), 20)


def test_offsets_are_loaded_and_forgotten_a_page_at_a_time(station, monkeypatch):
    monkeypatch.setattr(writer, "_OFFSETS_A_QUERY", 3)
    monkeypatch.setattr(folder, "_FORGOTTEN_A_STEP", 2)
    [kept] = write_a_file_each(station, [Acq(NOON)])
    write_a_file_each(station, series(4, NOON - 600), below="one")
    write_a_file_each(station, series(4, NOON - 300), below="two")
    station.start()
    assert len(set(stored_paths(station))) == len(stored_paths(station)) == 9
    station.close()
    for name in ("one", "two"):
        shutil.rmtree(station.radar / name)
    station.start()
    assert stored_paths(station) == [kept.name]


def test_the_survey_of_a_large_backlog_queues_only_so_many_files(station, monkeypatch):
    monkeypatch.setattr(agenda, "MOST_ORDERED", 5)
    # The watcher's first event, from its own thread, would start a listing beside the survey.
    monkeypatch.setattr(folder.Folder, "_tell", lambda *_: None)
    lengths, enqueue = [], Table.enqueue
    monkeypatch.setattr(
        Table, "enqueue", lambda table, *a: enqueue(table, *a) or lengths.append(len(table.backlog))
    )
    write_a_file_each(station, parts := series(20, NOON - 1200))
    station.start()
    assert unordered(station.meteors()) == unordered(meteors_of(parts))
    assert max(lengths) == 5


def test_the_warning_begins_at_half_a_million_files():
    watch = Watch(directory="/data/radar")
    assert FileCounts(named=499_999).crowding(watch) is None
    assert FileCounts(named=500_000).crowding(watch) == (
        "/data/radar holds 500,000 files; the daemon can keep track of 1,000,000, "
        "and will read no new file beyond that: move old files out of that folder"
    )


def test_from_half_the_limit_there_is_one_notice_in_a_run(station, small_limit):
    parts = series(LIMIT, step=5)
    station.start()
    write_a_file_each(station, parts[:4])
    assert station.notices() == []
    write_a_file_each(station, parts[4:])
    [notice] = station.events("notice.too_many_files")
    assert notice["message"].startswith(f"{station.radar}: holds 5 files; ")
    assert (station.meteors(), counts(station).left_out) == (meteors_of(parts), 0)
    station.start()
    details = [notice["details"] for notice in station.events("notice.too_many_files")]
    assert details == [{"file": str(station.radar), "files": files} for files in (5, LIMIT)]


def test_files_beyond_the_limit_are_counted_and_the_stall_says_why(station, small_limit):
    parts = series(LIMIT + 3, step=5)
    station.start()
    write_a_file_each(station, parts)
    station.run(700)
    assert station.meteors() == meteors_of(parts[:LIMIT])
    assert (counts(station).named, counts(station).left_out) == (LIMIT, 3)
    [alert] = station.events("alert.data_stalled")
    assert alert["message"].endswith(
        f"{station.radar} holds 13 files; the daemon can keep track of 10, "
        "so it is not reading 3 files: move old files out of that folder"
    )


def test_a_restart_at_the_limit_keeps_the_files_that_it_had(station, small_limit):
    station.start()
    paths = write_a_file_each(station, known := series(LIMIT, step=5), below="below")
    station.close()
    write_a_file_each(station, series(5, NOON + 100))  # which the survey comes to first
    append(paths[0], more := Acq(NOON + 60))
    station.start()
    assert (station.meteors(), counts(station).left_out) == (meteors_of([*known, more]), 5)


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("moved", [3, LIMIT])
@pytest.mark.parametrize("below", ["", "new"], ids=["flat", "in another folder"])
def test_files_that_were_left_out_are_read_once_old_ones_are_moved_away(
    station, small_limit, below, moved, stopped
):
    parts = series(LIMIT + 3, step=5)
    station.start()
    old = write_a_file_each(station, parts[:LIMIT])
    write_a_file_each(station, parts[LIMIT:], below)
    if stopped:
        station.close()
    for path in old[:moved]:
        path.rename(station.folder / path.name)
    if stopped:
        station.start()
    station.run(60)
    assert unordered(station.meteors()) == unordered(meteors_of(parts))
    assert (counts(station).left_out, len(stored_paths(station))) == (0, len(parts) - moved)


def test_people_are_told_once_a_day_at_most_and_health_is_not_ok(station, small_limit, hook):
    write_a_file_each(station, series(6, NOON - 300))
    for seconds in 0, 60, 86_400:
        station.clock.elapsed += seconds
        station.start(notify={"urls": [hook.url]})
    assert len(hook.titles("too_many_files")) == 2
    assert any("move old files" in warning for warning in station.status().warnings)
