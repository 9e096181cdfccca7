"""No Windows is at hand, so the laptop's part is run with what only Unix has taken away."""

import subprocess
import sys

import pytest

from tests.support.metfiles import NOON, append, windy

WITHOUT = """
import fcntl, os, select, sys
import asyncio, subprocess  # the standard library chooses by platform, and not by what it finds
real_fsync, flags_of = os.fsync, lambda file, ask=fcntl.fcntl, what=fcntl.F_GETFL: ask(file, what)
def fsync(file):
    assert flags_of(file) & os.O_ACCMODE != os.O_RDONLY
    real_fsync(file)
os.fsync = fsync
for name in ("fcntl", "grp", "pwd", "resource", "termios"):
    sys.modules[name] = None
del select.poll, os.pread, os.pwrite, os.O_NONBLOCK, os.O_DIRECTORY, os.statvfs, os.fchmod
"""


@pytest.fixture
def run(tmp_path):
    def run(*arguments, code="from emdr20d.cli import main; main()"):
        command = [sys.executable, "-c", WITHOUT + code, *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


def test_the_client_and_the_file_commands_work(service, run):
    append(service.file, *windy(NOON))
    service.start()
    service.await_seq(16)
    connect = "--connect", service.replay
    for arguments in [
        ["--help"],
        ["keygen", "laptop"],
        ["simulate", "made", "--hours", 0.1, "--speed", 0],
        ["inspect", "radar"],
        ["export", "radar", "-o", "out.nc"],
        ["export", *connect, "-o", "out.csv.gz"],
        ["winds", "radar", "-o", "winds.csv"],
        ["subscribe", *connect, "--from", "oldest", "--to", "end", "--cursor", "cursor"],
    ]:
        assert run(*arguments).returncode == 0, arguments
    assert "davis" in run("status", *connect).stdout
    assert run(code="import emdr20d; print(len(emdr20d.read('radar').to_pandas()))").stdout == "8\n"


def test_the_daemon_says_that_it_needs_linux(run):
    assert "runs only on Linux" in run("run", "--watch", ".").stderr
