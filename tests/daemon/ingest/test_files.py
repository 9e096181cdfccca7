"""Whatever happens to a file, every intact record is journalled once, and nothing else is."""

import json
import os
import shutil
import sqlite3
import struct
from contextlib import closing
from zlib import crc32

import pytest

from emdr20d.daemon.ingest import tail
from tests.support.metfiles import (
    NOON,
    Acq,
    append,
    append_bytes,
    container,
    meteors_of,
    record,
    series,
    unordered,
)

A, B, C, D, E, F = series(6)
FIVE_MINUTES = 300


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), data, offset)


def test_a_header_rewritten_after_each_append_is_no_news(station):
    station.start()
    for acquisition in (A, B, C):
        append(station.file, acquisition)
        station.run()
    assert station.meteors() == meteors_of([A, B, C])
    assert [event["type"] for event in station.events()] == ["acquisition", *["meteor"] * 3] * 3


def test_a_record_that_arrives_a_byte_at_a_time_is_published_once_it_is_whole(station):
    station.file.touch()
    station.start(data_stalled={"enabled": False}, watch={"rescan_seconds": 0.5})
    station.run(60)
    data = container([A])
    for index in range(len(data)):
        assert station.meteors() == []
        append_bytes(station.file, data[index : index + 1])
        station.run(0.5)
    assert station.meteors() == A.meteors()
    assert (len(station.events("acquisition")), station.notices()) == (1, [])


@pytest.mark.parametrize("stopped", [False, True])
def test_a_longer_file_in_the_place_of_a_deleted_one_is_read_from_its_start(station, stopped):
    append(station.file, A)
    station.start()
    if stopped:
        station.close()
    station.file.write_bytes(container([B, C, D]))  # which keeps the name and the inode
    station.start() if stopped else station.run()
    assert station.meteors() == meteors_of([A, B, C, D])


@pytest.mark.parametrize("refill", [[C], [C, D], [A, C, D, E]])
def test_a_file_that_is_truncated_and_refilled_gives_its_new_records(station, refill):
    append(station.file, A, B)
    station.start()
    os.truncate(station.file, 0)
    append(station.file, *refill)
    station.run()
    assert station.meteors() == meteors_of(dict.fromkeys([A, B, *refill]))
    assert station.notices() == ["file_replaced"]


def test_rsync_gives_only_the_new_tail(station):
    station.start()
    hidden = station.radar / f".{station.file.name}.Ab12Cd"
    for count in range(1, 5):
        hidden.write_bytes(container(series(count)))
        station.run()
        assert station.meteors() == meteors_of(series(count - 1))
        hidden.rename(station.file)
        station.run()
    assert (station.meteors(), station.notices()) == (meteors_of(series(4)), [])


def test_a_file_that_is_copied_or_moved_gives_nothing_again(station):
    append(station.file, A, b"rubbish", Acq(NOON + 1, 0), B)
    station.start()
    before = station.events()
    (station.radar / "kept").mkdir()
    shutil.copy(station.file, station.radar / "kept" / "COPY.MET")
    station.file.rename(station.radar / "moved.met")
    station.run()
    assert station.events() == before


def test_two_files_that_begin_alike_both_count(station):
    (station.radar / "one.met").write_bytes(container([A, B]))
    (station.radar / "two.met").write_bytes(container([A, C]))
    station.start()
    assert unordered(station.meteors()) == unordered(meteors_of([A, B, C]))


def test_a_torn_record_is_reported_and_the_next_is_not_taken_for_its_rows(station):
    append(station.file, A)
    station.start()
    offset = station.file.stat().st_size + 16 + len(B.parameter_body())
    append(station.file, B, cut=-100)
    size = station.file.stat().st_size - offset
    station.start()
    append(station.file, C, D)
    station.run()
    assert station.meteors() == meteors_of([A, C, D])
    [notice] = station.events("notice.file_damaged")
    assert notice["details"] == {"file": station.file.name, "offset": offset, "size": size}


@pytest.mark.parametrize("missing", [1, 2, 3, 4, 15, 16, 17])
def test_a_stump_is_not_completed_by_the_first_bytes_of_the_next_record(station, missing):
    append(station.file, A, cut=-missing)
    station.start(watch={"rescan_seconds": 0.01})
    sequel = B.at(station.file.stat().st_size)
    append_bytes(station.file, sequel[:missing])
    station.run(0.03)
    append_bytes(station.file, sequel[missing:])
    station.run(2)
    assert station.meteors() == B.meteors()


