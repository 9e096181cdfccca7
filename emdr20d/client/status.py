"""Asking a daemon for its status, and for its station's settings."""

import contextlib
import math

import msgspec

from emdr20d.client.link import KeyFile, Link, LinkError
from emdr20d.client.pace import PATIENCE
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.host.clock import Clock
from emdr20d.text import duration
from emdr20d.wire.protocol import GetStation, GetStatus, Reply, unpack

_LARGEST_STATUS = 256 << 10  # bytes; a real status has a few thousand


def fetch_status(
    endpoint: str,
    patience: float = PATIENCE,
    key: KeyFile | None = None,
    server_key: KeyFile | None = None,
    *,
    timeout: float = math.inf,
) -> tuple[Status, bytes]:
    """Fetch a daemon's status, and give it with the JSON in which it came.

    The link may be silent for `patience` seconds, or longer if it is slow. `timeout` limits the
    time of the whole call.
    """
    with contextlib.closing(Link(endpoint, key, server_key, patience)) as link:
        if (answer := ask_status(link, Clock().monotonic() + timeout, None)) is None:
            raise LinkError(f"{link.silence} ({duration(timeout)})")
        return answer


def ask_status(link: Link, deadline: float, interrupt: int | None) -> tuple[Status, bytes] | None:
    """Ask for the status on an open link, and give it with the JSON in which it came.

    Give None if the deadline or the interrupt comes first. The next call then goes on waiting.
    """
    if not isinstance(link.request, GetStatus):
        if not link.rest(deadline, interrupt):
            return None
        link.send(GetStatus())
    if (frames := link.receive(deadline, interrupt)) is None:
        return None
    try:
        return msgspec.json.decode(frames[0], type=Status), frames[0]
    except (IndexError, ValueError, RecursionError, msgspec.DecodeError):
        link.back_off()
        raise LinkError("the reply is not that of an emdr20d daemon") from None


def await_change(
    link: Link, gist: str | None, seconds: float, interrupt: int
) -> tuple[Status, str | None] | None:
    """Give the status and its gist, once the gist differs from `gist` or `seconds` have passed.

    A daemon before release 1.3.0 answers at once, and with no gist. Give None if the interrupt
    comes first.
    """
    link.send(GetStatus(gist or "", seconds if gist else 0.0))
    if (frames := link.receive(math.inf, interrupt)) is None:
        return None
    try:
        reply = msgspec.json.decode(frames[0], type=Reply)
        body = unpack(frames[1])[0] if reply.compressed else frames[0]
        if len(body) + len(reply.gist or "") <= _LARGEST_STATUS:
            return msgspec.json.decode(body, type=Status), reply.gist
    except (IndexError, ValueError, RecursionError, msgspec.DecodeError):
        pass
    raise LinkError("the reply is not that of an emdr20d daemon")


def ask_station(link: Link) -> Station | None:
    """Give the station's settings, or None if the daemon's release does not tell them."""
    link.send(GetStation())
    frames = link.receive(math.inf, None) or []
    try:
        if msgspec.json.decode(frames[0], type=Reply).error == "bad_request":
            return None
        return msgspec.json.decode(frames[0], type=Station)
    except (IndexError, msgspec.DecodeError):
        raise LinkError("the reply is not that of an emdr20d daemon") from None
