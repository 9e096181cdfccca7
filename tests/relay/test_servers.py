"""A cluster, and each way of logging in."""

import json
import ssl

import pytest
import trustme

from tests.support.jetstream import PASSWORD, cluster, with_operator
from tests.support.metfiles import NOON, append, series
from tests.support.network import free_port
from tests.support.process import emdr20d
from tests.support.waiting import until


def test_each_node_of_three_is_killed_in_turn_and_nothing_is_lost(radar, relay, stack, tmp_path):
    nodes = list(map(stack, cluster(tmp_path)))
    for node in nodes:
        node.start()
    davis = radar("davis")
    relay(davis.replay, url=nodes[0].url)  # the others must be learnt
    until(lambda: nodes[0].count() == 4, 60)
    for number, node in enumerate(nodes):
        append(davis.file, *series(30, NOON + 6000 * number + 60, count=9))
        node.close()
        until(lambda n=number: nodes[n - 1].count() >= 304 + 300 * n, 90)
        node.start()
        until(lambda n=number: nodes[n].count() >= 304 + 300 * n, 60)
    assert [json.loads(m.data)["seq"] for m in nodes[0].messages()] == list(range(1, 905))


def test_the_first_of_a_list_may_be_down(server, radar, relay):
    relay(radar("davis").replay, url=f"nats://127.0.0.1:{free_port()},{server.url}")
    until(lambda: server.count() == 4)


@pytest.mark.parametrize(
    ("password", "typed"), [("p@s/s:,x", "p%40s%2Fs%3A%2Cx"), ("a%20", "a%20")]
)
def test_a_password_is_percent_encoded_or_as_it_stands(server, radar, relay, password, typed):
    server.options[-1] = server.login["password"] = password
    server.start()
    process = relay(radar("davis").replay, url=server.url.replace(PASSWORD, typed))
    until(lambda: server.count() == 4)
    assert not any(secret in process.err.read_text() for secret in (password, typed))


@pytest.mark.lowest
def test_a_credentials_file(server, radar, relay, tmp_path):
    credentials = with_operator(server, tmp_path)
    server.start()
    relay(radar("davis").replay, url=server.address, options=["--nats-creds", credentials])
    until(lambda: server.count() == 4)


@pytest.mark.lowest
def test_a_ca_and_a_client_certificate(server, radar, relay, tmp_path):
    authority, ca, both = trustme.CA(), tmp_path / "ca.pem", tmp_path / "both.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    server.options += ["--tlsverify", "--tlscacert", ca, "--tlscert", both, "--tlskey", both]
    server.login["tls"] = ssl.create_default_context(cafile=ca)
    server.login["tls"].load_cert_chain(both)
    server.start()
    davis = radar("davis")
    assert "certificate" in relay(davis.replay).await_log("NATS cannot be used")["reason"]
    relay(davis.replay, options=["--nats-ca", ca, "--nats-cert", both, "--nats-key", both])
    until(lambda: server.count() == 4)


@pytest.mark.parametrize("flag", ["--nats-creds", "--nats-ca", "--nats-cert"])
def test_a_wrong_file_is_refused_at_the_start(server, tmp_path, flag):
    (file := tmp_path / "notes").write_text(PASSWORD)
    result = emdr20d("relay", "--connect", "127.0.0.1:1", "--nats", server.url, flag, file)
    assert (result.returncode, str(file) in result.stderr) == (78, True)
    assert PASSWORD not in result.stderr
