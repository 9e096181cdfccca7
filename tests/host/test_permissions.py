import grp
import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from emdr20d.daemon import sandbox
from emdr20d.host.permissions import shut_out

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")


@pytest.fixture
def file(monkeypatch):
    monkeypatch.setattr(sandbox, "USER", "nobody")
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (file := Path(name, "the radar's home/data/day.met")).parent.mkdir(parents=True)
        file.touch()
        for path in file, *file.parents[:3]:
            path.chmod(0o755)
        (file.parents[2] / "link").symlink_to(file.parent)
        yield file


def asked(path):
    with sandbox.as_the_service():
        return shut_out(str(path))


def test_what_is_open_or_missing_shuts_no_one_out(file):
    assert [asked(path) for path in (file, file.parent, file / "x", f"{file}x/y")] == [None] * 4


@pytest.mark.parametrize("by_link", [False, True])
@pytest.mark.parametrize(("level", "mode"), [(0, 0o200), (1, 0o311), (1, 0o644), (2, 0o600)])
def test_what_is_closed_is_named_and_the_command_opens_it(file, level, mode, by_link):
    closed = [file, *file.parents][level]
    folder = file.parents[2] / "link" if by_link else file.parent
    path = folder if level else folder / file.name
    closed.chmod(mode)
    what, command = asked(path).split("; as root, run: ")
    assert f" {closed} shuts out the user " in what
    subprocess.run(command, shell=True, check=True)
    assert asked(path) is None


@as_root
def test_a_group_is_advised_for_reading_but_not_for_passing_through(file):
    data, home = file.parents[:2]
    for folder in data, home:
        os.chown(folder, 1, 1)
        folder.chmod(0o750)
    assert ": chmod o+x " in asked(data)
    home.chmod(0o751)
    assert f": usermod --append --groups {grp.getgrgid(1).gr_name} nobody && " in asked(data)
    os.chown(data, 0, 0)
    assert ": chmod o+rx " in asked(data)
