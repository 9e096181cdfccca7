"""Which events lie between a subscriber's start and its stop. No I/O; time is an argument.

Events are in the order in which they were written, which is only roughly that of their times.

The rule: a start time with a stop time is a period, which admits the events dated in it and no
other, whether or not the reader keeps its place (saves a cursor for a later run). Any other reader
that keeps its place stops at the radar's first record past the stop, and leaves all that follows
for its next run.
"""

from datetime import datetime
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.events.times import parse_time, spoken, stamp
from emdr20d.wire.protocol import Read, Reply, horizon

Stop = Literal["end"] | datetime

# These are the least and the most seconds to wait, after a stop time, for the radar to write its
# last records from before the stop.
GRACE_SECONDS = 3.0, 600.0


class Head(Struct, gc=False):
    type: str
    site: str
    seq: int
    time: str


class Window:
    """A window decides which events lie between a start and a stop.

    All its attributes are immutable values, so that a shallow copy is independent of the original.
    """

    def __init__(self, stop: Stop | None, keeps_place: bool, since: datetime | None) -> None:
        """Make a window. `since` is given only for a period, and is the period's start."""
        self.stop = stop
        self.end: int | None = None  # the last seq to look at, once that is known
        self._until: str | None = stamp(stop) if isinstance(stop, datetime) else None
        self._since = since
        self._first_date = stamp(since) if since else ""  # the earliest date in the period
        self._keeps_place = keeps_place and since is None
        # This is the start time, with the journal's last seq when the start was set.
        self._not_before: tuple[str, int] | None = None
        self._arrived = False  # an event dated at the start time or later has come
        self._passed = False  # the radar has written beyond the stop
        self._acquisitions: tuple[str, ...] = ()  # the times of the last two acquisitions

    def begin_at(self, start: datetime, last_seq: int) -> None:
        if self._since is None:
            self._not_before = stamp(start), last_seq

    def narrowed(self, read: Read) -> Read:
        """Ask the daemon to leave out what would not be admitted.

        Until the end is known, later events are needed to see the radar pass the stop.
        """
        if self.end is None or self._keeps_place or not isinstance(self.stop, datetime):
            return read
        return replace(read, since=self._since, until=self.stop, through=self.end)

    def seconds_open(self, now: float) -> float | None:
        """Give the seconds until the daemon can be asked for the last seq to read.

        Give None if that seq is known already, or if there is no stop.
        """
        if self.stop is None or self.end is not None:
            return None
        if self.stop == "end" or self._passed:
            return 0.0
        # An acquisition is written after it is over, so the last acquisition before the stop
        # arrives after the stop.
        stop, expected = self.stop.timestamp(), 0.0
        if len(self._acquisitions) == 2:
            before, last = (parse_time(time).timestamp() for time in self._acquisitions)
            expected = last + 2.5 * (last - before)
        return max(min(max(expected, stop + GRACE_SECONDS[0]), stop + GRACE_SECONDS[1]) - now, 0)

    def close(self, reply: Reply, now: float) -> list[str]:
        """Take the reply to a seek of the stop, and give any warning."""
        self.end = reply.last_seq if reply.end is None or self._keeps_place else reply.end
        recent = isinstance(self.stop, datetime) and now - self.stop.timestamp() < GRACE_SECONDS[1]
        if isinstance(self.stop, datetime) and recent and reply.cursor == reply.last_seq:
            return [f"the radar has not yet written up to {spoken(self.stop)}; more may come"]
        return []

    def admits(self, head: Head, now: float) -> bool:
        """Say whether an event lies between the start and the stop.

        If the event is past the stop, this call may also set `end` to the seq just before the
        event.
        """
        return self._is_before_stop(head, now) and self._is_after_start(head, now)

    def _is_before_stop(self, head: Head, now: float) -> bool:
        if self._until is None or not isinstance(self.stop, datetime):
            return True
        if head.time < self._until:
            if head.type == "acquisition":
                self._acquisitions = (*self._acquisitions[-1:], head.time)
            return True
        if head.type not in ("acquisition", "meteor") or head.time > horizon(self.stop, now):
            # This event's date says nothing of how far the radar has written.
            return self._keeps_place
        self._passed = True
        # A reader that keeps its place ends here, since its next run would never see an event that
        # this run skipped.
        if self._keeps_place:
            self.end = head.seq - 1
        return False

    def _is_after_start(self, head: Head, now: float) -> bool:
        """Say whether an event comes at or after the start.

        Outside a period, a start time selects among the events that were already journalled, and
        waits for an event dated at the start or later. After that event, every new event is
        admitted whatever its date. Otherwise a radar whose clock jumped back would not be heard.
        """
        if self._not_before is None:
            return head.time >= self._first_date
        time, last_seq = self._not_before
        if not self._arrived:
            start = parse_time(time)
            if now < start.timestamp() and head.time > horizon(start, now):
                return False
        self._arrived |= head.time >= time
        return head.time >= time or (self._arrived and head.seq > last_seq)
