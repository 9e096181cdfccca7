import json
import shutil

import pytest

from emdr20d.wire import keys
from tests.support import network
from tests.support.jetstream import PASSWORD
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.network import SLOW_DNS
from tests.support.process import emdr20d
from tests.support.waiting import until


@pytest.mark.lowest
@pytest.mark.check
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


@pytest.mark.slow
def test_killing_the_relay_the_server_or_a_link_loses_and_repeats_nothing(
    server, radar, relay, stack
):
    # So short a window that resuming must do the work, and the message id cannot hide a repeat.
    server.add_stream(duplicate_window=0.1)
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
    until(lambda: len(davis.events()) == 5005 <= server.count("OURS"))  # with daemon_restarted
    assert [json.loads(m.data)["seq"] for m in server.messages("OURS")] == list(range(1, 5006))
    assert all(PASSWORD not in process.err.read_text() for process in processes)


def test_a_silent_link_to_the_server_is_replaced(server, radar, relay, stack):
    davis, link = radar("davis"), stack(network.Proxy(server.url))
    process = relay(davis.replay, url=server.url.replace(f":{server.port}", f":{link.port}"))
    until(lambda: server.count() == 4)
    link.go_silent()
    append(davis.file, Acq(NOON + 60))
    assert process.await_log("NATS cannot be used")["reason"] == "it does not answer"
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


def test_stations_cloned_from_one_disk_are_both_stored_whole(server, radar, relay):
    first, clone = radar("first"), radar("clone", started=False)
    first.await_seq(4)
    first.process.stop()
    shutil.copytree(first.journal.parent, clone.journal.parent)
    for site, start in [(first, NOON + 60), (clone, NOON + 90)]:
        append(site.file, *series(10, start))
        site.start()
    assert first.status()["stream"] == clone.status()["stream"]
    relay(first.replay, clone.replay)
    until(lambda: server.count() == 88)
    for name, site in [("first", first), ("clone", clone)]:
        held = [json.loads(m.data) for m in server.messages() if f".{name}." in m.subject]
        assert held == site.events()


def test_a_journal_restored_while_the_relay_was_away_loses_nothing(server, radar, relay):
    davis = radar("davis")
    backup = davis.back_up()
    append(davis.radar / "lost.met", Acq(NOON + 60))
    process = relay(davis.replay)
    until(lambda: server.count() == 8)
    process.close()
    davis.close()
    (davis.radar / "lost.met").unlink()
    append(davis.file, *series(3, NOON + 120))
    davis.restore(backup)
    davis.await_seq(16)
    assert "restored" in relay(davis.replay).await_log("gap")["message"]
    wanted = {event["id"] for event in davis.events()}
    until(lambda: wanted <= {json.loads(m.data)["id"] for m in server.messages()})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"retention": "workqueue"}, "has workqueue retention"),
        ({"retention": "interest"}, "has interest retention"),
        ({"subjects": ["emdr20d.*.meteor.*"]}, "not all of emdr20d.davis.>"),
        ({"subjects": ["emdr20d.mohe.>"]}, "no JetStream stream holds emdr20d.davis.>"),
        ({"max_msg_size": 500}, "only 500 bytes"),
    ],
)
def test_a_stream_that_will_not_do_is_refused_with_the_cause(server, radar, settings, said):
    server.add_stream(**settings)
    result = emdr20d("relay", "--connect", radar("davis").replay, "--nats", server.url)
    assert (result.returncode, said in result.stderr, server.count("OURS")) == (78, True, 0)


def test_a_stream_for_each_site_is_resumed_like_one_for_all(server, radar, relay):
    sites = {name: radar(name) for name in ("one", "two")}
    for name in sites:
        server.add_stream(name, [f"emdr20d.{name}.>"], duplicate_window=0.1)
    for count in (4, 8):
        process = relay(*(site.replay for site in sites.values()))
        until(lambda n=count: [server.count(name) for name in sites] == [n, n])
        process.close()
        for site in sites.values():
            append(site.file, Acq(NOON + count))
    assert [json.loads(m.data)["seq"] for m in server.messages("two")] == list(range(1, 9))


def test_a_name_that_dns_does_not_answer_for_holds_up_no_other_site(server, radar, relay):
    port = radar("davis").replay.rpartition(":")[2]
    relay("never.invalid", f"localhost:{port}", program=SLOW_DNS)
    until(lambda: server.count() == 4)
