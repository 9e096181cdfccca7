"""The message `wind`, once for each hour that has one, and `revised_wind`."""

import random

import pandas as pd
import pytest

import emdr20d
from tests.support.metfiles import NOON, Acq, append, windy
from tests.support.process import emdr20d as command
from tests.support.waiting import until
from tests.support.winds import as_rows

HOUR, DAY = 3600, 86_400


def hours(site):
    return [wind["time"][11:13] for wind in site.events("wind")]


def write_at(station, time, *parts):
    station.clock.elapsed = max(time - NOON, station.clock.elapsed)
    append(station.file, *parts or windy(time))
    station.run()


def test_the_first_record_of_the_next_hour_brings_the_wind(station):
    station.start()
    write_at(station, NOON + 1700)
    write_at(station, NOON + 1790, Acq(NOON + 1790, 0))
    assert hours(station) == []
    write_at(station, NOON + 1800, Acq(NOON + 1800, 0))
    [wind] = station.events("wind")
    assert as_rows([wind]).values.tolist() == [
        [pd.Timestamp("2021-01-03T12"), 90, 20, -10, 0, 0, 8]
    ]


def test_a_radar_that_stops_still_gives_its_last_hour_once_that_is_over(station):
    station.start()
    write_at(station, NOON + 600)
    station.run(1150)
    assert hours(station) == []
    station.run(60)
    write_at(station, NOON + 1900, *windy(NOON + 1500), Acq(NOON + 1900, 0))  # too late
    station.start()
    station.run(2 * HOUR)
    assert hours(station) == ["12"]


def test_files_that_are_copied_in_get_their_winds_and_end_no_hour(station):
    station.start()
    write_at(station, NOON)
    for name, time in [("old", NOON - 5 * HOUR), ("misdated", NOON + 400 * DAY)]:
        append(station.radar / f"{name}.met", *windy(time), *windy(time + HOUR))
        station.run()
    assert [event.get("live") for event in station.events("acquisition")][7:9] == [None, False]
    assert hours(station) == ["07", "08", "12", "13"]
    write_at(station, NOON + 900)
    write_at(station, NOON + HOUR)
    [last] = station.events("wind")[4:]
    assert (last["time"], last["meteors"]) == ("2021-01-03T12:00:00.000Z", [16])


def test_echoes_that_come_late_give_one_revised_wind_within_ten_seconds(station):
    station.start()
    for time in (NOON, NOON + HOUR):
        write_at(station, time)
    for acquisition in windy(NOON + 600, eastward=40.0):
        append(station.radar / "late.met", acquisition)
        station.run(1)
    station.run(9)
    [first], [revised] = station.events("wind"), station.events("revised_wind")
    assert (first["meteors"], revised["meteors"], revised["time"]) == ([8], [16], first["time"])
    assert revised["eastward_m_s"] == [30.0]
    station.start()
    assert len(station.events("wind") + station.events("revised_wind")) == 2


def test_subscribe_prints_a_revised_wind(service):
    append(service.file, *windy(NOON), Acq(NOON + HOUR, 0))
    service.start()
    until(lambda: service.events("wind"))
    append(service.radar / "late.met", *windy(NOON + 600, eastward=40.0))
    options = "--connect", service.replay, "--topic", "revised_wind", "--from", "oldest"
    assert "30 m/s eastward" in command("subscribe", *options, "--count", 1).stdout


def test_two_experiments_in_a_backlog_are_all_live_and_all_in_the_wind(station):
    for number, time in enumerate(range(NOON - 3 * HOUR - 1800, NOON - 1800, 300)):
        append(station.radar / f"{'ab'[number % 2]}.met", *windy(time))
    station.start()
    station.run(700)
    assert {event.get("live", True) for event in station.events("acquisition")} == {True}
    assert [wind["meteors"] for wind in station.events("wind")] == [[96]] * 3


@pytest.mark.parametrize("wrong_by", [-7168 * DAY, 7168 * DAY])
def test_one_misdated_record_ends_no_hour(station, wrong_by):
    station.start()
    write_at(station, NOON)
    write_at(station, NOON + 60, Acq(NOON + wrong_by))
    write_at(station, NOON + 120)
    write_at(station, NOON + HOUR)
    assert [wind["meteors"] for wind in station.events("wind")] == [[16]]


def test_winds_that_are_turned_on_are_given_for_each_hour_in_the_journal(station):
    station.start(winds={"enabled": False})
    for time in (NOON, NOON + HOUR, NOON + HOUR + 60):
        write_at(station, time)
    station.start(winds={"enabled": True})
    write_at(station, NOON + 2 * HOUR)
    assert (hours(station), station.events("wind")[1]["meteors"]) == (["12", "13"], [16])


def test_an_hour_that_was_partly_pruned_gives_no_wind(station):
    station.start(journal={"keep_days": 100 / DAY})
    for time in (NOON, NOON + 20):
        write_at(station, time)
    station.run(200)
    station.start(journal={"keep_days": 1})
    for time in (NOON + 300, NOON + HOUR, NOON + 2 * HOUR):
        write_at(station, time)
    assert hours(station) == ["13"]


def test_a_backlog_larger_than_the_journal_gives_every_hour(station):
    command("simulate", station.radar, "--start", "2021-01-03", "--hours", 11, "--speed", 0)
    station.launch(journal={"max_mib": 4})
    published = []
    station.daemon.sockets.publish = lambda topics, _bodies: published.extend(topics)
    station.run(700)
    assert station.status().first_seq > 5000
    assert (published.count(b"wind"), published.count(b"revised_wind")) == (12, 0)


def test_the_winds_of_a_backlog_read_each_part_of_the_journal_only_a_few_times(station):
    command("simulate", station.radar, "--start", "2021-01-02", "--hours", 24, "--speed", 0)
    station.launch()
    (journal := station.pipeline.journal).database.set_trace_callback((queries := []).append)
    station.run(700)
    [(blocks,)] = journal.database.execute("SELECT count(*) FROM blocks")
    assert len(station.events("wind")) == 25
    assert (
        blocks < sum("bodies" in query and "length" not in query for query in queries) < 4 * blocks
    )


@pytest.mark.slow
def test_kills_at_any_instant_leave_each_hour_once_and_as_the_command_has_it(service):
    options = "--start", "2021-01-03", "--hours", 36, "--speed", 0, "--acquisition-seconds", 120
    command("simulate", service.radar, *options)
    chance = random.Random(0)
    for number in range(12):
        service.start()
        service.await_seq(6000 * number + chance.randrange(3000) if number < 5 else 0)
        until(lambda n=number: len(service.events("wind")) >= 5 * (n - 4))
    until(lambda: len(service.events("wind")) >= 36)
    expected = pd.DataFrame(emdr20d.fit_winds(emdr20d.read(service.radar)))
    closed = expected[expected["time"] < "2021-01-04T12"]
    assert as_rows(service.events("wind")).values.tolist() == closed.values.tolist()
    lines = command(
        "subscribe",
        "--connect",
        service.replay,
        "--topic",
        "wind",
        "--from",
        "oldest",
        "--to",
        "end",
    )
    assert lines.stdout.count("m/s eastward") == 36
    sources = ["--connect", service.replay], [service.radar]
    assert len({command("winds", *source).stdout for source in sources}) == 1
