"""Which events lie between a subscriber's start and its stop. No I/O; time is an argument.

Events are in the order in which they were written, which is only roughly that of their times.

The rule: a start time with a stop time is a period, which admits the events dated in it and no
other, whether or not the reader keeps its place. Any other reader that keeps its place stops at the
radar's first record past the stop, and leaves all that follows for its next run.
"""

from datetime import datetime
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.events.times import parse_time, spoken, stamp
from emdr20d.wire.protocol import Read, Reply, horizon

Stop = Literal["end"] | datetime

GRACE_SECONDS = 3.0, 600.0  # least and most to wait, after a stop time, for the radar's last word


class Head(Struct, gc=False):
    type: str
    site: str
    seq: int
    time: str


class Window:
    """Its attributes are all immutable values, so that a shallow copy is a whole one."""

    def __init__(self, stop: Stop | None, keeps_place: bool, since: datetime | None) -> None:
        """`since` is given for a period, and is its start."""
        self.stop = stop
        self.end: int | None = None  # the last seq to look at, once that is known
        self._until: str | None = stamp(stop) if isinstance(stop, datetime) else None
        self._since = since
        self._first_date = stamp(since) if since else ""  # that the period admits
        self._keeps_place = keeps_place and since is None
        self._not_before: tuple[str, int] | None = None  # a time, and the last seq when it was set
        self._arrived = False  # an event of that time has come
        self._passed = False  # the radar has written beyond the stop
        self._acquisitions: tuple[str, ...] = ()  # the times of the last two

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
        """How long until the end can be asked for. None if it is known, or there is none."""
        if self.stop is None or self.end is not None:
            return None
        if self.stop == "end" or self._passed:
            return 0.0
        # An acquisition is written after it is over, so the last before the stop comes late.
        stop, expected = self.stop.timestamp(), 0.0
        if len(self._acquisitions) == 2:
            before, last = (parse_time(time).timestamp() for time in self._acquisitions)
            expected = last + 2.5 * (last - before)
        return max(min(max(expected, stop + GRACE_SECONDS[0]), stop + GRACE_SECONDS[1]) - now, 0)

    def close(self, reply: Reply, now: float) -> list[str]:
        """Take the reply to a seek of the stop. Returns any warning."""
        self.end = reply.last_seq if reply.end is None or self._keeps_place else reply.end
        recent = isinstance(self.stop, datetime) and now - self.stop.timestamp() < GRACE_SECONDS[1]
        if isinstance(self.stop, datetime) and recent and reply.cursor == reply.last_seq:
            return [f"the radar has not yet written up to {spoken(self.stop)}; more may come"]
        return []

    def admits(self, head: Head, now: float) -> bool:
        """It may also set `end`, to just before this event."""
        return self._is_before_stop(head, now) and self._is_after_start(head, now)

    def _is_before_stop(self, head: Head, now: float) -> bool:
        if self._until is None or not isinstance(self.stop, datetime):
            return True
        if head.time < self._until:
            if head.type == "acquisition":
                self._acquisitions = (*self._acquisitions[-1:], head.time)
            return True
        if head.type not in ("acquisition", "meteor") or head.time > horizon(self.stop, now):
            return self._keeps_place  # its date says nothing of how far the radar has come
        self._passed = True
        if self._keeps_place:  # what is passed over now would never be read
            self.end = head.seq - 1
        return False

    def _is_after_start(self, head: Head, now: float) -> bool:
        """A start time picks among the events already journalled, and waits for a later one.

        From then on it is forgotten, or a radar whose clock jumped back would go unheard.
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
