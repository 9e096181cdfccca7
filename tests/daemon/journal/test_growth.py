"""What the years leave in a journal, and what may never cost one."""

import contextlib
import math
import sqlite3

import msgspec
import pytest

from emdr20d.config import settings
from emdr20d.daemon.journal.writer import Transaction
from emdr20d.host.disks import Space
from tests.support.metfiles import NOON, Acq, append, series, windy
from tests.support.releases import Release

MIB = 1 << 20
HOUR = 3600


def add_digests(station, count):
    digests = [(60 * n).to_bytes(4) + bytes(8) for n in range(count)]
    station.pipeline.journal.commit(Transaction(digests=digests))


def kept(station):
    return (status := station.status()).last_seq - status.first_seq + 1


def column(station, query):
    with contextlib.closing(sqlite3.connect(station.journal)) as database, database:
        return [value for (value,) in database.execute(query)]


@pytest.mark.parametrize("limit", ["max_mib", "the disk"])
def test_digests_do_not_take_the_room_of_events_and_still_keep_records_from_repeating(
    station, limit
):
    if limit == "the disk":
        station.outside.space = lambda _: Space(20 * MIB, MIB, 5, False)
    parts = series(120, count=50)
    append(station.file, *parts[:60])
    station.start(journal={"max_mib": 2 if limit == "max_mib" else 2048})
    young = kept(station)
    assert 1500 < young < 2500
    add_digests(station, 200_000)  # 3.6 MiB
    append(station.file, *parts[60:])
    station.start()
    assert 0.9 < kept(station) / young < 1.1
    assert station.status().journal_bytes < (2 + 3.7) * MIB
    append(station.radar / "copy.met", *parts)
    station.run(30)
    assert station.status().meteors_published == 120 * 50


@pytest.mark.parametrize("meteors", [5, 6, 9, 15, 40])
def test_the_size_is_kept_to_whatever_the_size_of_a_commit(station, meteors):
    station.start(journal={"max_mib": 1})
    for part in series(2000 // (meteors + 1), count=meteors, step=1):
        append(station.file, part)
        station.run(2)
    station.run(15)
    events = column(station, "SELECT sum(length(bodies)) FROM blocks")[0]
    assert MIB / 3 < events < station.status().journal_bytes <= 1.1 * MIB


def test_events_of_many_blocks_are_counted_before_any_is_pruned(station):
    station.start()
    for part in series(600, count=1, step=1):
        append(station.file, part)
        station.run(2)
    add_digests(station, 200_000)
    station.start(journal={"max_mib": 2})
    assert station.status().first_seq == 1
    station.start(journal={"max_mib": 0.5})
    assert 300 < kept(station) < 600


def test_the_index_of_hours_is_pruned_with_the_events(station):
    station.start(journal={"keep_days": 3 / 24})
    for hour in range(20):
        append(station.file, Acq(NOON + hour * HOUR))
        station.run()
        station.clock.elapsed = (hour + 1) * HOUR
    hours = set(column(station, "SELECT hour FROM hours"))
    assert {event["time"][:13] for event in station.events()} <= hours
    assert len(hours) <= 6


def test_an_hour_whose_first_half_was_pruned_whole_gives_no_wind(station):
    station.clock.began = NOON - 1200
    station.start(winds={"enabled": False})
    for time in (NOON - 600, NOON + 600, NOON + HOUR):
        station.clock.elapsed = time - NOON + 1200
        append(station.file, *windy(time))
        station.run()
    station.pipeline.journal.drop_through(station.events("meteor.")[7]["seq"])
    station.start(winds={"enabled": True})
    station.clock.elapsed += HOUR
    append(station.file, Acq(NOON + 2 * HOUR))
    station.run(30)
    assert [wind["time"][11:13] for wind in station.events("wind")] == ["13"]


def test_the_offset_of_a_file_goes_with_the_file(station):
    for number, part in enumerate(series(3)):
        append(station.radar / f"{number}.met", part)
    station.start()
    (station.radar / "0.met").unlink()
    station.run(10)
    station.close()
    (station.radar / "1.met").unlink()
    station.start()
    append(station.radar / "2.met", Acq(NOON + 600))
    station.run(10)
    assert column(station, "SELECT path FROM files") == [b"2.met"]


def test_release_1_1_goes_on_with_a_pruned_journal_and_repeats_nothing(service):
    parts = series(61, count=50, step=600)
    append(service.file, *parts[:60])
    service.start(journal={"max_mib": 2})
    service.await_seq(60 * 51)
    before = service.status()
    assert before["first_seq"] > 1
    service.program = Release("1.1.0").program
    service.start(journal={"max_mib": 64})
    append(service.radar / "copy.met", *parts)
    service.await_seq(before["last_seq"] + 52)
    new = [event for event in service.events("meteor.") if event["seq"] > before["last_seq"]]
    assert (len(new), service.status()["stream"]) == (50, before["stream"])


def write_an_hour_with_an_alert(station):
    station.clock.elapsed = 1900
    append(station.file, *windy(NOON), Acq(NOON + 60, locked=False), Acq(NOON + 1900))
    station.run(30)


def unbounded_settings():
    """Each number that has no upper limit, with its table."""
    tables = {each.name: each.type for each in msgspec.inspect.type_info(settings.Config).fields}
    tables |= {each.name: each.type for each in tables.pop("alerts").fields}
    return [
        (name, each.name)
        for name, table in tables.items()
        for each in table.fields
        if isinstance(kind := getattr(each.type, "type", None), msgspec.inspect.FloatType)
        and kind.le is None
    ]


@pytest.mark.parametrize("value", [math.inf, 1e308])
@pytest.mark.parametrize(("table", "key"), unbounded_settings())
def test_no_setting_costs_the_journal(station, table, key, value):
    station.start(**{table: {key: value}})
    write_an_hour_with_an_alert(station)
    before = station.events()
    station.start()
    assert station.events()[: len(before)] == before
    assert len(station.meteors()) == 14


@pytest.mark.parametrize("rubbish", [b"", b"null", b"\xff", b'{"a":[null]}', b"[1]", b'"x"'])
def test_no_state_that_can_be_made_again_costs_the_journal(station, rubbish):
    station.start()
    write_an_hour_with_an_alert(station)
    before = station.events()
    station.close()
    value = f"x'{rubbish.hex()}'"
    column(station, "INSERT INTO state VALUES ('pruned', x'30')")
    column(station, f"UPDATE state SET value = {value} WHERE key != 'origin'")
    column(station, f"UPDATE files SET cursor = {value}")
    column(station, f"UPDATE alerts SET body = {value}")
    append(station.file, Acq(NOON + 1960))
    station.start()
    station.run(30)
    assert station.status().first_seq == 1
    column(station, "DELETE FROM state WHERE key = 'pruned'")  # which `events` goes by
    assert station.events()[: len(before)] == before
    assert (len(station.meteors()), len(station.events("wind"))) == (17, 1)
