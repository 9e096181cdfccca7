"""Which records are the radar's latest, and so may change an alert. No I/O; time is an argument.

Every record is published. But last month's file, copied in, must not speak for today's GPS, and a
radar whose clock is wrong must still be followed.
"""

from enum import Enum

from msgspec import Struct

PAUSE_SECONDS = 1.0  # a radar rests at least so long between records, and a copy does not


class Liveness(Enum):
    OLD = "old"  # published, and nothing more
    BACKLOG = "backlog"  # the radar's own next record, read late: the checks see it
    PRESENT = "present"  # and it also shows that the radar is working now


class Arrival(Struct, frozen=True, gc=False):
    """A record that has not been seen before, and how it came."""

    time: float  # by the radar's clock
    file: str
    offset: int
    read_at: float  # by the PC's clock
    newest: bool = False  # nothing waited to be read behind it
    watched: bool = False  # the daemon had read all that there was before it came
    alone: bool = False  # no other acquisition came with it


class History(Struct):
    live: Arrival | None = None  # the last record that was not OLD
    previous: Arrival | None = None  # the last record of the last read, of whatever kind
    skew: float = 0.0  # how far the radar's clock is known to be ahead of the PC's


def liveness(record: Arrival, history: History, tolerance: float) -> Liveness:
    """The one rule.

    A record is PRESENT if it bears the present time, by the PC's clock or by the radar's as last
    known, or if it arrives as only a radar's records do (see `is_being_written`).

    Otherwise it is BACKLOG if it comes after the last live record: later in the same file, or
    dated between that record and the present, by either clock.

    Nothing here is a maximum over the past, so the next true record undoes any wrong one.
    """
    ahead = record.time - record.read_at
    if abs(ahead) <= tolerance or abs(ahead - history.skew) <= tolerance:
        return Liveness.PRESENT
    if is_being_written(record, history, tolerance):
        return Liveness.PRESENT
    if (last := history.live) is None:
        return Liveness.BACKLOG if record.time < record.read_at else Liveness.OLD
    follows = (
        (record.file == last.file and record.offset > last.offset)
        or last.time <= record.time <= max(last.time, record.read_at + history.skew) + tolerance
        or last.time - history.skew - tolerance * bool(history.skew) <= record.time < record.read_at
    )
    return Liveness.BACKLOG if follows else Liveness.OLD


def is_being_written(record: Arrival, history: History, tolerance: float) -> bool:
    """Whether the way in which it came shows, whatever its date, that it has just been made."""
    previous, live = history.previous, history.live
    if previous is None or not record.newest:
        return False
    elapsed, paused = record.read_at - previous.read_at, follows_a_pause(record, history)
    if record.watched and record.file == previous.file:
        in_live_file = live is not None and record.file == live.file
        if sum([record.alone, paused, in_live_file]) >= 2:
            return True
    # With a file for each acquisition, the sign is that both clocks have run on equally far.
    step = record.time - previous.time
    return paused and step > 0 and abs(step - elapsed) <= min(10 + elapsed / 2, tolerance)


def follows_a_pause(record: Arrival, history: History) -> bool:
    previous = history.previous
    return previous is not None and record.read_at - previous.read_at >= PAUSE_SECONDS


def remember(record: Arrival, kind: Liveness, history: History, tolerance: float) -> None:
    """Take a record into the history. `previous` is set apart from this, at the end of a read."""
    if kind is Liveness.PRESENT and record.newest:
        skew = record.time - record.read_at
        if abs(skew) <= tolerance:
            history.skew = 0.0
        elif is_being_written(record, history, tolerance):
            history.skew = skew
    if kind is not Liveness.OLD:
        history.live = record
