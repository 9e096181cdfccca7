"""Faults of the disk, of permissions and of addresses: each is said, and is got over unaided."""

import contextlib
import mmap
import os
import resource
import shutil
import sqlite3
import subprocess
import urllib.request

import pytest

from emdr20d.errors import ConfigError
from emdr20d.wire import keys
from tests.support import network
from tests.support.metfiles import NOON, Acq, append, container, meteors_of, series
from tests.support.namespaces import as_seen_by, on_small_disk
from tests.support.process import heed_permissions
from tests.support.waiting import until

A, B, C, D = series(4)
MIB = 1 << 20


def await_meteors(service, count):
    until(lambda: service.status()["meteors_published"] == count, 90)


def notices(service):
    return [notice["name"] for notice in service.status()["notices"]]


def test_a_journal_that_would_fill_its_disk_prunes_early_and_leaves_room(service):
    on_small_disk(service, service.journal.parent, "size=16m")
    append(service.file, *series(500, count=100))
    service.start()
    await_meteors(service, 50_000)
    assert notices(service).count("journal_squeezed") == 1
    disk = as_seen_by(service, service.journal.parent)
    until(lambda: os.statvfs(disk).f_bavail * os.statvfs(disk).f_frsize > MIB)
    assert not service.process.logs("alert raised")


def test_the_journal_gives_way_when_something_else_fills_the_disk(service):
    on_small_disk(service, service.journal.parent, "size=32m")
    append(service.file, *series(150, count=100))
    service.start(journal={"keep_days": 1})
    await_meteors(service, 15_000)
    with contextlib.suppress(OSError):
        as_seen_by(service, service.journal.with_name("other")).write_bytes(bytes(32 * MIB))
    append(service.file, *series(150, NOON + 9000, count=100))
    await_meteors(service, 30_000)
    assert "journal_squeezed" in notices(service)


def test_a_limit_that_the_disk_does_not_show_is_kept_to_as_well(service):
    append(service.file, *series(300, count=100))
    limit = resource.RLIMIT_FSIZE, (8 * MIB, 8 * MIB)
    service.start({"preexec_fn": lambda: resource.setrlimit(*limit)})
    await_meteors(service, 30_000)
    assert "journal_squeezed" in notices(service)


def test_a_disk_with_no_inode_left_is_low(service):
    on_small_disk(service, service.radar, "nr_inodes=10")
    service.start(disk_low={"enabled": True}, watch={"rescan_seconds": 0.05})
    for number in range(9):
        as_seen_by(service, service.radar / str(number)).touch()
    until(lambda: "0.0% of the inodes" in service.process.err.read_text())


def test_a_journal_is_written_again_once_its_permissions_are_mended(service):
    service.start()
    service.process.stop()
    service.journal.chmod(0o444)
    append(service.file, A)
    service.start({"preexec_fn": heed_permissions})
    until(lambda: service.status()["active_alerts"] == ["journal_failing"])
    service.journal.chmod(0o644)
    await_meteors(service, 3)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
def test_a_journal_that_another_user_put_back_comes_with_the_command_that_mends_it(service):
    service.start()
    service.process.stop()
    for file in (files := list(service.journal.parent.iterdir())):
        file.chmod(0o600)
        shutil.chown(file, "nobody")
    append(service.file, A)
    service.start({"preexec_fn": heed_permissions})
    [alert] = until(lambda: service.status()["alerts"])
    said, _, command = alert["message"].partition("; as root, run: ")
    assert said.endswith("belongs to another user")
    assert alert["advice"].startswith("If the message gives a command, run that.")
    subprocess.run(command, shell=True, check=True)
    await_meteors(service, 3)
    assert {file.owner() for file in files} == {"root"}


def test_a_journal_whose_disk_comes_back_is_taken_up_again(station):
    append(station.file, A)
    station.start()
    stream, state = station.status().stream, station.journal.parent
    state.rename(station.folder / "unmounted")
    station.run(15)
    state.rename(station.folder / "mount point")
    (station.folder / "unmounted").rename(state)
    append(station.file, B)
    station.run(15)
    assert (station.status().stream, station.meteors()) == (stream, meteors_of([A, B]))


