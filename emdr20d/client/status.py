"""Asking a daemon for its status."""

import contextlib

import msgspec

from emdr20d.client.link import KeyFile, Link, LinkError
from emdr20d.events.status import Status
from emdr20d.text import duration
from emdr20d.wire.protocol import GetStatus


def fetch_status(
    endpoint: str,
    seconds: float,
    key: KeyFile | None = None,
    server_key: KeyFile | None = None,
    interrupt: int | None = None,
) -> tuple[Status, bytes]:
    """The status, and the JSON in which it came."""
    with contextlib.closing(Link(endpoint, key, server_key)) as link:
        link.send(GetStatus())
        frames = link.receive(seconds, interrupt)
        if not frames:
            raise LinkError(f"{link.silence} ({duration(seconds)})")
    try:
        return msgspec.json.decode(frames[0], type=Status), frames[0]
    except msgspec.DecodeError:
        raise LinkError("the reply is not that of an emdr20d daemon") from None
