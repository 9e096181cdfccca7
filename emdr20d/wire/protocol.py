"""The requests and replies of the replay endpoint, and its limits."""

import zlib
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from emdr20d.events.tally import Bin
from emdr20d.events.times import stamp

MAX_REQUEST_SIZE = 64 << 10
MAX_EVENTS = 1000
MAX_UNPACKED_SIZE = 16 << 20
MAX_WAIT_SECONDS = 60.0
MAX_STATUS_WAIT_SECONDS = 300.0
MAX_WAITING_READERS = 256
MAX_SEQ = 2**63 - 1
# An event that is dated this far after both a reader's start time and the clock is taken as
# misdated. Such an event does not show that the start time has been reached.
MISDATED_SECONDS = 86_400
# This is the latest time for which a history or a report can be asked: the start of the year 2200.
LAST_TIME = 7_258_118_400
_YEAR_9999 = 253_370_764_800

# A mark is a seq and a digest of the moment at which that seq was journalled. A journal that was
# restored or cloned has the same stream and reaches the same seq, but never the same mark.
Mark = Annotated[str, Meta(pattern=r"\A(\d{1,18}:[0-9a-f]{12})?\Z")]


class _Ask(Struct, tag_field="op", forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    # A daemon of release 1.0 knows neither `mark` nor `compress` nor `until`, and refuses them.
    mark: Mark | None = None  # the last mark that this reader was given, or "" to ask for one


class Read(_Ask, tag="read"):
    after: Annotated[int, Meta(ge=0, le=MAX_SEQ)]
    topics: list[str] | None = None
    limit: Annotated[int, Meta(ge=1)] = MAX_EVENTS
    wait_seconds: Annotated[float, Meta(ge=0)] = 0.0
    stream: str | None = None
    compress: bool = False
    # Daemons up to release 1.2 refuse these three fields, which only save bytes on the link.
    since: datetime | None = field(default=None, name="from")  # leave out events dated earlier
    until: datetime | None = field(default=None, name="to")  # leave out this date and later ones
    through: Annotated[int, Meta(ge=0, le=MAX_SEQ)] | None = None  # leave out events after this seq


class Seek(_Ask, tag="seek"):
    """A request for the cursor just before the first event of `time`.

    Without a time, it asks for the newest cursor.
    """

    time: datetime | None = None
    until: datetime | None = None  # if this is set, the reply also has `end`


class GetStatus(Struct, tag_field="op", tag="status", omit_defaults=True):
    # If `unless` is set, the reply is compressed, and the daemon holds it back for up to
    # `wait_seconds` while the status's gist (see `Reply`) equals `unless`. A daemon before release
    # 1.3.0 ignores both fields, and answers at once.
    unless: str | None = None
    wait_seconds: Annotated[float, Meta(ge=0)] = 0.0


class GetStation(Struct, tag_field="op", tag="station"):
    pass


class _AskPast(Struct, tag_field="op", forbid_unknown_fields=True, omit_defaults=True):
    start: datetime = field(name="from")
    end: datetime = field(name="to")


class GetHistory(_AskPast, tag="history"):
    # A request for a later page sets this, and so does not get entries that began before `start`.
    continued: bool = False


class GetReport(_AskPast, tag="report"):
    by: Bin = "day"


Request = Read | Seek | GetStatus | GetStation | GetHistory | GetReport


class Reply(Struct, omit_defaults=True):
    """The first frame of a reply to a read or a seek, and the only frame of a refusal.

    A compressed status, history or report also begins with this frame.
    """

    error: str | None = None
    message: str | None = None
    stream: str | None = None
    first_seq: int | None = None
    last_seq: int | None = None
    cursor: int | None = None
    mark: Mark | None = None
    end: int | None = None  # no event after this seq is dated before the seek's `until`
    # The gist is a short digest of a status. It changes when the health, the alerts, the GPS lock,
    # `receiving` or the silences do.
    gist: str | None = None
    compressed: bool = False  # the events are one frame; see `pack`
    begins: str | None = None  # in reply to a seek of a time: the date at which the journal begins


def as_in_release_1_2(request: Read | Seek) -> Read | Seek:
    if isinstance(request, Seek):
        return request
    return replace(request, since=None, until=None, through=None)


def as_in_release_1_0(request: Read | Seek) -> Read | Seek:
    if isinstance(request, Seek):
        return Seek(request.time)
    return Read(request.after, request.topics, request.limit, request.wait_seconds, request.stream)


def pack(frames: Sequence[bytes]) -> bytes | None:
    """Join topics and bodies as lines, and compress them.

    Give None if the lines are more than a client would accept.
    """
    lines = b"\n".join(frames)
    # A small reply, such as a live acquisition, is worth the better compression. A backlog gets the
    # fastest, so that it does not hold up the loop.
    level = 6 if len(lines) < 64 << 10 else 1
    return zlib.compress(lines, level) if len(lines) <= MAX_UNPACKED_SIZE else None


def unpack(frame: bytes) -> list[bytes]:
    unpacker = zlib.decompressobj()
    try:
        lines = unpacker.decompress(frame, MAX_UNPACKED_SIZE + 1)
    except zlib.error:
        raise ValueError("the compressed reply is corrupt") from None
    if len(lines) > MAX_UNPACKED_SIZE or lines.count(b"\n") >= 2 * MAX_EVENTS:
        raise ValueError("the compressed reply unpacks to more than a daemon ever sends")
    if not unpacker.eof:
        raise ValueError("the compressed reply is cut short")
    return lines.split(b"\n")


def horizon(start: datetime, time: float) -> str:
    """Give the date beyond which an event is taken as misdated.

    `start` is the date that a reader is looking for, and `time` is the present time.
    """
    return str(stamp(min(max(start.timestamp(), time) + MISDATED_SECONDS, _YEAR_9999)))
