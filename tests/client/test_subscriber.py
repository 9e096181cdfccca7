import contextlib
import json
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import threading
import time
from datetime import UTC, datetime

import pytest

import emdr20d
from emdr20d import Subscriber
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.network import Proxy, ask
from tests.support.process import EMDR20D, Process
from tests.support.process import emdr20d as command
from tests.support.waiting import PATIENCE, until


def take(subscriber, count):
    return [subscriber.get(PATIENCE) for _ in range(count)]


def seqs(subscriber, count):
    return [event.seq for event in take(subscriber, count)]


@pytest.mark.lowest
def test_events_are_typed_and_filtered(radar):
    with Subscriber(radar.replay, topics=["meteor.ok"], start="oldest") as events:
        first = next(iter(events))
        assert seqs(events, 3) == [3, 4, 6]
    assert isinstance(first, emdr20d.Meteor)
    assert (first.time, first.azimuth_deg) == (datetime.fromtimestamp(NOON + 0.01, UTC), 138.1)


@pytest.mark.parametrize(
    ("start", "first"),
    [("now", 13), ("oldest", 1), (7, 7), ("7", 7), (15, 15), ("2021-01-03T12:01:00Z", 5)],
)
def test_a_subscriber_starts_where_it_is_asked_to(radar, start, first):
    with Subscriber(radar.replay, start=start) as events:
        append(radar.file, Acq(NOON + 600))
        assert seqs(events, 17 - first) == list(range(first, 17))
        assert events.get(timeout=0.05) is None


@pytest.mark.check
def test_a_subscriber_waits_for_a_daemon_and_follows_it_through_restarts(service):
    with Subscriber(service.replay, start="oldest") as events:
        assert events.get(timeout=0.05) is None
        for number, acquisition in enumerate(series(3)):
            append(service.file, acquisition)
            service.start()
            assert seqs(events, 4) == [4 * number + n for n in (1, 2, 3, 4)]


def test_a_link_that_goes_silent_is_replaced(radar):
    with contextlib.closing(Proxy(radar.replay)) as link, Subscriber(link.endpoint) as events:
        link.go_silent()
        append(radar.file, Acq(NOON + 600))
        assert seqs(events, 4) == [13, 14, 15, 16]


def test_a_new_journal_is_a_gap(radar):
    with Subscriber(radar.replay) as events:
        radar.close()
        shutil.rmtree(radar.journal.parent)
        radar.start()
        gap, first = take(events, 2)
    assert (gap.type, gap.reason, gap.first_missed, first.seq) == ("gap", "wrong_stream", 13, 1)


def test_a_journal_restored_from_a_backup_is_a_gap(radar):
    with Subscriber(radar.replay, start=50, stream=radar.status()["stream"]) as events:
        gap, first = take(events, 2)
    assert (gap.reason, first.seq) == ("rewound", 1)


@pytest.mark.parametrize("away", [False, True])
def test_a_restored_journal_that_has_passed_the_cursor_is_a_gap_too(radar, tmp_path, away):
    backup, options = radar.back_up(), {"start": "oldest", "cursor": tmp_path / "cursor"}
    append(radar.radar / "lost.met", Acq(NOON + 600))
    with contextlib.ExitStack() as closing:
        events = closing.enter_context(Subscriber(radar.replay, **options))
        assert seqs(events, 16)[-1] == 16
        radar.close()
        (radar.radar / "lost.met").unlink()
        append(radar.file, *series(5, NOON + 900))
        radar.restore(backup)
        radar.await_seq(32)
        if away:
            events.close()
            events = closing.enter_context(Subscriber(radar.replay, **options))
        gap, *again = take(events, 33)
    assert (gap.reason, [e.id for e in again]) == ("rewound", [e["id"] for e in radar.events()])


def test_a_backup_from_after_the_cursor_is_no_gap(radar, tmp_path):
    options = {"start": "oldest", "cursor": tmp_path / "cursor"}
    with Subscriber(radar.replay, **options) as events:
        assert seqs(events, 5) == [1, 2, 3, 4, 5]
    radar.restore(radar.back_up())
    with Subscriber(radar.replay, **options) as events:
        assert seqs(events, 1) == [6]


def test_a_name_with_only_an_ipv6_address_works(service, monkeypatch):
    port, real = service.replay.rpartition(":")[2], socket.getaddrinfo
    append(service.file, Acq(NOON))
    service.start(zmq={"replay": f"tcp://[::1]:{port}"})
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *more, **how: real("::1", *more, **how))
    with Subscriber(f"radar.invalid:{port}", start="oldest") as events:
        assert seqs(events, 1) == [1]


def test_events_pruned_before_they_were_read_are_a_gap(radar):
    append(radar.file, *series(100, NOON + 600, count=49))
    radar.start(journal={"max_mib": 1})
    until(lambda: (status := radar.status())["last_seq"] >= 5012 and status["first_seq"] > 4000)
    with Subscriber(radar.replay, start=3) as events:
        gap, first = take(events, 2)
    assert (gap.reason, gap.first_missed, gap.last_missed) == ("expired", 3, first.seq - 1)


