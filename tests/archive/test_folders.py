"""Folders with links in them, and with parts that cannot be opened."""

import json
import subprocess
import sys

import pytest

import emdr20d as library
from tests.support.metfiles import NOON, Acq, append
from tests.support.process import emdr20d, heed_permissions
from tests.support.waiting import PATIENCE, until


@pytest.fixture
def data(tmp_path):
    append(tmp_path / "data/2026/a.met", Acq(NOON))
    append(tmp_path / "disk/2025/b.met", Acq(NOON - 60))
    return tmp_path / "data"


def run(*arguments):
    return emdr20d(*arguments, preexec_fn=heed_permissions)


def rows(result):
    return len([json.loads(line) for line in result.stdout.splitlines()])


def test_a_link_to_a_folder_is_followed_once(data):
    append(data.parent / "another radar/c.met", Acq(NOON + 60))
    links = {"2025": "../disk/2025", "again": "../disk", "0-latest": "2026", "up": ".."}
    for name, target in (links | {"2026/loop": "..", "2025/back": data}).items():
        (data / name).symlink_to(target)
    result = run("export", data)
    assert (result.returncode, rows(result), result.stderr) == (0, 6, "")
    reports = map(json.loads, run("inspect", "--json", data).stdout.splitlines())
    assert [each["file"] for each in reports] == [f"{data}/2025/b.met", f"{data}/2026/a.met"]
    assert len(library.read(data).meteors) == 6


def closed_folder(path):
    path.mkdir(mode=0)


def closed_file(path):
    append(path, Acq(NOON + 60))
    path.chmod(0)


def broken_link(path):
    path.symlink_to("/nowhere/at/all")


def link_to_itself(path):
    path.symlink_to(path.name)


FAULTS = [
    ("#recycle", closed_folder, 0),
    ("2024", closed_folder, 65),
    ("0.met", closed_file, 65),
    ("2024", broken_link, 65),
    ("0.met", broken_link, 65),
    ("2024", link_to_itself, 65),
]


@pytest.mark.parametrize(("name", "make", "status"), FAULTS)
def test_what_cannot_be_opened_is_named_and_the_rest_is_written(data, name, make, status):
    make(data / name)
    (output := data.parent / "out.csv").write_text("an earlier output")
    result = run("export", data, "-o", output)
    assert (result.returncode, result.stderr.count(f"{data / name}: ")) == (status, 1)
    assert len(output.read_text().splitlines()) == 1 + 3
    result = run("inspect", data)
    assert (result.returncode, "3 meteors" in result.stdout) == (status, True)
    assert f"{data / name}: " in result.stdout + result.stderr
    code = (
        "import emdr20d, sys; found = emdr20d.read(sys.argv[1])\n"
        "print(len(found.meteors), *((each.kind, each.file) for each in found.problems))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code, data], preexec_fn=heed_permissions, timeout=4 * PATIENCE
    )
    assert printed.decode() == f"3 {('unreadable', str(data / name))}\n"


@pytest.mark.parametrize("command", ["winds", "report"])
def test_winds_and_reports_go_on_too(data, command):
    closed_folder(data / "2024")
    result = run(command, data)
    assert (result.returncode, f"{data}/2024: " in result.stderr) == (65, True)
    assert result.stdout


def test_a_glob_may_name_the_closed_folders_of_a_disk(data):
    for name in ("#recycle", "lost+found"):
        closed_folder(data / name)
    for paths in ([data / "*"], sorted(data.iterdir())):
        result = run("export", *paths)
        assert (result.returncode, rows(result)) == (0, 3)
    result = run("inspect", *sorted(data.iterdir()))
    assert (result.returncode, "3 meteors" in result.stdout) == (0, True)


def test_a_missing_path_or_nothing_to_read_is_a_failure(data):
    broken_link(data / "broken")
    closed_folder(data / "#recycle")
    closed_file(data / "0.met")
    for paths in (["2026", "missing"], ["2026", "broken"], ["#recycle"], ["0.met"]):
        result = run("export", *(data / each for each in paths))
        assert (result.returncode, paths[-1] in result.stderr) == (1, True)
    assert run("inspect", data / "#recycle").returncode == 1
    for name in ("#recycle", "0.met"):
        command = [sys.executable, "-c", f"import emdr20d; emdr20d.read({str(data / name)!r})"]
        result = subprocess.run(command, capture_output=True, preexec_fn=heed_permissions)
        assert b"PermissionError" in result.stderr


def test_a_closed_folder_is_no_file_that_the_daemon_cannot_read(service):
    append(service.file, Acq(NOON))
    for name in ("#recycle", "lost+found"):
        closed_folder(service.radar / name)
    service.start({"preexec_fn": heed_permissions}, watch={"rescan_seconds": 0.1})
    until(lambda: service.notices() and service.meteors())
    assert service.status()["files_unreadable"] == 0
    assert service.status()["folders_unreadable"] == 1
    result = emdr20d("export", "--connect", service.replay)
    assert (result.returncode, rows(result), "whole" in result.stderr) == (0, 3, False)
    (service.radar / "#recycle").rmdir()
    until(lambda: not service.status()["folders_unreadable"])
    assert service.status()["files_unreadable"] == 0


@pytest.mark.parametrize("pattern", ["*.met", "*"])
def test_the_daemon_names_a_link_as_a_link_and_only_once(station, data, pattern):
    (station.radar / "2026").symlink_to(data / "2026")
    for _ in range(2):
        station.start(watch={"patterns": [pattern]})
        station.run(300)
    [notice] = station.events("notice.file_unreadable")
    assert notice["message"].startswith("2026: is a link, which the daemon does not follow")
    status = station.status()
    assert (status.links_not_followed, status.files_skipped, status.files_unreadable) == (1, 0, 0)
    [stalled] = station.events("alert.data_stalled")
    assert "1 link, which the daemon does not follow (2026)" in stalled["message"]
    (station.radar / "2026").unlink()
    station.run()
    assert station.status().links_not_followed == 0