def test_a_stump_that_nothing_follows_is_reported_in_the_end(station):
    append(station.file, A, B, cut=-9)
    station.start(data_stalled={"enabled": False})
    assert station.notices() == []
    station.run(700)
    station.start()
    station.run(700)
    assert (station.meteors(), station.notices()) == (A.meteors(), ["file_damaged"])


@pytest.mark.parametrize("filler", [bytes(5000), bytes(range(256))], ids=["zeros", "rubbish"])
def test_what_lies_between_records_is_no_meteor_and_no_alert(station, filler):
    station.start()
    for part in (A, filler, B):
        append(station.file, part)
        station.run()
    assert station.meteors() == meteors_of([A, B])
    assert (station.alerts(), station.notices()) == ([], ["file_damaged"])


@pytest.mark.parametrize("written", [0, 4, 16, 24, 40, 60, 100, 120, 200, 300, 330])
def test_zeros_that_a_share_fills_in_later_are_waited_for(station, written):
    append(station.file, A)
    station.start()
    offset = station.file.stat().st_size
    data = B.at(offset)
    data += C.at(offset + len(data))
    append_bytes(station.file, data[:written].ljust(len(data), b"\0"))
    station.run(10)
    assert station.meteors() == A.meteors()
    overwrite(station.file, offset, data)
    station.run()
    assert station.meteors() == meteors_of([A, B, C])
    assert (len(station.events("acquisition")), station.alerts(), station.notices()) == (3, [], [])


@pytest.mark.parametrize("seconds", [0.01, 8])
def test_a_data_record_whose_first_byte_comes_before_its_zeros_are_filled_is_read(station, seconds):
    whole, written = container([A]), len(container([Acq(A.time, 0)])) + 1
    station.file.write_bytes(whole[:written].ljust(len(whole), b"\0"))
    station.launch()
    station.run(seconds)
    overwrite(station.file, 0, whole)
    station.run()
    assert (station.meteors(), station.notices()) == (A.meteors(), [])


def test_the_end_of_a_file_comes_before_the_next_file_even_if_it_had_no_event(station, monkeypatch):
    """As when it is written just before the watches are in place."""
    monkeypatch.setattr(station.outside.files, "watch", lambda *_: Deaf())
    append(station.file, A)
    station.start()
    append(station.file, B)
    append(station.radar / "next.met", C)
    station.pipeline._folder._tell("next.met")
    station.run()
    assert station.meteors() == meteors_of([A, B, C])


class Deaf:
    alive, refusal = True, None

    def close(self):
        pass


@pytest.mark.parametrize("seconds", [0.3, 5])
@pytest.mark.parametrize("at_the_start", [False, True])
@pytest.mark.parametrize("last", [[], [D]], ids=["alone", "with zeros at the end"])
def test_a_hole_that_is_filled_after_later_records_is_read_within_five_minutes(
    station, last, at_the_start, seconds
):
    whole = container([A, B, C, *last])
    start, end, stop = (len(container([A, B, C][:count])) for count in (1, 2, 3))
    holed = (whole[:start].ljust(end, b"\0") + whole[end:stop]).ljust(len(whole), b"\0")
    station.file.write_bytes(holed if at_the_start else holed[:start])
    station.launch(watch={"rescan_seconds": 0.1})
    if not at_the_start:
        station.run()
        append_bytes(station.file, holed[start:])
    station.run(seconds)
    overwrite(station.file, 0, whole)
    station.run()
    assert station.meteors()[: 3 * len([A, C, *last])] == meteors_of([A, C, *last])
    station.run(FIVE_MINUTES - 4)
    assert station.meteors() == meteors_of([A, C, *last, B])


