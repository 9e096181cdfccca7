"""A start time with a stop time chooses events by their dates, in whatever order they came."""

import contextlib
import json
import subprocess

import pytest

from emdr20d import Subscriber
from tests.support.metfiles import NOON, Acq, append, series, windy
from tests.support.network import Proxy, ask
from tests.support.process import Service, emdr20d
from tests.support.releases import COMMITS, Release
from tests.support.waiting import PATIENCE, until

DAY = 86_400
MIDNIGHT = NOON - DAY // 2


def date(day):
    return f"2021-01-{3 + day:02}"


def period(day):
    return {"start": date(day), "stop": date(day + 1)}


def fill(service, days, acquisitions=3):
    """Have the daemon read a file for each day, in this order."""
    service.start(data_stalled={"enabled": False})
    for count, day in enumerate(days, 1):
        append(service.radar / f"{day}.met", *series(acquisitions, MIDNIGHT + day * DAY))
        until(lambda count=count: len(service.meteors()) == 3 * acquisitions * count)


def dated(service, day, topic=""):
    return [each["seq"] for each in service.events(topic) if each["time"].startswith(date(day))]


def seqs(endpoint, count=None, **options):
    with Subscriber(endpoint, **options) as events:
        taken = events if count is None else filter(None, map(events.get, [PATIENCE] * count))
        return [event.seq for event in taken]


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    """A daemon that got the files of days 1 and 0 late, and the rest of day 1 later still."""
    with contextlib.closing(Service(tmp_path_factory.mktemp("late"))) as service:
        fill(service, [2, 1, 0, 3])
        append(service.radar / "1.met", Acq(NOON + DAY))
        until(lambda: len(service.meteors()) == 39)
        yield service


@pytest.mark.parametrize("day", range(4))
@pytest.mark.parametrize("topic", ["", "meteor"])
def test_a_period_is_the_same_with_a_cursor_and_with_restarts(late, tmp_path, day, topic):
    options, right = {"topics": topic or None, **period(day)}, dated(late, day, topic)
    assert seqs(late.replay, **options) == right
    assert seqs(late.replay, cursor=tmp_path / "whole", **options) == right
    runs = [seqs(late.replay, 1, cursor=tmp_path / "restarted", **options) for _ in [*right, 0]]
    assert runs == [*([seq] for seq in right), []]


