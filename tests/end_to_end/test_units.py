import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.metfiles import NOON, PROJECT, Acq, append
from tests.support.process import EMDR20D, Process
from tests.support.waiting import PATIENCE

pytestmark = pytest.mark.skipif(
    not (shutil.which("systemd-analyze") and shutil.which("strace")),
    reason="systemd or strace is not installed",
)
UNITS = sorted(PROJECT.glob("systemd/*.service"))


def analyze(*arguments):
    result = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result
    return result.stdout


def expanded(names):
    groups = [name for name in names if name.startswith("@")]
    inner = re.findall(r"(?m)^    ([@\w-]+)$", analyze("syscall-filter", *groups)) if groups else []
    return set(names) | (expanded(inner) if inner else set())


def allowed_calls(unit):
    allowed = set()
    for denies, names in re.findall(r"(?m)^SystemCallFilter=(~?)(.*)", unit.read_text()):
        allowed = allowed - expanded(names.split()) if denies else allowed | expanded(names.split())
    return allowed


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_is_valid_and_confined(unit):
    analyze("verify", "--recursive-errors=no", unit)
    report = analyze("security", "--offline=true", unit)
    assert float(re.search(r"level for .*: ([\d.]+)", report)[1]) <= 2


def test_the_units_allow_every_system_call_that_the_daemon_makes(service):
    """A unit can be valid and well confined, and still kill the daemon as it starts."""
    trace = service.folder / "trace"
    command = ["strace", "-f", "-o", trace, *EMDR20D, "run", "--config", service.config]
    service.configure(http={"listen": "127.0.0.1:0"})
    append(service.file, Acq(NOON))
    with contextlib.closing(Process(service.folder, command)) as strace:
        strace.await_log("ready")
        daemon = int(Path(f"/proc/{strace.pid}/task/{strace.pid}/children").read_text())
        try:
            service.await_seq(4)
        finally:
            os.kill(daemon, signal.SIGTERM)
        assert strace.popen.wait(PATIENCE) == 0
    made = set(re.findall(r"(?m)^\d+ +(\w+)\(", trace.read_text()))
    assert "inotify_add_watch" in made
    harmless = {"fchown", "mbind"}  # SQLite's, as root alone; OpenBLAS's, which ignores a refusal
    for unit in UNITS:
        assert made - allowed_calls(unit) <= harmless