@pytest.mark.parametrize("filled", ["before the stop", "while stopped", "after the start"])
def test_a_filled_hole_is_read_within_five_minutes_of_a_restart(station, filled):
    start = len(container([A]))
    append(station.file, A, bytes(len(B.at(start))), C)
    station.start()
    station.run(2 * FIVE_MINUTES)
    if filled == "before the stop":
        overwrite(station.file, start, B.at(start))
        station.run()
    station.close()
    if filled == "while stopped":
        overwrite(station.file, start, B.at(start))
    station.launch()
    if filled == "after the start":
        station.run()
        overwrite(station.file, start, B.at(start))
    station.run(FIVE_MINUTES + 2)
    assert station.meteors() == meteors_of([A, C, B])


def test_a_longer_copy_of_a_file_that_ends_in_damage_is_read_at_once(station):
    append(station.file, A, b"rubbish, where a record should be")
    station.start()
    assert station.notices() == ["file_damaged"]
    append(hidden := station.radar / ".partial", A, B, C)
    hidden.rename(station.file)
    station.run()
    assert (station.meteors(), station.notices()) == (meteors_of([A, B, C]), ["file_damaged"])


def store_as_release_1_2_0(station, shape, start, end, hole):
    """Stop the daemon, and leave the file's offset as that release stored it."""
    station.close()
    status = station.file.stat()
    offset = {
        "shape": shape,
        "start": start,
        "end": end,
        "checksum": crc32(station.file.read_bytes()[start:end]),
        "holes": [hole],
        "doubted": True,
        "look": [status.st_size, status.st_mtime, status.st_ctime],
        "done": True,
    }
    with closing(sqlite3.connect(station.journal)) as database, database:
        row = station.file.name.encode(), json.dumps(offset).encode()
        database.execute("INSERT OR REPLACE INTO files VALUES (?, ?)", row)


def test_an_offset_with_holes_from_release_1_2_0_is_resumed_and_its_hole_is_read(
    station, monkeypatch
):
    before, after = len(container([A])), len(container([A, B]))
    append(station.file, A, bytes(after - before), C)
    station.start()
    data, rows_size = station.file.read_bytes(), 16 + len(b"".join(A.rows()))
    hole = [before, after, before - rows_size, crc32(data[before - rows_size : before])]
    store_as_release_1_2_0(station, [False, ">"], len(data) - rows_size, len(data), hole)
    sizes = count_reads(monkeypatch)
    station.start()
    assert sizes == []
    overwrite(station.file, before, B.at(before))
    append(station.file, D)
    station.run()
    assert station.meteors() == meteors_of([A, C, D])
    station.run(FIVE_MINUTES)
    assert (station.meteors(), station.notices()) == (meteors_of([A, C, D, B]), ["file_damaged"])


@pytest.mark.parametrize("how", ["appended", "written over", "replaced"])
def test_a_file_that_release_1_2_0_stored_as_rubbish_gives_its_records_at_once(station, how):
    station.file.write_bytes(NOTES)
    station.start()
    end = len(NOTES) - 16
    store_as_release_1_2_0(station, None, end - 64, end, [0, end, 0, 0])
    station.start()
    if how == "appended":
        append_bytes(station.file, A.at(len(NOTES)))
    elif how == "written over":
        overwrite(station.file, 0, container([A]))
    else:
        station.file.write_bytes(container([A]))
    station.run()
    assert station.meteors() == A.meteors()
    assert "file_replaced" not in station.notices()


@pytest.mark.parametrize("length", [2**31 - 1, -1])
def test_an_absurd_header_is_damage_without_waiting_for_what_it_claims(station, length):
    append(station.file, A, struct.pack(">IiII", 0x2051_0004, length, NOON, 0) + b"rows")
    station.start()
    assert station.notices() == ["file_damaged"]
    append(station.file, B)
    station.run()
    assert (station.meteors(), station.notices()) == (meteors_of([A, B]), ["file_damaged"])


def test_an_unknown_revision_is_noticed_once_for_a_file(station):
    def unknown(offset):
        return record(0x2050_0007, NOON, b"x" * 40, offset)

    station.file.write_bytes(container([unknown, A, unknown, B]))
    station.start()
    assert (station.meteors(), station.notices()) == (meteors_of([A, B]), ["record_unsupported"])


def test_a_file_that_is_something_else_is_named_once(station):
    station.file.write_text("These are notes about the radar.\n")
    os.mkfifo(station.radar / "pipe.met")
    station.start()
    station.run(60)
    messages = sorted(notice["message"] for notice in station.events("notice."))
    assert len(messages) == 2
    assert "it is text" in messages[0]
    assert "not a regular file" in messages[1]


