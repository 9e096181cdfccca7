"""The JetStream stream that holds a site: where the site got to, and adding to it."""

import contextlib
from functools import cache
from hashlib import blake2b
from typing import Any, Self

import msgspec
import structlog
from msgspec import Struct
from nats.aio.client import Client
from nats.js.errors import APIError, NotFoundError

from emdr20d.client.cursor_file import Cursor
from emdr20d.client.subscription import Delivery
from emdr20d.errors import ConfigError, reason
from emdr20d.relay import streams
from emdr20d.relay.sites import ROOT
from emdr20d.wire.protocol import Mark

log = structlog.get_logger()

STREAM = "EMDR20D"
MARK_HEADER = "Emdr20d-Mark"
_TOO_FEW_SERVERS = (10005, 10023, 10074)  # JetStream's codes, for the replicas that were asked
_SUBJECTS_OVERLAP = 10065
_NAME_IN_USE = 10058


class Head(Struct, gc=False):
    """The fields by which an event is known."""

    site: str
    stream: str
    seq: int


read_head = msgspec.json.Decoder(Head).decode


class Store:
    def __init__(self, client: Client, name: str, subject: str) -> None:
        self._jetstream = client.jetstream()
        self.name = name
        self._subject = subject

    @classmethod
    async def open(cls, client: Client, subject: str) -> Self:
        """The stream that holds what lies below `subject`, whatever its name, or else a new one.

        Raises ConfigError if that stream will not do.
        """
        name = await find(client, subject) or await _create(client, subject)
        info = await describe(client, name)
        if refusal := streams.refusal(info["config"], subject):
            raise ConfigError(f"the JetStream stream {name} {refusal}")
        for weakness in streams.weaknesses(info["config"], "name" in info.get("cluster", {})):
            _warn_once(name, weakness)
        return cls(client, name, subject)

    async def last(self) -> Cursor | None:
        try:
            message = await self._jetstream.get_last_msg(self.name, f"{self._subject}.>")
        except NotFoundError:
            return None
        try:
            head = read_head(message.data or b"")
            mark = msgspec.convert((message.headers or {}).get(MARK_HEADER, ""), Mark)
        except msgspec.MsgspecError:
            raise ConfigError(
                f"message {message.seq} of the stream {self.name} is not an emdr20d event, "
                f"so {self._subject} cannot be resumed; delete that message"
            ) from None
        return Cursor(head.stream, head.seq, mark)

    async def add(self, delivery: Delivery) -> bool:
        """Store the event. False if it was there already, as when an answer was lost on the way."""
        topic, body, cursor = delivery
        subject, own_id = f"{self._subject}.{topic.decode()}", f"{cursor.stream}:{cursor.seq}"
        headers = {"Nats-Msg-Id": own_id} | ({MARK_HEADER: cursor.mark} if cursor.mark else {})
        answer = await self._jetstream.publish(subject, body, headers=headers)
        if answer.duplicate and not await self._holds(answer.seq, subject, body):
            # A cloned or restored journal gives another event the same stream and seq.
            digest = blake2b(subject.encode() + body, digest_size=8).hexdigest()
            headers["Nats-Msg-Id"] = f"{own_id}:{digest}"
            answer = await self._jetstream.publish(subject, body, headers=headers)
        return not answer.duplicate

    async def _holds(self, seq: int, subject: str, body: bytes) -> bool:
        with contextlib.suppress(NotFoundError):
            held = await self._jetstream.get_msg(self.name, seq)
            return (held.subject, held.data) == (subject, body)
        return False


@cache
def _warn_once(stream: str, weakness: str) -> None:
    log.warning("the stream has a weakness", stream=stream, reason=weakness)


async def find(client: Client, subject: str) -> str | None:
    """A stream that holds any of what lies below `subject`."""
    with contextlib.suppress(NotFoundError):
        return await client.jetstream().find_stream_name_by_subject(f"{subject}.>")
    return None


async def describe(client: Client, name: str) -> dict[str, Any]:
    """Give a stream's description as the server does, since an old nats-py leaves fields out."""
    answer = await client.request(f"$JS.API.STREAM.INFO.{name}", timeout=5)
    info: dict[str, Any] = msgspec.json.decode(answer.data)
    if "error" in info:
        raise APIError.from_error(info["error"])
    return info


async def _create(client: Client, subject: str, replicas: int = 3) -> str:
    try:
        await client.jetstream().add_stream(
            name=STREAM, subjects=[f"{ROOT}.>"], num_replicas=replicas
        )
    except APIError as error:
        if error.err_code in _TOO_FEW_SERVERS and replicas > 1:
            return await _create(client, subject, 1)
        if error.err_code not in (_SUBJECTS_OVERLAP, _NAME_IN_USE):
            raise
        if name := await find(client, subject):  # another feed or relay has just made it
            return name
        raise ConfigError(
            f"no JetStream stream holds {subject}.>, and {STREAM} cannot be made for {ROOT}.> "
            f"({error.description or reason(error)}); add that subject to a stream"
        ) from None
    return STREAM
