"""`emdr20d run` as systemd and a technician meet it."""

import contextlib
import os
import pty
import re
import signal
import socket
import subprocess
import tomllib

import pytest
import zmq

from emdr20d import Subscriber
from tests.support import network
from tests.support.metfiles import Acq, append, series
from tests.support.process import EMDR20D, NEW_INTERPRETER, emdr20d
from tests.support.waiting import PATIENCE, until


def refusal(result):
    """The exit status and the one line that was said."""
    [line] = result.stderr.splitlines()
    return result.returncode, line


@pytest.mark.parametrize("command", [["run", "--config"], ["check-config"]])
def test_a_misspelt_key_is_one_sentence_and_status_78(service, command):
    service.configure(watch={"pattern": ["*.met"]})
    status, line = refusal(emdr20d(*command, service.config))
    assert (status, line.endswith("the nearest known key is watch.patterns")) == (78, True)


@pytest.mark.lowest
def test_check_config_prints_the_settings_in_force(service):
    settings = tomllib.loads(emdr20d("check-config", service.config).stdout)
    assert settings["watch"]["directory"] == str(service.radar)
    assert settings["alerts"]["data_stalled"] == {"enabled": True, "after_seconds": 600}


def test_a_second_daemon_says_who_has_the_state_or_the_ports(service):
    service.start()
    owner = f"already in use by process {service.process.pid}"
    status, line = refusal(emdr20d("run", "--config", service.config))
    assert (status, "state folder" in line, owner in line) == (1, True, True)
    other = service.folder / "other"
    status, line = refusal(emdr20d("run", "--config", service.config, "--state", other))
    assert (status, service.publish in line, owner in line) == (1, True, True)
    assert service.status()["active_alerts"] == []


def test_an_ipc_endpoint_is_not_taken_from_the_daemon_that_has_it(service):
    service.start({"cwd": service.folder}, zmq={"publish": "ipc://events"})
    result = emdr20d("run", "--config", service.config, "--state", "other", cwd=service.folder)
    assert "ipc://events (zmq.publish) is already in use" in refusal(result)[1]


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_pings_a_summary_and_stopping(service, abstract):
    name = f"@emdr20d-test-{os.getpid()}" if abstract else str(service.folder / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(PATIENCE)
        append(service.file, Acq(service.now, locked=False))
        service.start({"env": os.environ | {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "300000"}})
        assert manager.recv(999) == b"READY=1"
        summary = rb"STATUS=CRITICAL \(gps_unlocked\): GPS unlocked, last record [^;]* UTC"
        until(lambda: re.fullmatch(summary, manager.recv(999)))
        assert [manager.recv(999) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        service.process.popen.send_signal(signal.SIGINT)
        until(lambda: manager.recv(999) == b"STOPPING=1")
    assert service.process.popen.wait(PATIENCE) == 0


@pytest.mark.lowest
@pytest.mark.check
def test_logs_are_json_with_no_line_for_a_meteor_and_heartbeats_are_not_journalled(service):
    append(service.file, *series(100))
    service.start()
    service.await_seq(400)
    with network.listen(service.publish) as listener:
        [heartbeat] = network.receive(listener, "heartbeat")
    assert (heartbeat["seq"], heartbeat["last_seq"], heartbeat["gps_locked"]) == (None, 400, True)
    assert service.process.stop() == 0
    assert [entry["event"] for entry in service.process.logs()] == ["ready", "stopped"]
    assert (service.process.err.read_text().count("\n"), service.process.lines()) == (2, [])


@pytest.mark.lowest
def test_logs_are_readable_on_a_terminal(service):
    ours, theirs = pty.openpty()
    with subprocess.Popen([*EMDR20D, "run", "--config", service.config], stderr=theirs) as process:
        line = os.read(ours, 4096)
        process.terminate()
    assert (b"ready" in line, b'"event"' in line) == (True, False)
    os.close(ours)
    os.close(theirs)


@contextlib.contextmanager
def stalled_clients(service):
    """A SUB socket and a DEALER, neither of which reads."""
    tight = {"rcvhwm": 1, "rcvbuf": 4096}
    with (
        network.listen(service.publish, **tight),
        network.connect(zmq.DEALER, service.replay, **tight) as dealer,
    ):
        yield dealer


def test_a_stalled_subscriber_holds_up_no_one_and_memory_is_bounded(service):
    service.start(NEW_INTERPRETER)
    append(service.folder / "backlog.met", *series(2000, count=100))
    with stalled_clients(service) as dealer, Subscriber(service.replay) as healthy:
        (service.folder / "backlog.met").rename(service.file)
        for seq in range(1, 202_001):
            assert f'"seq":{seq},'.encode() in healthy.get_raw(PATIENCE)[1]
            if seq % 1000 == 0:
                dealer.send_json({"op": "read", "after": 0})
        assert service.process.mebibytes() < 200
        assert service.process.stop() == 0


def test_sigterm_does_not_wait_for_a_backlog_or_a_stalled_subscriber(service):
    service.start()
    append(service.folder / "backlog.met", *series(2000, count=100))
    with stalled_clients(service):
        (service.folder / "backlog.met").rename(service.file)
        service.await_seq(20_000)
        assert service.process.stop() == 0
    assert len(service.events("acquisition")) < 2000