@pytest.mark.parametrize("order", "><")
def test_bare_files_take_the_time_of_reading(station, order):
    station.start()
    quiet = Acq(NOON, 0)
    for acquisition in (A, quiet, quiet, B):
        append_bytes(station.file, acquisition.bare(order))
        station.run()
    shutil.copy(station.file, station.folder / station.file.name)
    (station.folder / station.file.name).replace(station.file)
    station.start()
    assert station.meteors() == meteors_of([A, B])
    assert len(station.events("acquisition")) == 4
    first = station.events("meteor.")[0]
    assert (first["flags"], first["time"][:18]) == (["no_timestamp"], "2021-01-03T12:00:0")


def test_a_little_endian_copy_is_the_same_records(station):
    (station.radar / "little.met").write_bytes(container([A, B], "<"))
    station.start()
    append(station.file, A, B, C)
    station.run()
    assert station.meteors() == meteors_of([A, B, C])


def test_a_record_longer_than_a_slice_is_read_whole(station):
    parts = [A, Acq(NOON + 1, 5000), *series(400, NOON + 100)]
    append(station.file, *parts)
    station.start()
    assert (station.meteors(), station.notices()) == (meteors_of(parts), [])


def count_reads(monkeypatch):
    sizes, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *a: sizes.append(len(data := pread(*a))) or data)
    return sizes


@pytest.mark.parametrize("history", ["in place", "rsync", "a restart"])
@pytest.mark.parametrize("has_a_stump", [False, True], ids=["sound", "a stump"])
def test_an_append_costs_about_its_own_size_and_one_later_reread_if_there_is_damage(
    station, monkeypatch, has_a_stump, history
):
    append(station.file, Acq(NOON - 70_000), cut=-20 if has_a_stump else None)
    append(station.file, *series(1000, NOON - 60_000))
    station.start()
    station.run(FIVE_MINUTES)
    sizes = count_reads(monkeypatch)
    if history == "a restart":
        station.start()
    if history == "rsync":
        shutil.copyfile(station.file, hidden := station.radar / ".partial")
        append(hidden, A)
        hidden.rename(station.file)
    else:
        append(station.file, A)
    station.run(FIVE_MINUTES - 1)
    assert station.meteors()[-3:] == A.meteors()
    assert sum(sizes) < 10 * len(A.at(0))
    station.run(3 * FIVE_MINUTES)
    assert sum(sizes) < 10 * len(A.at(0)) + has_a_stump * 1.05 * station.file.stat().st_size


def test_a_damaged_file_that_keeps_growing_is_read_again_once_in_five_minutes(station, monkeypatch):
    append(station.file, Acq(NOON - 70_000), cut=-20)
    append(station.file, *series(1000, NOON - 60_000))
    station.start()
    sizes = count_reads(monkeypatch)
    for acquisition in (quarter_of_an_hour := series(30, step=30)):
        append(station.file, acquisition)
        station.run(30)
    station.run(FIVE_MINUTES)
    assert station.meteors()[3000:] == meteors_of(quarter_of_an_hour)
    assert sum(sizes) < (3 + 1) * 1.05 * station.file.stat().st_size
    sizes.clear()
    station.run(3 * FIVE_MINUTES)
    assert sizes == []


def test_only_the_start_of_a_huge_stray_file_is_searched(station, monkeypatch):
    (stray := station.radar / "disk image.met").write_bytes(NOTES)
    os.truncate(stray, 4 << 30)
    append(station.file, A)
    sizes = count_reads(monkeypatch)
    station.start()
    assert station.meteors() == A.meteors()
    assert tail.SEARCH_SIZE <= sum(sizes) < tail.SEARCH_SIZE + 10_000
    [notice] = station.events("notice.file_damaged")
    assert "only its first 16" in notice["message"]


def append_zeros_first(station, data):
    end = station.file.stat().st_size
    append_bytes(station.file, bytes(len(data)))
    station.run()
    overwrite(station.file, end, data)


def test_appends_that_show_zeros_first_do_not_each_have_a_large_hole_read(station, monkeypatch):
    first, second, *later = parts = series(22)
    append(station.file, first, bytes(100_000), second)
    station.start()
    sizes = count_reads(monkeypatch)
    for each in later:
        append_zeros_first(station, each.at(station.file.stat().st_size))
        station.run()
    assert station.meteors() == meteors_of(parts)
    assert sum(sizes) < 4 * 100_000


