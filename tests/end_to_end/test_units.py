import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from deploy.units import fitted
from tests.support.jetstream import NatsServer
from tests.support.metfiles import NOON, PROJECT, Acq, append
from tests.support.process import EMDR20D, Process
from tests.support.waiting import PATIENCE, until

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


# Those of the units' options that systemd 219 has.
IN_219 = """
After BlockIOWeight CapabilityBoundingSet CPUShares Description Environment EnvironmentFile
ExecReload ExecStart Group IOSchedulingClass IOSchedulingPriority LimitNOFILE MemoryLimit Nice
NoNewPrivileges OOMScoreAdjust PrivateDevices PrivateTmp ProtectHome ProtectSystem
ReadOnlyDirectories Restart RestartPreventExitStatus RestartSec RestrictAddressFamilies
StartLimitInterval SyslogIdentifier SystemCallArchitectures TimeoutStartSec TimeoutStopSec Type
UMask User WantedBy WatchdogSec
"""


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_for_the_oldest_systemd_has_only_what_that_knows(unit):
    """So an option that is added to a unit needs its row in deploy/units.py."""
    text, lost = fitted(unit.read_text(), 219)
    assert set(re.findall(r"(?m)^(\w+)=", text)) <= set(IN_219.split())
    assert "ProtectSystem=full\n" in text
    assert "the filter on system calls" in lost
    assert fitted(unit.read_text(), 247) == (unit.read_text(), [])


@pytest.mark.parametrize("systemd", range(219, 248))
def test_on_each_systemd_the_daemon_finds_its_folder_and_may_write_there(systemd):
    text, _ = fitted((PROJECT / "systemd/emdr20d.service").read_text(), systemd)
    assert ("\nEnvironment=STATE_DIRECTORY=/var/lib/emdr20d\n" in text) == (systemd < 240)
    assert ("\nStateDirectory=emdr20d\n" in text) == (systemd >= 235)
    assert ("\nReadWritePaths=/var/lib/emdr20d\n" in text) == (232 <= systemd < 235)
    assert ("\nProtectSystem=strict\n" in text) == (systemd >= 232)
    assert ("\nSystemCallFilter=" in text) == (systemd >= 239)


@pytest.mark.parametrize("systemd", range(219, 248))
def test_on_each_systemd_the_centre_may_write_an_archive_and_not_a_stations_journal(systemd):
    text, _ = fitted((PROJECT / "systemd/emdr20d-centre.service").read_text(), systemd)
    assert re.findall(r"(?m)^ProtectSystem=(.*)", text) == ["full"]
    assert set(re.findall(r"(?m)^(?:Environment|ReadWritePaths)=.*?(/.*)", text)) == (
        {"/var/lib/emdr20d-centre"} if systemd < 240 else set()
    )
    option = "ReadOnlyPaths" if systemd >= 231 else "ReadOnlyDirectories"
    assert f"\n{option}=-/var/lib/emdr20d\n" in text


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


def test_the_centres_unit_allows_every_system_call_of_its_archive_and_relay(service):
    trace, sites = service.folder / "trace", service.folder / "sites.toml"
    command = ["strace", "-f", "-o", trace, *EMDR20D, "centre", "--sites", sites]
    append(service.file, Acq(service.now))
    service.start()
    with contextlib.closing(NatsServer(service.folder)) as server:
        server.start()
        sites.write_text(
            f'state_directory = "centre"\nsites.davis.connect = "{service.replay}"\n'
            f'http.listen = "127.0.0.1:0"\nnats.url = "{server.url}"\narchive.directory = "network"'
        )
        with contextlib.closing(Process(service.folder, command)) as strace:
            children = Path(f"/proc/{strace.pid}/task/{strace.pid}/children")
            try:
                until(lambda: strace.logs("ready"), 3 * PATIENCE)
                until(lambda: list(service.folder.glob("network/davis/hours/*.csv")), 3 * PATIENCE)
                until(server.count)
            finally:
                os.kill(int(children.read_text()), signal.SIGTERM)
            assert strace.popen.wait(PATIENCE) == 0
    assert list(service.folder.glob("network/davis/meteors/*.parquet"))
    made = set(re.findall(r"(?m)^\d+ +(\w+)\(", trace.read_text()))
    assert made - allowed_calls(PROJECT / "systemd/emdr20d-centre.service") <= {"mbind"}
