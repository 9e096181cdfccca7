"""Disks with no byte left. Each is a tmpfs in a mount namespace of the test's own."""

import contextlib
import itertools
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from emdr20d.daemon.journal import overflow
from emdr20d.daemon.journal.database import JournalError
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.namespaces import unshared
from tests.support.process import EMDR20D
from tests.support.releases import Release
from tests.support.waiting import until

MIB = 1 << 20


@contextlib.contextmanager
def small_disk(folder, size):
    """One that outlasts a daemon. Yields how to run a program on it, and its path from outside."""
    folder.mkdir(exist_ok=True)
    mount = unshared("--mount", f"mount -t tmpfs -o size={size} none {folder}")[: -len(EMDR20D)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*mount, "sh", "-c", "echo; cat"], **pipes) as holder:
        holder.stdout.readline()
        user = ["--user", "--preserve-credentials"] if "--map-root-user" in mount else []
        enter = ["nsenter", f"--target={holder.pid}", "--mount", f"--wd={Path.cwd()}", *user]
        yield enter, Path(f"/proc/{holder.pid}/root{folder}")


def fill(disk):
    with contextlib.suppress(OSError), (disk / "other").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(MIB))


def write_live(service, times, count):
    """One acquisition, in a commit of its own. False if the journal cannot take it."""
    seq = service.status()["last_seq"]
    append(service.file, Acq(next(times), count))
    until(lambda: service.status()["last_seq"] > seq or is_failing(service))
    return not is_failing(service)


def is_failing(service):
    return "journal_failing" in service.status()["active_alerts"]


def await_meteors(service, count):
    until(lambda: service.status()["meteors_published"] >= count and not is_failing(service), 60)
    assert service.status()["meteors_published"] == count


@pytest.mark.parametrize("how", ["in a backlog", "live"])
def test_a_disk_that_the_first_release_filled_is_pruned_and_recovers(service, how):
    old = Release("1.0.0")
    with small_disk(service.journal.parent, "12m") as (enter, disk):
        service.program, times = [*enter, *old.program], itertools.count(NOON, 60)
        if how == "in a backlog":
            append(service.file, *(Acq(next(times), 100) for _ in range(200)))
        service.start()
        while write_live(service, times, 100):
            pass
        before = service.status()
        service.process.stop()
        assert shutil.disk_usage(disk).free == 0

        service.program = [*enter, *EMDR20D]
        service.start()
        # The first release kept no totals. It gave 101 events for each acquisition that it took.
        await_meteors(service, 100 * ((next(times) - NOON) // 60 - before["last_seq"] // 101))
        until(lambda: shutil.disk_usage(disk).free > MIB)
        after = service.status()
        assert after["stream"] == before["stream"]
        assert after["last_seq"] - after["first_seq"] > 5000
        assert "journal_squeezed" in [notice["name"] for notice in after["notices"]]


@pytest.mark.parametrize("records", [40, 48])  # so that the WAL is at two lengths
def test_a_live_journal_goes_on_when_its_disk_fills_at_once(service, records):
    with small_disk(service.journal.parent, "400m") as (enter, disk):
        service.program, times = [*enter, *EMDR20D], itertools.count(NOON, 60)
        service.start()
        assert all(write_live(service, times, 100) for _ in range(records))
        fill(disk)
        for _ in range(60):
            write_live(service, times, 100)
        await_meteors(service, 100 * (records + 60))


def contents(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return list(database.iterdump())


def test_a_wal_is_moved_whole_wherever_the_move_is_cut_off(station, tmp_path, monkeypatch):
    station.start()
    for part in series(4, count=20):
        append(station.file, part)
        station.run()
    state = station.journal.parent
    expected = contents(shutil.copytree(state, tmp_path / "whole") / station.journal.name)
    fsync, put, refusals = os.fsync, overflow._put, itertools.cycle([False, False, True])

    def put_on_a_full_disk(*arguments):
        if next(refusals):
            raise OSError("no room")
        put(*arguments)

    def sync_or_die(descriptor):
        if next(syncs) == fatal:
            raise KeyboardInterrupt
        fsync(descriptor)

    monkeypatch.setattr(overflow, "_is_stuck", lambda path: os.path.exists(f"{path}-wal"))
    monkeypatch.setattr(overflow, "_put", put_on_a_full_disk)
    monkeypatch.setattr(os, "fsync", sync_or_die)
    for fatal in itertools.count():
        path = shutil.copytree(state, tmp_path / str(fatal)) / station.journal.name
        folder, syncs, died = os.open(path.parent, os.O_RDONLY), itertools.count(), False
        try:
            overflow.settle(path, folder)
        except KeyboardInterrupt:
            died = True
            overflow.settle(path, folder)
        os.close(folder)
        assert list(path.parent.glob("journal*")) == [path]
        assert contents(path) == expected
        if not died:
            break
    assert fatal > 10


def test_a_wal_is_not_moved_under_another_program(station, monkeypatch):
    station.start()
    station.close()
    reader = "import sqlite3, sys; (c := sqlite3.connect(sys.argv[1])).execute('PRAGMA page_count')"
    command = [sys.executable, "-c", f"{reader}; print(flush=True); sys.stdin.read()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    monkeypatch.setattr(overflow, "_is_stuck", lambda _: True)
    with subprocess.Popen([*command, station.journal], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(JournalError, match="another program has it open"):
            overflow.settle(station.journal, -1)
