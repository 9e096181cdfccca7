"""The meteors that a daemon's journal holds now."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice

import msgspec

from emdr20d.archive import table
from emdr20d.archive.selection import Piece
from emdr20d.archive.table import Origin
from emdr20d.client.link import LinkError
from emdr20d.client.status import fetch_status
from emdr20d.client.subscriber import Subscriber
from emdr20d.client.window import GRACE_SECONDS
from emdr20d.errors import Error
from emdr20d.events.messages import Gap, Meteor
from emdr20d.events.status import Status

_STATUS_SECONDS = 10.0
_QUIET_SECONDS = 30.0  # with no meteor, after which the daemon must show that it is still there
_METEORS_A_PIECE = 4096
_IDS = re.compile(r"[0-9a-f]{24} [0-9a-f]{24}-\d{1,7}")

_meteor = msgspec.json.Decoder(Meteor).decode


class FromDaemon:
    """Unlike a subscriber, it gives up when the daemon stays away."""

    def __init__(self, endpoint: str, key: str | None, server_key: str | None) -> None:
        self._endpoint, self._key, self._server_key = endpoint, key, server_key
        status = self._status()
        self._now = status.time
        self.origin = Origin(status.site, True, status.site_altitude_m is not None)

    def pieces(
        self, start: str | datetime, until: datetime | None, on_gap: Callable[[str], None]
    ) -> Iterator[Piece]:
        # A subscriber would wait after a recent stop, for the radar's last word.
        settled = until is not None and (self._now - until).total_seconds() > GRACE_SECONDS[1]
        with Subscriber(
            self._endpoint,
            ["meteor."],
            start,
            stop=until if settled else "end",
            key=self._key,
            server_key=self._server_key,
        ) as events:
            bodies = self._bodies(events, on_gap)
            while some := list(islice(bodies, _METEORS_A_PIECE)):
                yield Piece(table.from_messages(list(map(_decoded, some))), some.copy)

    def _bodies(self, events: Subscriber, on_gap: Callable[[str], None]) -> Iterator[bytes]:
        while not events.finished:
            match events.get_raw(_QUIET_SECONDS):
                case None if not events.finished:
                    self._status()
                case "gap", body:
                    gap = msgspec.json.decode(body, type=Gap)
                    if gap.reason != "expired":
                        raise Error("the daemon's journal was replaced meanwhile; run this again")
                    on_gap(gap.message)
                case _, body:
                    yield body

    def _status(self) -> Status:
        try:
            status, _ = fetch_status(self._endpoint, _STATUS_SECONDS, self._key, self._server_key)
        except LinkError as error:
            raise Error(f"no answer from {self._endpoint}: {error}") from None
        if status.stream is None:
            raise Error(f"the daemon at {self._endpoint} cannot open its journal")
        return status


def _decoded(body: bytes) -> Meteor:
    """Writers put ids into their files unquoted, so those from another host are checked."""
    try:
        meteor = _meteor(body)
    except msgspec.DecodeError as error:
        raise Error(f"the daemon sent a meteor that is not understood: {error}") from None
    if not _IDS.fullmatch(f"{meteor.acquisition_id} {meteor.id}"):
        raise Error("the daemon sent a meteor whose id is not understood")
    return meteor