def test_file_events_come_from_a_folder_that_was_shut_at_the_start(service):
    (folder := service.radar / "2021").mkdir(mode=0)
    service.start({"preexec_fn": heed_permissions}, watch={"rescan_seconds": 0.1})
    until(lambda: service.notices() == ["file_unreadable"])
    folder.chmod(0o755)
    times = iter(range(NOON, NOON + 10_000))

    def is_watched():
        append(folder / "day.met", Acq(next(times)))
        infos = (f"/proc/{service.process.pid}/fdinfo/{n}" for n in range(64))
        with contextlib.suppress(OSError):
            return any(f" ino:{folder.stat().st_ino:x} " in read(info) for info in infos)

    def read(path):
        with contextlib.suppress(FileNotFoundError), open(path) as file:
            return file.read()
        return ""

    until(is_watched)


def test_an_address_that_is_not_there_yet_stops_nothing_and_is_bound_later(service):
    """The folder of an ipc endpoint stands for an interface, which a test cannot bring up."""
    append(service.file, A)
    publish = "ipc://later/events"
    service.start({"cwd": service.folder}, zmq={"publish": publish})
    await_meteors(service, 3)
    assert f"cannot listen on {publish} (zmq.publish)" in service.status()["summary"]
    (service.folder / "later").mkdir()
    assert publish in service.process.await_log("listening")["addresses"]
    assert "cannot listen" not in service.status()["summary"]


def test_addresses_that_this_host_lacks_are_named_in_the_status(service):
    absent = f"192.0.2.1:{network.free_port()}"  # only ever bound, so nothing is sent
    append(service.file, A)
    service.start(zmq={"publish": f"tcp://{absent}"}, http={"listen": absent})
    await_meteors(service, 3)
    assert service.status()["summary"].count("this host has no such address") == 2


def test_nothing_listens_until_its_key_can_be_read(service):
    secret = keys.generate(service.folder / "radar")[1]
    secret.chmod(0)
    append(service.file, A)
    service.start(
        {"preexec_fn": heed_permissions},
        zmq={"secret_key_file": str(secret), "allowed_keys_directory": "."},
        http={"listen": "127.0.0.1:0"},
    )
    until(lambda: service.meteors() == A.meteors())
    assert "replay" not in service.addresses
    with urllib.request.urlopen(service.addresses["http"] + "page/status.json") as answer:
        assert b"permission denied" in answer.read()
    secret.chmod(0o600)
    assert service.replay in service.process.await_log("listening")["addresses"]


def test_an_old_sqlite_is_one_refusal(station, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(ConfigError, match=r"SQLite 3\.22\.0, and the journal needs 3\.24"):
        station.start()
    assert not station.journal.parent.exists()


def test_a_fault_that_ruins_every_journal_cannot_fill_the_disk(station):
    station.start()
    for _ in range(20):
        station.journal.write_bytes(b"")
        station.run(15)
    assert station.status().active_alerts == ["journal_failing"]
    assert len(list(station.journal.parent.glob("*.damaged-*[0-9a-f]"))) <= 4
    append(station.file, A)
    station.run(3600)
    assert station.meteors() == A.meteors()


def test_a_file_that_is_filled_through_mmap_is_read_within_a_rescan(station):
    parts = series(8)
    station.file.write_bytes(bytes(1 << 16))
    with station.file.open("r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
        station.start()
        for count in range(1, 9):
            data = container(parts[:count])
            memory[: len(data) - 40] = data[:-40]  # and a record that is half done is not believed
            station.run(10)
            memory[: len(data)] = data
            station.run(2.1)
            assert station.meteors() == meteors_of(parts[:count])
            station.run(200)
    assert station.notices() == []


def test_a_journal_that_fails_is_not_ok_even_with_its_alert_turned_off(station):
    append(station.file, Acq(NOON))
    station.start(journal_failing={"enabled": False})
    station.pipeline.journal.database.execute("PRAGMA query_only = ON")
    append(station.file, Acq(NOON + 1))
    station.run()
    status = station.status()
    assert (status.health, "journal cannot be written" in status.summary) == ("warning", True)
    station.pipeline.journal.database.execute("PRAGMA query_only = OFF")
    station.run()
    assert station.status().health == "ok"
