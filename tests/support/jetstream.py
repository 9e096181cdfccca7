"""Real NATS servers on loopback."""

import asyncio
import base64
import json
import os
import shutil
import sysconfig

import nats
import nkeys
from nats.js.errors import NotFoundError

from tests.support.network import free_port
from tests.support.process import Process
from tests.support.waiting import until

PASSWORD = "hunter2secret"
_PROGRAM = shutil.which("nats-server", path=sysconfig.get_path("scripts")) or "nats-server"


class NatsServer:
    def __init__(self, folder):
        self._folder, self.port, self._process = folder, free_port(), None
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"nats://relay:{PASSWORD}@{self.address}"
        self.options = ["--user", "relay", "--pass", PASSWORD]
        self.login = {"user": "relay", "password": PASSWORD}  # the test's own

    def start(self):
        self.close()
        command = [_PROGRAM, "-js", "-sd", self._folder / str(self.port), "-a", "127.0.0.1"]
        command += ["-p", self.port, *self.options]
        self._process = Process(self._folder, command, env=os.environ)
        until(lambda: "Server is ready" in self.log())

    def log(self):
        return self._process.err.read_text()

    def use(self, action):
        """The result of an async function of the JetStream context."""

        async def connected():
            async with await nats.connect(f"nats://{self.address}", **self.login) as client:
                return await action(client.jetstream())

        return asyncio.run(connected())

    def add_stream(self, name="OURS", subjects=("emdr20d.>",), **settings):
        self.use(lambda js: js.add_stream(name=name, subjects=list(subjects), **settings))

    def change_stream(self, name="OURS", subjects=("emdr20d.>",), **settings):
        self.use(lambda js: js.update_stream(name=name, subjects=list(subjects), **settings))

    def count(self, stream="EMDR20D"):
        try:
            return self.use(lambda jetstream: jetstream.stream_info(stream)).state.messages
        except (NotFoundError, nats.js.errors.ServiceUnavailableError, TimeoutError):
            return 0

    def messages(self, stream="EMDR20D"):
        async def fetch(jetstream):
            messages = []
            for first in range(1, count + 1, 100):
                seqs = range(first, min(first + 100, count + 1))
                messages += await asyncio.gather(*(jetstream.get_msg(stream, n) for n in seqs))
            return messages

        count = until(lambda: self.count(stream))
        return self.use(fetch)

    def close(self):
        if self._process is not None:
            self._process.close()


def with_permissions(server, folder, **permissions):
    """Limit what the relay's user may do. The test gets a user of its own."""
    users = [
        {"user": "relay", "password": PASSWORD, "permissions": permissions},
        {"user": "test", "password": PASSWORD},
    ]
    (config := folder / "nats.conf").write_text(json.dumps({"authorization": {"users": users}}))
    server.options, server.login = ["-c", config], {"user": "test", "password": PASSWORD}


def cluster(folder):
    servers, ports = [NatsServer(folder) for _ in range(3)], [free_port() for _ in range(3)]
    routes = ",".join(f"nats://127.0.0.1:{port}" for port in ports)
    for server, port in zip(servers, ports, strict=True):
        server.options += ["-n", f"node{port}", "--cluster_name", "ours", "--routes", routes]
        server.options += ["--cluster", f"nats://127.0.0.1:{port}"]
    return servers


def with_operator(server, folder):
    """Make the server ask for signed credentials. Returns the file of a user's."""
    operator, system, account, user = (
        nkeys.from_seed(bytearray(nkeys.encode_seed(os.urandom(32), kind)))
        for kind in [nkeys.PREFIX_BYTE_OPERATOR]
        + 2 * [nkeys.PREFIX_BYTE_ACCOUNT]
        + [nkeys.PREFIX_BYTE_USER]
    )
    unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = unlimited | dict.fromkeys(["conn", "disk_storage", "streams", "consumer"], -1)
    accounts = {
        system.public_key.decode(): _jwt(operator, system, type="account"),
        account.public_key.decode(): _jwt(operator, account, type="account", limits=limits),
    }
    (config := folder / "nats.conf").write_text(
        f'operator: "{_jwt(operator, operator, type="operator")}"\nresolver: MEMORY\n'
        f"system_account: {system.public_key.decode()}\nresolver_preload: {json.dumps(accounts)}"
    )
    (credentials := folder / "relay.creds").write_text(
        f"-----BEGIN NATS USER JWT-----\n{_jwt(account, user, type='user', **unlimited)}\n"
        "------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )
    server.options, server.login = ["-c", config], {"user_credentials": str(credentials)}
    return credentials


def _jwt(issuer, subject, **claims):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    names = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, {**names, "nats": {**claims, "version": 2}}
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(issuer.sign(signed))).decode()
