"""A fault at the centre is named, holds up only what it must, and costs a radar's link nothing."""

import json

import pytest

from tests.support.jetstream import with_permissions
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.network import Proxy, as_flags, with_curve
from tests.support.waiting import until


def refusals(server):
    """How many messages the server has turned down for want of a permission."""
    return server.log().count("Publish Violation")


def times_sent(link, subject):
    return b"".join(link.packets).count(f"PUB {subject} ".encode())


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"max_bytes": 1 << 20}, "at its max_bytes it deletes the oldest events"),
        ({"max_msgs": 1000}, "at its max_msgs it deletes the oldest events"),
        ({"max_bytes": 1 << 20, "discard": "new"}, "at its max_bytes it takes no more events"),
        ({"max_msgs_per_subject": 1000}, "at its max_msgs_per_subject it deletes the oldest"),
        ({"max_age": 3600}, "its whole journal will be relayed again"),
        ({"storage": "memory"}, "it is kept in memory"),
    ],
)
def test_a_stream_that_forgets_is_warned_of(server, radar, relay, limit, words):
    server.add_stream(**limit)
    process = relay(radar("davis").replay)
    assert words in process.await_log("the stream has a weakness")["reason"]


def test_a_full_stream_is_waited_out_with_each_event_fetched_once(server, radar, relay, stack):
    server.add_stream(max_msgs=6, discard="new")
    davis = radar("davis")
    append(davis.file, *series(20, NOON + 60))
    davis.await_seq(84)
    to_radar, to_server = stack(Proxy(davis.replay)), stack(Proxy(server.url))
    process = relay(
        to_radar.endpoint, url=server.url.replace(f":{server.port}", f":{to_server.port}")
    )
    reason = process.await_log("site is not being relayed")["reason"]
    assert reason == "JetStream refuses: maximum messages exceeded"

    spent, tries = sum(to_radar.sizes), times_sent(to_server, "emdr20d.davis.meteor.ok")
    to_server.cut()
    until(lambda: times_sent(to_server, "emdr20d.davis.meteor.ok") >= tries + 2)
    assert (sum(to_radar.sizes), len(process.logs("connected"))) == (spent, 2)

    server.change_stream(max_msgs=-1)
    process.await_log("relaying again")
    until(lambda: server.count("OURS") == 84)
    assert [json.loads(m.data) for m in server.messages("OURS")] == davis.events()
    assert to_radar.connections == 1


def test_events_that_the_server_lost_meanwhile_are_fetched_again(server, radar, relay):
    davis = radar("davis")
    relay(davis.replay)
    until(lambda: server.count() == 4)
    server.use(lambda jetstream: jetstream.purge_stream("EMDR20D"))
    server.start()
    until(lambda: server.count() == 4)


@pytest.mark.lowest
@pytest.mark.parametrize("forbidden", ["emdr20d.Mohe.>", "$JS.API.STREAM.INFO.Mohe"])
def test_a_forbidden_subject_is_named_and_holds_up_no_other_site(
    server, radar, relay, stack, tmp_path, forbidden
):
    with_permissions(server, tmp_path, publish={"deny": [forbidden]})
    server.start()
    for name in ("davis", "Mohe"):
        server.add_stream(name, [f"emdr20d.{name}.>"])
    davis, to_mohe = radar("davis"), stack(Proxy(radar("Mohe").replay))
    process = relay(davis.replay, to_mohe.endpoint)
    entry = process.await_log("site is not being relayed")
    assert entry["endpoint"] == to_mohe.endpoint
    assert f"no permission to publish to {forbidden.rstrip('>')}" in entry["reason"]

    spent, before = sum(to_mohe.sizes), refusals(server)
    append(davis.file, Acq(NOON + 60))
    until(lambda: server.count("davis") == 8 and refusals(server) > before)
    assert (sum(to_mohe.sizes), process.logs("NATS cannot be used")) == (spent, [])

    with_permissions(server, tmp_path)
    server.start()
    until(lambda: server.count("Mohe") == 4)


@pytest.mark.parametrize(
    ("permissions", "said"),
    [
        ({"subscribe": {"deny": ["_INBOX.>"]}}, "subscribe to _INBOX.>"),
        ({"publish": {"allow": ["emdr20d.>"]}}, "publish to $JS.API.STREAM.NAMES"),
    ],
)
def test_a_permission_that_all_sites_lack_is_named(
    server, radar, relay, tmp_path, permissions, said
):
    with_permissions(server, tmp_path, **permissions)
    server.start()
    process = relay(radar("davis").replay)
    until(lambda: f"no permission to {said}" in process.err.read_text())
    assert "does not answer" not in process.err.read_text()


def test_the_permissions_in_the_manual_are_enough(server, radar, relay, tmp_path):
    calls = "NAMES", "INFO.*", "MSG.GET.*", "CREATE.*"
    publish = {"allow": ["emdr20d.>", *(f"$JS.API.STREAM.{call}" for call in calls)]}
    with_permissions(server, tmp_path, publish=publish, subscribe={"allow": ["_INBOX.>"]})
    server.start()
    relay(radar("davis").replay)
    until(lambda: server.count() == 4)


def test_a_site_that_is_renamed_while_it_is_held_up_goes_on(server, radar, relay, tmp_path):
    with_permissions(server, tmp_path, publish={"deny": ["emdr20d.radar.>"]})
    server.start()
    site = radar("radar")
    relay(site.replay).await_log("site is not being relayed")
    site.start(site={"name": "davis"})
    until(lambda: server.count() == 5)  # with daemon_restarted
    assert {message.subject.split(".")[1] for message in server.messages()} == {"davis"}


def test_a_site_on_a_slow_link_is_relayed_at_the_first_try(server, radar, relay, stack):
    davis = radar("davis", started=False)
    keys = with_curve(davis)
    davis.start()
    link = stack(Proxy(davis.replay, 64_000, 0.7))
    process = relay(link.endpoint, options=as_flags(keys))
    until(lambda: server.count() == 4)
    assert (link.connections, process.logs("site is not being relayed")) == (1, [])


def test_sigterm_is_not_lost_amid_a_backlog(server, radar, relay):
    davis = radar("davis")
    append(davis.file, *series(300, NOON + 60, count=49))
    for _ in range(4):
        before, process = server.count(), relay(davis.replay)
        until(lambda n=before: server.count() > n + 50)
        assert process.stop() == 0