def test_the_last_record_does_not_wait_for_a_large_hole_to_be_paid_for(station):
    append(station.file, A, bytes(100_000), B)
    station.start()
    for each in C, D, E:
        append_zeros_first(station, each.at(station.file.stat().st_size))
        station.run()
    last, written = F.at(end := station.file.stat().st_size), len(Acq(F.time, 0).at(0)) + 1
    append_bytes(station.file, last[:written].ljust(len(last), b"\0"))
    station.run()
    overwrite(station.file, end, last)
    station.run()
    assert station.meteors() == meteors_of([A, B, C, D, E, F])


def test_a_record_over_zeros_that_made_a_torn_one_look_whole_is_read_within_five_minutes(station):
    append(station.file, A, cut=-4)
    start = station.file.stat().st_size
    append(station.file, bytes(len(B.at(start))), C)
    station.start()
    overwrite(station.file, start, B.at(start))
    station.run(FIVE_MINUTES)
    assert station.meteors()[-6:] == meteors_of([C, B])


def test_a_hole_is_read_again_while_a_file_of_fixed_size_is_being_filled(station):
    first, overtaken, *later = parts = series(12)
    whole, ends = container(parts), [len(container(parts[:count])) for count in range(1, 13)]
    station.file.write_bytes(whole[: ends[0]].ljust(len(whole) + 5000, b"\0"))
    station.start()
    for index in 2, 3, 4, 5, 6, 7, 8, 1, 9, 10, 11:
        overwrite(station.file, ends[index - 1], whole[ends[index - 1] : ends[index]])
        station.run(60)
    assert unordered(station.meteors()) == unordered(meteors_of([first, overtaken, *later]))


@pytest.mark.parametrize("how", ["slowly", "quickly", "zeros first"])
def test_a_log_with_a_radars_name_is_not_read_again_at_each_line(station, monkeypatch, how):
    line = b"The transmitter is at full power.\n"
    station.file.write_bytes(log := line * 10_000)
    station.start(watch={"rescan_seconds": 0.25})
    sizes = count_reads(monkeypatch)
    for _ in range(20):
        if how == "zeros first":
            append_zeros_first(station, 2 * line)
        else:
            append_bytes(station.file, line)
        station.run(0.5 if how == "quickly" else 2)
    assert sum(sizes) < (4 * len(log) if how == "zeros first" else 10_000)
    append_bytes(station.file, line)
    station.start()
    assert station.notices() == ["file_damaged"]


NOTES = b"These are notes about the radar.\n" * 100


@pytest.mark.parametrize("length", [100, len(NOTES)])
@pytest.mark.parametrize("in_place", [False, True])
def test_records_that_are_written_over_something_else_are_read(station, in_place, length):
    station.file.write_bytes(NOTES[:length])
    station.start()
    with station.file.open("r+b" if in_place else "wb") as file:
        file.write(container([A, B]))
    station.run()
    assert station.meteors() == meteors_of([A, B])
    assert "file_replaced" not in station.notices()


@pytest.mark.parametrize("cut", [0, 15])
def test_records_behind_rubbish_and_a_mended_start_are_each_read_within_five_minutes(station, cut):
    whole, start = container([A, B, C]), len(container([A, B]))
    station.file.write_bytes(NOTES[:start])
    station.start()
    for piece in whole[start : start + cut], whole[start + cut :]:
        append_bytes(station.file, piece)
        station.run()
    station.run(FIVE_MINUTES - 10)
    assert (station.meteors(), station.notices()) == (C.meteors(), ["file_damaged"])
    overwrite(station.file, 0, whole[:start])
    station.run(FIVE_MINUTES + 2)
    assert station.meteors() == meteors_of([C, A, B])


def test_names_that_are_not_text_stay_harmless(station):
    append(station.radar / os.fsdecode(b"'; DROP TABLE files;\n\xff\x1b[2J.met"), A)
    station.start()
    station.start()
    [acquisition] = station.events("acquisition")
    assert acquisition["file"].isprintable()
    assert station.meteors() == A.meteors()