def test_a_cursor_resumes_and_repeats_only_the_event_in_hand(radar, tmp_path):
    options = {"start": "oldest", "cursor": tmp_path / "cursor"}
    with Subscriber(radar.replay, **options) as events:
        assert seqs(events, 3) == [1, 2, 3]
    with contextlib.suppress(KeyError), Subscriber(radar.replay, **options) as events:
        assert seqs(events, 2) == [4, 5]
        raise KeyError
    with Subscriber(radar.replay, **options) as events:
        assert seqs(events, 2) == [5, 6]
        with pytest.raises(emdr20d.Error, match="in use by process"):
            Subscriber(radar.replay, **options)


def test_a_process_pool_does_not_keep_the_cursors_lock(radar, tmp_path):
    options = {"start": "oldest", "cursor": tmp_path / "cursor"}
    with contextlib.ExitStack() as later:
        with Subscriber(radar.replay, **options) as events:
            assert seqs(events, 1) == [1]
            pool = later.enter_context(multiprocessing.get_context("fork").Pool(2))
            assert pool.map(abs, [-1]) == [1]
            with pytest.raises(emdr20d.Error, match="in use by process"):
                Subscriber(radar.replay, **options)
        with Subscriber(radar.replay, **options) as events:
            assert seqs(events, 1) == [2]


def test_nor_does_a_child_that_outlives_a_killed_reader(radar, tmp_path):
    code = (
        "import emdr20d, os, signal, sys\n"
        "events = emdr20d.Subscriber(sys.argv[1], start='oldest', cursor=sys.argv[2])\n"
        "next(events), next(events)\n"
        "os.fork() or print(os.getpid(), flush=True)\n"
        "signal.pause()"
    )
    command = [sys.executable, "-c", code, radar.replay, tmp_path / "cursor"]
    with contextlib.closing(Process(tmp_path, command)) as reader:
        [child] = until(reader.lines)
    try:
        with Subscriber(radar.replay, cursor=tmp_path / "cursor") as events:
            assert seqs(events, 1) == [2]
    finally:
        os.kill(int(child), signal.SIGKILL)


def test_a_cursor_file_of_format_1_is_resumed(radar, tmp_path):
    cursor = tmp_path / "cursor"
    cursor.write_text(f'{{"format":1,"stream":"{radar.status()["stream"]}","seq":9}}'.ljust(128))
    with Subscriber(radar.replay, cursor=cursor) as events:
        assert seqs(events, 1) == [10]


@pytest.mark.parametrize(
    ("content", "said"), [('{"format": 2}', "format 2, which is newer"), ("notes", "not a cursor")]
)
def test_a_cursor_file_that_is_not_understood_is_refused_and_kept(service, tmp_path, content, said):
    (cursor := tmp_path / "cursor").write_text(content)
    result = command("subscribe", "--connect", service.replay, "--cursor", cursor)
    assert (result.returncode, cursor.read_text()) == (78, content)
    assert said in result.stderr


def test_the_publish_port_is_a_mistake_that_is_named(radar):
    assert "not its replay port" in command("status", "--connect", radar.publish).stdout


@pytest.mark.parametrize("endpoint", ["5557", "http://localhost:5557", "tcp://127.0.0.1:70000"])
def test_what_is_no_endpoint_is_refused(endpoint):
    with pytest.raises(emdr20d.Error, match="not an endpoint"):
        Subscriber(endpoint)


def test_another_thread_can_end_the_iteration(radar):
    with Subscriber(radar.replay, start=12) as events:
        assert seqs(events, 1) == [12]
        threading.Thread(target=events.close).start()
        assert list(events) == []


@pytest.mark.lowest
@pytest.mark.check
def test_the_command_prints_lines_or_json_and_resumes(radar, tmp_path):
    arguments = (
        "subscribe",
        "--connect",
        radar.replay,
        "--cursor",
        tmp_path / "c",
        "--from",
        "oldest",
    )
    lines = command(*arguments, "--count", 2).stdout.splitlines()
    assert "acquisition     3 meteors, GPS locked" in lines[0]
    assert lines[1].startswith("2021-01-03T12:00:00.010Z  meteor.ok       height  ")
    with contextlib.closing(Process(tmp_path, [*EMDR20D, *arguments, "--json"])) as process:
        until(lambda: len(process.lines()) == 10)
        assert process.stop() == 0
    assert list(map(json.loads, process.lines())) == radar.events()[2:]
    append(radar.file, Acq(NOON + 600))
    assert json.loads(command(*arguments, "--count", 1, "--json").stdout)["seq"] == 13


def test_one_record_from_the_future_misleads_no_start_by_time(service):
    now = int(time.time())
    before, after = series(300, now - 600 * 60), series(300, now - 300 * 60)
    append(service.file, *before, Acq(now + 7168 * 86_400), *after)
    service.start()
    service.await_seq(601 * 4)
    for ahead, right in [(-3600, 541 * 4), (-9 * 3600, 60 * 4), (3600, 601 * 4)]:
        moment = datetime.fromtimestamp(now + ahead, UTC)
        reply, _ = ask(service.replay, {"op": "seek", "time": moment.isoformat()})
        assert right - 256 < reply["cursor"] <= right
        with Subscriber(service.replay, start=moment) as events:
            if ahead > 0:
                assert events.get(0.2) is None
                append(service.file, Acq(now + 7168 * 86_400 + 1), Acq(now), Acq(now + ahead))
            assert events.get(PATIENCE).time == moment
