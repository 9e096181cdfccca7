"""The bundle in place, in a root that has only glibc 2.17 and a shell."""

import contextlib
import json
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import netCDF4
import pytest
import trustme
from aiosmtpd.controller import Controller

from tests.support.jetstream import NatsServer
from tests.support.metfiles import Acq, append, meteors_of, stored
from tests.support.network import free_endpoint, free_port
from tests.support.process import Process
from tests.support.waiting import until
from tests.systems.container import SYSTEMS
from tests.systems.pc import unpack_bundle

AUTHORITY = trustme.CA()
DEBIANS = "etc/ssl/certs/ca-certificates.crt"
RED_HATS = "etc/pki/tls/certs/ca-bundle.crt"
FEDORAS = "etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem"
BUNDLES = "bundle/lib/*/site-packages/certifi/cacert.pem"

_ENTER = """
mount --rbind /dev "$0/dev" && mount --rbind /proc "$0/proc"
exec env -i "$(command -v chroot)" "$0" /bundle/bin/emdr20d "$@"
"""


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    subprocess.run(["tar", "-C", root, "-xf", SYSTEMS / "glibc-2.17.tar"], check=True)
    assert (root / "lib64/libc-2.17.so").exists()
    unpack_bundle(root / "bundle")
    for folder in "dev", "proc", "tmp":
        (root / folder).mkdir()
    append(root / "radar/today.met", Acq(int(time.time())))
    return root


@pytest.fixture
def trust(root):
    """A function that adds the test's authority to a file, until the test ends."""
    with contextlib.ExitStack() as back:

        def trust(pattern):
            file = next(root.glob(pattern), root / pattern)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()
            back.callback(file.write_bytes, file.read_bytes())
            AUTHORITY.cert_pem.write_to_path(file, append=True)

        yield trust


@pytest.fixture(scope="module")
def daemon(root):
    """Its replay endpoint."""
    replay = free_endpoint()
    (root / "daemon.toml").write_text(f"zmq.publish = '{free_endpoint()}'\nzmq.replay = '{replay}'")
    command = inside(root, "run --config /daemon.toml --watch /radar --state /state")
    with contextlib.closing(Process(root, command)) as process:
        process.await_log("ready")
        yield replay


def inside(root, arguments):
    return ["unshare", "--mount", "sh", "-ec", _ENTER, root, *arguments.split()]


def run(root, arguments):
    return subprocess.run(inside(root, arguments), capture_output=True, text=True, timeout=120)


def test_the_daemon_publishes_to_a_subscriber(root, daemon):
    append(root / "radar/today.met", acquisition := Acq(int(time.time()) + 1))
    result = run(
        root, f"subscribe --connect {daemon} --json --from oldest --topic meteor --count 6"
    )
    assert stored(map(json.loads, result.stdout.splitlines()))[3:] == meteors_of([acquisition])


def test_it_writes_netcdf_and_says_where_to_make_parquet(root):
    assert run(root, "export /radar --output /meteors.nc").returncode == 0
    with netCDF4.Dataset(root / "meteors.nc") as dataset:
        assert list(dataset["zenith_deg"][:3]) == [30] * 3
    assert "the bundle lacks it" in run(root, "export /radar --output /meteors.parquet").stderr


def test_all_that_it_holds_has_a_licence(root):
    folders = {each.name.rpartition("-")[0]: each for each in root.glob("bundle/licences/*")}
    assert {"python", "openssl", "libstdcxx", "numpy", "pyzmq", "netCDF4"} <= folders.keys()
    bare = [name for name, folder in folders.items() if len(list(folder.iterdir())) < 2]
    assert bare == ["libsqlite"]  # which is in the public domain


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("hdf5", "The HDF Group"),
        ("libnetcdf", "Unidata"),
        ("libcurl", "Daniel Stenberg"),
        ("libaec", "Mathis Rosenhauer"),
        ("openssl-3.3.1", "Apache License"),
        ("libgcc", "Version 3, 29 June 2007"),
        ("libstdcxx", "Version 3, 29 June 2007"),
        ("numpy", "Version 2.1, February 1999"),
    ],
)
def test_it_has_the_texts_that_its_packages_lack(root, folder, words):
    assert any(words in file.read_text() for file in root.glob(f"bundle/licences/{folder}*/*"))


@pytest.mark.parametrize("store", [None, DEBIANS, RED_HATS, FEDORAS, BUNDLES])
def test_mail_and_webhooks_trust_the_pcs_certificates_and_the_bundles(root, trust, store):
    context, came = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), set()
    AUTHORITY.issue_cert("127.0.0.1").configure_cert(context)

    class Recipient(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            came.add("webhook")
            self.send_response_only(200)
            self.end_headers()

    class Mailbox:
        async def handle_DATA(self, *_):  # noqa: N802
            came.add("mail")
            return "250 OK"

    if store:
        trust(store)
    mail = Controller(
        Mailbox(), "127.0.0.1", free_port(), tls_context=context, require_starttls=True
    )
    with HTTPServer(("127.0.0.1", 0), Recipient) as web, contextlib.ExitStack() as stop:
        web.socket = context.wrap_socket(web.socket, server_side=True)
        threading.Thread(target=web.serve_forever, daemon=True).start()
        stop.callback(web.shutdown)
        mail.start()
        stop.callback(mail.stop)
        urls = [
            f"jsons://127.0.0.1:{web.server_port}/",
            f"mailtos://127.0.0.1:{mail.port}?from=radar@example.org&to=oncall@example.org",
        ]
        (root / "notify.toml").write_text(f"watch.directory = '/radar'\nnotify.urls = {urls}")
        result = run(root, "test-alert --config /notify.toml")
    assert came == ({"mail", "webhook"} if store else set()), result
    assert result.returncode == (0 if store else 1)


def test_the_relay_trusts_the_pcs_certificates(root, daemon, trust, tmp_path):
    both = tmp_path / "both.pem"
    AUTHORITY.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    with contextlib.closing(NatsServer(tmp_path)) as server:
        server.options += ["--tls", "--tlscert", both, "--tlskey", both]
        AUTHORITY.configure_trust(server.login.setdefault("tls", ssl.create_default_context()))
        server.start()
        command = inside(root, f"relay --connect {daemon} --nats {server.url}")
        with contextlib.closing(Process(tmp_path, command)) as relay:
            assert "certificate" in relay.await_log("NATS cannot be used")["reason"]
        trust(RED_HATS)
        with contextlib.closing(Process(tmp_path, command)):
            until(lambda: server.count() >= 3)
