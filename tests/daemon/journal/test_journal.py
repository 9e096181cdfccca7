import contextlib
import gzip
import json
import os
import resource
import shutil
import sqlite3
import threading
from pathlib import Path

import pytest

from emdr20d.daemon.journal.reader import read_only
from emdr20d.daemon.serve.sockets import Sockets
from emdr20d.errors import ConfigError
from tests.support import network
from tests.support.metfiles import NOON, Acq, append, meteors_of, series, windy
from tests.support.waiting import PATIENCE

A, B, C = series(3)
MIB = 1 << 20


def test_an_event_is_durable_before_it_is_published(station, monkeypatch):
    journalled = []

    def publish(_self, topics, bodies):
        kept = station.events()
        sent = [json.loads(body) for body in bodies]
        journalled.extend(message in kept for message in sent if message["seq"])

    monkeypatch.setattr(Sockets, "publish", publish)
    append(station.file, A)
    station.start()
    assert journalled == [True] * 4
    database = station.pipeline.journal.database
    assert database.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL


def test_old_events_are_pruned_and_their_records_still_never_repeat(station):
    append(station.file, A)
    station.start(journal={"keep_days": 300 / 86_400})
    station.run(400)
    assert station.events() == []
    append(station.radar / "copy.met", A, B)
    station.start()
    assert [event["seq"] for event in station.events()] == [5, 6, 7, 8, 9]  # with the restart
    assert station.meteors() == B.meteors()


def test_the_journal_keeps_to_its_size_and_shrinks_when_that_is_cut(station):
    parts = series(200, count=100)
    append(station.file, *parts)
    for limit in (8, 2):
        station.start(journal={"max_mib": limit})
        station.run(30)
        assert limit / 4 < station.status().journal_bytes / MIB <= limit
        assert station.meteors()[-100:] == parts[-1].meteors()


def ruin_with_zeros(path):
    path.write_bytes(bytes(path.stat().st_size))


def cut_in_half(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 8192 * 4096])


def ruin_all_but_the_header(path):
    path.write_bytes(path.read_bytes()[:100].ljust(path.stat().st_size, b"\0"))


@pytest.mark.parametrize(
    "ruin", [ruin_with_zeros, cut_in_half, ruin_all_but_the_header, lambda p: p.write_bytes(b"")]
)
def test_a_ruined_journal_is_set_aside_and_a_new_stream_begins(station, ruin):
    append(station.file, *series(50))
    station.start()
    before = station.events()
    station.close()
    ruin(station.journal)
    ruined = station.journal.read_bytes()
    station.start()
    station.start()
    notice, *after = [e for e in station.events() if e.get("name") != "daemon_restarted"]
    assert (notice["name"], notice["seq"]) == ("journal_reset", 1)
    assert notice["stream"] != before[0]["stream"]
    assert [event["id"] for event in after] == [event["id"] for event in before]
    assert station.journal.with_name(notice["details"]["set_aside"]).read_bytes() == ruined


def test_a_state_folder_that_is_deleted_under_the_daemon_is_made_anew(station):
    station.start()
    shutil.rmtree(station.journal.parent)
    append(station.file, A)
    station.run(15)
    assert (station.notices(), station.meteors()) == (["journal_reset"], A.meteors())


def test_a_newer_journal_is_refused_and_left_as_it_is(station):
    station.start()
    station.close()
    with contextlib.closing(sqlite3.connect(station.journal)) as database:
        database.execute("PRAGMA user_version = 99")
    before = station.journal.read_bytes()
    with pytest.raises(ConfigError, match="format 99, which is newer"):
        station.start()
    assert station.journal.read_bytes() == before


def test_a_journal_of_format_1_opens_whole(station):
    """The file was written by release 1.0.0 from A and an unlocked B. Never write it again."""
    station.journal.parent.mkdir()
    frozen = Path(__file__).with_name("format-1.sqlite3.gz")
    station.journal.write_bytes(gzip.decompress(frozen.read_bytes()))
    append(station.file, A, Acq(B.time, locked=False), C)
    station.start()
    assert station.meteors() == meteors_of([A, B, C])
    assert station.alerts() == ["gps_unlocked raised", "gps_unlocked cleared"]
    assert (station.notices(), len({event["stream"] for event in station.events()})) == ([], 1)


def test_a_journal_of_format_2_opens_whole(station):
    """Release 1.1.0 wrote it from `windy(NOON)` and an unlocked B. Never write it again."""
    station.journal.parent.mkdir()
    frozen = Path(__file__).with_name("format-2.sqlite3.gz")
    station.journal.write_bytes(gzip.decompress(frozen.read_bytes()))
    parts = [*windy(NOON), Acq(B.time, locked=False), Acq(NOON + 1800)]
    append(station.file, *parts)
    station.start()
    assert station.meteors() == meteors_of(parts)
    assert station.alerts() == ["gps_unlocked raised", "gps_unlocked cleared"]
    assert (station.notices(), len(station.events("wind"))) == ([], 1)


def test_a_full_database_holds_the_offset_and_catches_up(station):
    station.start()
    database = station.pipeline.journal.database
    database.execute("PRAGMA max_page_count = 1")
    parts = [Acq(NOON, 200, locked=False), B]
    append(station.file, *parts)
    station.run()
    assert (station.status().active_alerts, station.events()) == (["journal_failing"], [])
    database.execute("PRAGMA max_page_count = 100000")
    station.run()
    assert (station.status().active_alerts, station.meteors()) == ([], meteors_of(parts))
    assert station.alerts() == ["gps_unlocked raised", "gps_unlocked cleared"]


@contextlib.contextmanager
def locked(service):
    with contextlib.closing(sqlite3.connect(service.journal, isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        yield


@contextlib.contextmanager
def full(service):
    usual = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (8192, usual[1]))
    yield
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize("fault", [locked, full])
def test_a_failing_journal_is_announced_from_memory_and_mends_unaided(service, fault):
    append(service.file, A)
    service.start()
    service.await_seq(4)
    with network.listen(service.publish) as listener:
        with fault(service):
            append(service.file, B)
            [alert] = network.receive(listener, "alert.journal_failing")
            assert (alert["state"], alert["seq"]) == ("raised", None)
            status = service.status()
            assert (status["health"], status["last_seq"]) == ("critical", 4)
            append(service.file, C)
        [alert] = network.receive(listener, "alert.journal_failing")
    service.await_seq(12)
    assert (alert["state"], service.meteors()) == ("cleared", meteors_of([A, B, C]))


def test_a_journal_that_is_opened_while_the_page_reads_it_keeps_its_locks(station):
    """Without them, another program that closed the journal would delete the daemon's WAL."""
    append(station.file, A)
    station.start()
    is_reading, has_started = threading.Event(), threading.Event()

    def read():
        with read_only(station.journal) as journal:
            journal.state()
            is_reading.set()
            has_started.wait(0.5)  # a start that does not wait for the page has ended by then

    (page := threading.Thread(target=read)).start()
    assert is_reading.wait(PATIENCE)
    station.start()
    has_started.set()
    page.join()
    locks = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    ours = {int(lock[5].rpartition(":")[2]) for lock in locks if lock[4] == str(os.getpid())}
    assert {os.stat(f"{station.journal}{suffix}").st_ino for suffix in ("", "-shm")} <= ours
