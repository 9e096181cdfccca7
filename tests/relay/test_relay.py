import contextlib
import json
import shutil

import pytest

from emdr20d.wire import keys
from tests.support import network
from tests.support.jetstream import PASSWORD, NatsServer
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.process import EMDR20D, Process, Service, emdr20d
from tests.support.waiting import until


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def server(tmp_path, stack):
    server = stack(NatsServer(tmp_path))
    server.start()
    return server


@pytest.fixture
def radar(tmp_path, stack):
    def radar(name, started=True):
        service = stack(Service(tmp_path / str(len(list(tmp_path.iterdir())))))
        service.configure(site={"name": name})
        append(service.file, Acq(NOON))
        if started:
            service.start()
        return service

    return radar


@pytest.fixture
def relay(tmp_path, stack, server):
    def relay(*endpoints, url=server.url, options=()):
        connects = [word for endpoint in endpoints for word in ("--connect", endpoint)]
        return stack(Process(tmp_path, [*EMDR20D, "relay", *connects, "--nats", url, *options]))

    return relay


@pytest.mark.lowest
def test_each_event_arrives_unchanged_under_a_safe_subject(server, radar, relay):
    davis, odd = radar("davis"), radar("Río *.> Grande")
    process = relay(davis.replay, odd.replay)
    until(lambda: server.count() == 8)
    for site, token in [(davis, "davis"), (odd, "Río_____Grande")]:
        head, frames = network.ask(site.replay, {"op": "read", "after": 0})
        held = [m for m in server.messages() if m.subject.startswith(f"emdr20d.{token}.")]
        assert [m.subject for m in held] == [f"emdr20d.{token}.{t.decode()}" for t in frames[::2]]
        assert [m.data for m in held] == frames[1::2]
        assert held[1].headers["Nats-Msg-Id"] == f"{head['stream']}:2"
    assert process.stop() == 0


def test_killing_the_relay_the_server_or_a_link_loses_and_repeats_nothing(
    server, radar, relay, stack
):
    # So short a window that resuming must do the work, and the message id cannot hide a repeat.
    settings = {"name": "OURS", "subjects": ["emdr20d.>"], "duplicate_window": 0.1}
    server.use(lambda jetstream: jetstream.add_stream(**settings))
    davis = radar("davis")
    to_radar, to_server = stack(network.Proxy(davis.replay)), stack(network.Proxy(server.url))
    url = server.url.replace(f":{server.port}", f":{to_server.port}")
    processes = [relay(to_radar.endpoint, url=url)]

    def kill_relay():
        processes[-1].close()
        processes.append(relay(to_radar.endpoint, url=url))

    for round_, fault in enumerate(
        [kill_relay, server.start, to_radar.cut, to_server.cut, davis.start]
    ):
        append(davis.file, *series(100, NOON + 6000 * round_ + 60, count=9))
        until(lambda n=round_: server.count("OURS") > 1000 * n + 50)
        fault()
    until(lambda: server.count("OURS") >= 5004)
    assert [json.loads(m.data)["seq"] for m in server.messages("OURS")] == list(range(1, 5005))
    assert all(PASSWORD not in process.err.read_text() for process in processes)


def test_a_silent_link_to_the_server_is_replaced(server, radar, relay, stack):
    davis, link = radar("davis"), stack(network.Proxy(server.url))
    process = relay(davis.replay, url=server.url.replace(f":{server.port}", f":{link.port}"))
    until(lambda: server.count() == 4)
    link.go_silent()
    append(davis.file, Acq(NOON + 60))
    assert process.await_log("NATS cannot be used")["reason"] == "nats: timeout"
    until(lambda: server.count() == 8)


def test_a_site_that_is_down_is_logged_and_holds_up_no_other(server, radar, relay):
    down, up = radar("down", started=False), radar("up")
    process = relay(down.replay, up.replay)
    until(lambda: server.count() == 4)
    assert process.await_log("site is not being relayed")["endpoint"] == down.replay
    down.start()
    until(lambda: server.count() == 8)


def test_a_server_that_is_down_at_first_is_waited_for(server, radar, relay):
    server.close()
    process = relay(radar("davis").replay)
    process.await_log("NATS cannot be used")
    server.start()
    until(lambda: server.count() == 4)
    assert PASSWORD not in process.err.read_text()


def test_a_new_journal_is_relayed_from_its_start(server, radar, relay):
    davis = radar("davis")
    process = relay(davis.replay)
    until(lambda: server.count() == 4)
    davis.close()
    shutil.rmtree(davis.journal.parent)
    davis.start()
    until(lambda: server.count() == 8)
    assert "new journal" in process.await_log("gap")["message"]


def test_two_daemons_of_one_name_are_refused(server, radar):
    first, second = radar("two words"), radar("two.words")
    result = emdr20d("relay", "--connect", first.replay, second.replay, "--nats", server.url)
    assert (result.returncode, server.count()) == (78, 0)
    assert "share the site name" in result.stderr


def test_a_latecomer_with_a_taken_name_is_refused_and_the_rest_goes_on(server, radar, relay):
    first, late = radar("davis"), radar("davis", started=False)
    process = relay(first.replay, late.replay)
    until(lambda: server.count() == 4)
    late.start()
    until(lambda: "share the site name" in process.err.read_text())
    append(first.file, Acq(NOON + 60))
    until(lambda: server.count() == 8)
    assert {json.loads(m.data)["stream"] for m in server.messages()} == {first.status()["stream"]}


def test_each_site_may_have_a_key_of_its_own(server, radar, relay, tmp_path):
    (allowed := tmp_path / "allowed").mkdir()
    options = ["--key", keys.generate(allowed / "centre")[1]]
    sites = [radar(name, started=False) for name in ("one", "two")]
    for site in sites:
        public, secret = keys.generate(site.folder / "radar")
        site.start(zmq={"secret_key_file": str(secret), "allowed_keys_directory": str(allowed)})
        options += ["--server-key", public]
    relay(*(site.replay for site in sites), options=options)
    until(lambda: server.count() == 8)
