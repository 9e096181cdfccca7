"""A real NATS server on loopback."""

import asyncio
import os
import shutil
import sysconfig

import nats
from nats.js.errors import NotFoundError

from tests.support.network import free_port
from tests.support.process import Process
from tests.support.waiting import until

PASSWORD = "hunter2secret"
_PROGRAM = shutil.which("nats-server", path=sysconfig.get_path("scripts")) or "nats-server"


class NatsServer:
    def __init__(self, folder):
        self._folder, self.port, self._process = folder, free_port(), None
        self.url = f"nats://relay:{PASSWORD}@127.0.0.1:{self.port}"

    def start(self):
        self.close()
        command = [_PROGRAM, "-js", "-sd", self._folder, "-a", "127.0.0.1", "-p", self.port]
        command += ["--user", "relay", "--pass", PASSWORD]
        self._process = Process(self._folder, command, env=os.environ)
        until(lambda: "Server is ready" in self._process.err.read_text())

    def use(self, action):
        """The result of an async function of the JetStream context."""

        async def connected():
            async with await nats.connect(self.url) as client:
                return await action(client.jetstream())

        return asyncio.run(connected())

    def count(self, stream="EMDR20D"):
        try:
            return self.use(lambda jetstream: jetstream.stream_info(stream)).state.messages
        except NotFoundError:
            return 0

    def messages(self, stream="EMDR20D"):
        async def fetch(jetstream):
            return [await jetstream.get_msg(stream, seq) for seq in range(1, count + 1)]

        count = self.count(stream)
        return self.use(fetch)

    def close(self):
        if self._process is not None:
            self._process.close()