@pytest.mark.parametrize("days", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_one_cursor_file_serves_one_day_after_another(late, tmp_path, days):
    for day in days:
        assert seqs(late.replay, cursor=tmp_path / "c", **period(day)) == dated(late, day)


@pytest.mark.parametrize("before_a_restart", [0, 1, 15])
def test_a_job_that_has_missed_a_night_catches_up(late, tmp_path, before_a_restart):
    options = {"cursor": tmp_path / "c", **period(2)}
    assert seqs(late.replay, cursor=tmp_path / "c", **period(0)) == dated(late, 0)
    got = seqs(late.replay, before_a_restart, **options) + seqs(late.replay, **options)
    # The manual says that a restart may repeat what came late for the first period.
    repeats = dated(late, 0) if before_a_restart else []
    assert [seq for seq in got if seq not in repeats] == sorted(dated(late, 1) + dated(late, 2))


@pytest.mark.parametrize("stop", [date(4), "end"])
def test_a_later_stop_gives_what_the_last_one_passed_over_and_nothing_twice(late, tmp_path, stop):
    options = {"start": date(0), "topics": "meteor", "cursor": tmp_path / "c"}
    first = seqs(late.replay, stop=date(2), **options)
    assert seqs(late.replay, 0, stop=stop, **options) == []
    second = seqs(late.replay, stop=stop, **options)
    assert sorted(first + second) == [each["seq"] for each in late.events("meteor")]
    assert seqs(late.replay, stop=stop, **options) == []


def test_a_new_journal_is_a_gap_to_a_cursor_with_an_earlier_stop(late, service, tmp_path):
    seqs(late.replay, cursor=tmp_path / "c", **period(1))
    fill(service, [1, 2])
    found = seqs(service.replay, start=date(1), stop=date(3), cursor=tmp_path / "c")
    assert found == [None, *sorted(dated(service, 1) + dated(service, 2))]


@pytest.mark.parametrize("version", COMMITS)
def test_a_released_program_can_take_over_the_cursor_file_of_a_period(late, tmp_path, version):
    cursor, right = tmp_path / "c", dated(late, 1)
    assert seqs(late.replay, 1, cursor=cursor, **period(1)) == right[:1]
    assert cursor.stat().st_size == 128  # they overwrite so much, and would leave the rest
    program = Release(version).program
    command = [*program, "subscribe", "--connect", late.replay, "--cursor", cursor, "--json"]
    printed = subprocess.check_output([*command, "--count", "1"], timeout=4 * PATIENCE)
    assert json.loads(printed)["seq"] == right[1]
    # As released, a cursor that names no period wins over the start.
    assert seqs(late.replay, cursor=cursor, **period(1)) == sorted(right[2:] + dated(late, 0))


def moved(service, **options):
    """Give the seqs that a subscriber gets, and the bytes that cross its link."""
    with contextlib.closing(Proxy(service.replay)) as link:
        return seqs(link.endpoint, **options), sum(link.sizes)


def test_an_early_day_of_a_backfill_costs_the_link_what_a_late_one_does(service):
    for day in range(10):
        parts = [*series(200, MIDNIGHT + day * DAY), *windy(NOON + day * DAY)]
        append(service.radar / f"{day}.met", *parts)
    service.start()
    until(lambda: dated(service, 0, "wind") and dated(service, 8, "wind"))
    (early, early_size), (_, late_size) = (moved(service, **period(day)) for day in (0, 9))
    assert early == dated(service, 0)
    assert early_size < 1.2 * late_size


def test_a_day_whose_file_came_late_costs_the_link_its_own_size(service):
    fill(service, [1, 2, 3, 4, 5, 0], acquisitions=300)
    _, one_day = moved(service, topics="meteor", start=dated(service, 0)[0], stop="end")
    for day in (0, 1):
        found, size = moved(service, topics="meteor", **period(day))
        assert found == dated(service, day, "meteor")
        assert size < 1.2 * one_day


@pytest.mark.parametrize("version", COMMITS)
def test_a_released_daemon_gives_a_period_and_compresses_if_it_can(service, tmp_path, version):
    service.program = Release(version).program
    fill(service, [2, 1], acquisitions=50)
    found, size = moved(service, cursor=tmp_path / "c", **period(1))
    assert found == dated(service, 1)
    assert (size < moved(service, compress=False, **period(1))[1] / 2) == (version != "1.0.0")
    assert seqs(service.replay, cursor=tmp_path / "c", **period(2)) == dated(service, 2)


def test_a_read_can_choose_by_date_and_end_at_a_seq(late):
    right = dated(late, 1)
    request = {"op": "read", "after": 0, "from": f"{date(1)}T08:00:00+08:00"}
    request |= {"to": f"{date(2)}T00:00:00Z", "through": right[4], "wait_seconds": 60}
    head, frames = ask(late.replay, request)
    assert [json.loads(body)["seq"] for body in frames[1::2]] == right[:5]
    assert head["cursor"] == right[4]
    assert ask(late.replay, request | {"after": right[4]}) == (head, [])
    for wrong in ({"from": "0001-01-01T00:00:00+10:00"}, {"to": "soon"}, {"through": -1}):
        assert ask(late.replay, request | wrong)[0]["error"] == "bad_request"


def warning(service, *options):
    return emdr20d("subscribe", "--connect", service.replay, "--to", "end", *options).stderr


@pytest.mark.parametrize("version", [None, "1.2.0"])
def test_the_journal_begins_where_it_does_whatever_the_topics(service, version):
    if version:
        service.program = Release(version).program
    append(service.file, *series(3), Acq(NOON + 180, locked=False))
    service.start()
    until(service.alerts)
    assert warning(service, "--topic", "alert", "--from", "2021-01-03T12:01") == ""
    for topic in ("alert", "wind"):
        said = warning(service, "--topic", topic, "--from", "2021-01-01")
        assert "the journal has nothing before 2021-01-03 12:00:00 UTC" in said


def test_the_journal_begins_with_its_earliest_day_though_that_came_late(late):
    assert warning(late, "--from", date(0)) == ""
    assert "nothing before 2021-01-03 00:00:00 UTC" in warning(late, "--from", "2021-01-01")


def test_a_pruned_journal_begins_with_what_it_has_kept(service):
    append(service.file, *series(100, count=49))
    service.start(journal={"max_mib": 1})
    until(lambda: (now := service.status())["last_seq"] >= 5000 and now["first_seq"] > 1000)
    said = warning(service, "--topic", "alert", "--from", "2021-01-03T12:01")
    assert "the journal has nothing before 2021-01-03 1" in said
