"""A change of settings is safe, and is not said to be in force before it is."""

import contextlib
import json
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from emdr20d import Subscriber
from tests.support import network
from tests.support.centre import CentreService
from tests.support.metfiles import Acq, append, meteors_of, stored
from tests.support.network import free_endpoint, with_curve
from tests.support.process import Process, emdr20d
from tests.support.recipients import SECRET, Webhook
from tests.support.waiting import PATIENCE, until

DIFFERS = "differs from the settings in force, in notify.urls"


@pytest.fixture
def hooks():
    with contextlib.closing(Webhook()) as old, contextlib.closing(Webhook()) as new:
        yield old, new


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as other:
        yield f"127.0.0.1:{other.getsockname()[1]}"


def healthy(service, **tables):
    append(service.file, Acq(service.now - 100))
    service.start(**tables)
    until(lambda: service.status()["receiving"])


def reload(service):
    return emdr20d("reload", "--config", service.config)


@pytest.mark.check
def test_a_changed_recipient_is_said_to_differ_until_a_reload_puts_it_in_force(service, hooks):
    old, new = hooks
    healthy(service, notify={"urls": [old.url]})
    service.config.write_text(f"# a comment\n{service.config.read_text()}")
    assert service.status()["health"] == "ok"
    service.configure(notify={"urls": [new.url]})
    status = emdr20d("status", "--connect", service.replay)
    assert (status.returncode, DIFFERS in status.stdout) == (1, True)
    for command in "check-config", "test-alert":
        assert DIFFERS in emdr20d(command, "--config", service.config).stderr

    assert reload(service).returncode == 0
    assert service.status()["health"] == "ok"
    assert DIFFERS not in emdr20d("check-config", service.config).stderr
    append(service.file, Acq(service.now, locked=False))
    until(lambda: new.titles("gps_unlocked"))
    assert (old.notifications, service.events("notice.")) == ([], [])
    history = emdr20d("history", "--connect", service.replay, "--json").stdout
    entries = [json.loads(line) for line in history.splitlines()]
    assert [e["message"] for e in entries if e["kind"] in ("settings", "restart")] == [
        "changed notify.urls"
    ]
    assert SECRET not in (service.journal.parent / "running.json").read_text()


def test_no_subscriber_and_no_alert_loses_anything_in_a_reload(service, hooks):
    hook, parts = hooks[0], [Acq(service.now - 90 + n, locked=False) for n in range(60)]
    healthy(service, notify={"urls": [hook.url]})
    with (
        network.listen(service.publish) as plain,
        Subscriber(service.replay, ["meteor."]) as events,
    ):
        listening = ThreadPoolExecutor(1).submit(network.receive, plain, "meteor.", 180)
        for number, part in enumerate(parts):
            append(service.file, part)
            if number % 20 == 10:
                until(hook.titles)
                done = len(service.process.logs("reloaded"))
                os.kill(service.process.pid, signal.SIGHUP)
                until(lambda done=done: len(service.process.logs("reloaded")) > done)
        assert stored(listening.result(PATIENCE)) == meteors_of(parts)
        powers = [events.get(PATIENCE).power for _ in range(180)]
        assert powers == [meteor["power"] for meteor in meteors_of(parts)]
    assert hook.titles() == ["[davis] gps_unlocked raised (critical)"]
    assert service.alerts() == ["gps_unlocked raised"]


def test_bad_settings_fail_the_reload_with_their_cause_and_stop_nothing(service):
    healthy(service)
    service.configure(notify={"url": []})
    result = reload(service)
    assert (result.returncode, "unknown key notify.url" in result.stderr) == (78, True)
    os.kill(service.process.pid, signal.SIGHUP)
    assert "unknown key notify.url" in service.process.await_log("reload failed")["reason"]
    assert "the next start would fail" in service.status()["summary"]
    assert len(service.process.logs("ready")) == 1


