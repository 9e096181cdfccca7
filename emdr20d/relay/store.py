"""The JetStream stream: where each site got to, and adding to it."""

import contextlib
from typing import Self
from urllib.parse import urlsplit

import msgspec
from msgspec import Struct
from nats.aio.client import Client
from nats.js.errors import NotFoundError

from emdr20d.errors import ConfigError
from emdr20d.relay.sites import ROOT

STREAM = "EMDR20D"


class Head(Struct, gc=False):
    """The fields by which an event is known."""

    site: str
    stream: str
    seq: int


read_head = msgspec.json.Decoder(Head).decode


def label(url: str) -> str:
    """The server's address, without the password or token that may stand before it."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"nats://{url}")
        whole = not (parts.path.strip("/") or parts.query or parts.fragment)
        if parts.scheme in ("nats", "tls") and parts.hostname and whole:
            return f"{parts.hostname}:{parts.port or 4222}"
    raise ConfigError("--nats must be a URL such as nats://127.0.0.1:4222")


class Store:
    def __init__(self, client: Client, name: str) -> None:
        self._jetstream = client.jetstream()
        self.name = name

    @classmethod
    async def open(cls, client: Client) -> Self:
        """The stream that holds our subjects, whatever its name, or else a new one."""
        jetstream = client.jetstream()
        try:
            return cls(client, await jetstream.find_stream_name_by_subject(f"{ROOT}.>"))
        except NotFoundError:
            await jetstream.add_stream(name=STREAM, subjects=[f"{ROOT}.>"])
            return cls(client, STREAM)

    async def last(self, subject: str) -> Head | None:
        try:
            message = await self._jetstream.get_last_msg(self.name, f"{subject}.>")
        except NotFoundError:
            return None
        try:
            return read_head(message.data or b"")
        except msgspec.DecodeError:
            raise ConfigError(
                f"message {message.seq} of the stream {self.name} is not an emdr20d event, "
                f"so {subject} cannot be resumed; delete that message"
            ) from None

    async def add(self, subject: str, head: Head, body: bytes) -> None:
        """Returns once the event is stored. The id covers one whose answer was lost on the way."""
        headers = {"Nats-Msg-Id": f"{head.stream}:{head.seq}"}
        await self._jetstream.publish(subject, body, headers=headers)
