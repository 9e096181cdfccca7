"""A cluster, and each way of logging in."""

import json
import os
import ssl
import subprocess

import pytest
import trustme

from tests.support.jetstream import PASSWORD, cluster, with_operator
from tests.support.metfiles import NOON, append, series
from tests.support.network import Proxy, free_port
from tests.support.process import emdr20d
from tests.support.waiting import until


@pytest.mark.slow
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


def with_certificate(server, folder, more=""):
    """Give the server a certificate from a CA as OpenSSL makes it by default. Returns the CA's."""
    (folder / "ext").write_text("subjectAltName=IP:127.0.0.1")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {new_key} -subj /CN=ours -keyout ca.key -out ca.pem",
        f"req {new_key} -subj /CN=nats -keyout nats.key -out nats.csr",
        "x509 -req -in nats.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile ext -out nats.pem",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    files = f'cert_file: "{folder}/nats.pem", key_file: "{folder}/nats.key"'
    (config := folder / "nats.conf").write_text(f"tls {{{files}}}\n{more}")
    server.options += ["-c", config]
    server.start()
    return folder / "ca.pem"


def test_a_ca_that_did_not_sign_the_server_is_named_as_the_cause(server, radar, relay, tmp_path):
    with_certificate(server, tmp_path)
    trustme.CA().cert_pem.write_to_path(other := tmp_path / "other.pem")
    process = relay(radar("davis").replay, options=["--nats-ca", other])
    reason = process.await_log("NATS cannot be used")["reason"]
    assert ("--nats-ca" in reason, "issuer" in reason) == (True, True)


@pytest.mark.lowest
@pytest.mark.parametrize("offers_tls", [True, False])
def test_nothing_goes_in_clear_where_the_server_would_allow_it(
    server, radar, relay, stack, tmp_path, offers_tls
):
    options = (
        ["--nats-ca", with_certificate(server, tmp_path, "allow_non_tls: true")]
        if offers_tls
        else []
    )
    link = stack(Proxy(server.url))
    url = f"tls://relay:{PASSWORD}@127.0.0.1:{link.port}"
    process = relay(radar("davis").replay, url=url, options=options)
    if offers_tls:
        until(lambda: server.count() == 4)
    else:
        assert "does not offer TLS" in process.await_log("NATS cannot be used")["reason"]
    seen = b"".join(link.packets)
    assert (b"INFO" in seen, PASSWORD.encode() in seen, b"davis" in seen) == (True, False, False)


def test_tls_is_refused_with_a_nats_py_that_would_fall_back_from_it(tmp_path):
    (installed := tmp_path / "nats_py-2.16.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: nats-py\nVersion: 2.16.0\n")
    arguments = "relay", "--connect", "127.0.0.1:1", "--nats", "tls://127.0.0.1:1"
    result = emdr20d(*arguments, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (result.returncode, "needs nats-py 2.17" in result.stderr) == (78, True)