@pytest.mark.parametrize("key", ["publish", "replay", "listen", "address", "journal", "urls"])
def test_settings_that_cannot_be_used_give_way_to_the_old_ones(service, taken, key):
    healthy(service)
    tables, cause = {
        "publish": ({"zmq": {"publish": f"tcp://{taken}"}}, "is already in use"),
        "replay": ({"zmq": {"replay": f"tcp://{taken}"}}, "is already in use"),
        "listen": ({"http": {"listen": taken}}, "is already in use"),
        "address": ({"zmq": {"replay": "tcp://no-such-device:5557"}}, "has no such address"),
        "journal": ({"journal": {"directory": "elsewhere"}}, "cannot move the state"),
        "urls": ({"notify": {"urls": ["nonsense"]}}, "Apprise understands"),
    }[key]
    service.configure(**tables)
    result = emdr20d("reload", "--config", service.config, "--state", service.journal.parent)
    assert (result.returncode, "the old settings stay in force" in result.stderr) == (1, True)
    assert cause in result.stderr
    append(service.file, Acq(service.now))
    until(lambda: len(service.meteors()) == 6)
    assert "differs from the settings in force" in service.status()["summary"]
    assert (service.events("notice."), service.process.stop()) == ([], 0)


def test_a_reload_with_nothing_running_says_so(service):
    healthy(service)
    service.close()
    result = reload(service)
    assert (result.returncode, "nothing is running with" in result.stderr) == (1, True)


def test_a_page_whose_port_is_in_use_stops_no_alert_and_comes_when_it_is_free(service, hooks):
    with socket.create_server(("127.0.0.1", 0)) as other:
        listen = f"127.0.0.1:{other.getsockname()[1]}"
        healthy(service, http={"listen": listen}, notify={"urls": [hooks[0].url]})
        assert "(http.listen) is already in use" in service.status()["summary"]
        append(service.file, Acq(service.now, locked=False))
        until(hooks[0].titles)
    assert f"http://{listen}/" in service.process.await_log("listening")["addresses"]


def test_the_centre_is_reloaded_and_repeats_nothing(tmp_path, hooks, taken):
    with contextlib.closing(CentreService(tmp_path)) as centre:
        sites = {"davis": free_endpoint()}
        centre.start(sites, notify={"urls": [hooks[0].url]})
        until(lambda: centre.process.logs("notification sent"))
        centre.configure(sites | {"mohe": free_endpoint()})
        until(lambda: "in sites.mohe.connect" in centre.get("healthz")[1])
        assert emdr20d("reload", "--sites", centre.file).returncode == 0
        until(lambda: hooks[0].titles("mohe"))
        centre.configure(http={"listen": taken})
        assert "is already in use" in emdr20d("reload", "--sites", centre.file).stderr
        centre.file.write_text(centre.file.read_text().replace('"state"', '"elsewhere"'))
        os.kill(centre.process.pid, signal.SIGHUP)
        until(lambda: len(centre.process.logs("reload failed")) == 2)
        assert "cannot move the state" in centre.process.logs("reload failed")[1]["reason"]
        assert (list(centre.rows()), len(hooks[0].titles())) == (["davis", "mohe"], 2)
        assert centre.process.stop() == 0


def on_the_radars_pc(service, *words):
    """Run a command for which the service's file and state are the installed ones."""
    code = "import pathlib, sys; from emdr20d.config import reader; from emdr20d.cli import main\n"
    code += "reader.INSTALLED = pathlib.Path(sys.argv.pop(1))\n"
    code += "reader.INSTALLED_STATE = sys.argv.pop(1); main()"
    command = [sys.executable, "-c", code, service.config, service.journal.parent, *words]
    with contextlib.closing(Process(service.folder, command)) as job:
        return job.popen.wait(PATIENCE), job.out.read_text()


def test_status_finds_the_daemon_whatever_has_been_written_in_its_file_since(service):
    with_curve(service)
    append(service.file, Acq(service.now))
    service.start()
    until(lambda: on_the_radars_pc(service, "status")[0] == 0)
    service.configure(zmq={"replay": free_endpoint()})
    exit_status, said = on_the_radars_pc(service, "status")
    assert (exit_status, "differs from the settings in force, in zmq.replay" in said) == (1, True)
    service.config.write_text("oops")
    exit_status, said = on_the_radars_pc(service, "status")
    assert (exit_status, "line 1: this is not valid TOML" in said) == (1, True)


def test_commands_on_the_radars_pc_need_no_option_even_with_curve(service):
    with_curve(service)
    append(service.file, Acq(service.now))
    service.start()
    until(service.meteors)
    for words, said in [
        (["status"], "GPS locked"),
        (["report"], ",3,3"),
        (["subscribe", "--from", "oldest", "--to", "end"], "meteor.ok"),
    ]:
        exit_status, output = on_the_radars_pc(service, *words)
        assert (exit_status, said in output) == (0, True)
