"""Whether a record is current, and when the radar was last heard. No I/O; time is an argument.

Every record is published. This alone decides what else it does:

- A record is PRESENT if it bears the present time, by the PC's clock or by the radar's as last
  proven. It shows that the radar is working now.
- Otherwise it is LATE if it follows the last current record in its file, or is dated between about
  then and now. The checks see it, as they do a present one.
- Otherwise it is OLD.

The radar's clock is proven when present records have stopped, and the dates of successive reads
advance as the monotonic clock does. A copy is too fast for that, and a dead radar's
last records come only once. A read is all that arrives together, in however many files and slices.

Times here are on the monotonic clock, so that no step of the PC's clock moves them.
"""

import math
from collections import deque
from enum import Enum

from msgspec import Struct
from msgspec.structs import replace

LARGE_STEP_SECONDS = 60.0  # of the PC's clock, after which nothing reckoned by it can be trusted
_LEAST_TOLERANCE = 600.0  # a record is dated at its acquisition's start, and so always a bit old
_READ_SECONDS = 0.5, 5.0  # a read ends after so much quiet, or at the latest after so long
_RUNS_A_READ = 4


class Kind(Enum):
    OLD = "old"
    LATE = "late"
    PRESENT = "present"


class Saved(Struct):
    """What lasts across restarts, with times by the PC's clock."""

    skew: float | None = None
    made: float | None = None
    waiting_since: float | None = None
    pause: float | None = None
    date: float | None = None
    file: str = ""
    offset: int = 0


class _Arrival(Struct, frozen=True):
    date: float
    file: str
    offset: int
    at: float
    made: float | None  # None unless it is present


class RadarClock:
    def __init__(self, saved: Saved, tolerance: float, now: float, time: float) -> None:
        self.tolerance = max(tolerance, _LEAST_TOLERANCE)
        self.pause = saved.pause  # how long the radar is known to rest between two reads
        self.date, self.file, self._offset = saved.date, saved.file, saved.offset  # of its newest
        self.catching_up = True  # this read has had a late record, or is the first
        self.read_ends = now  # if no more comes. Infinite between reads.
        self.read_at = now  # when a current record last came
        self.unsaved = False  # something has been learnt that no record will save
        self.now, self.time = now, time

        def recalled(moment: float | None) -> float | None:
            return None if moment is None else now - max(time - moment, 0)

        # A record's date, less this, is when it would arrive if nothing delayed it.
        self._lead = None if saved.skew is None else saved.skew + time - now
        self._made = self._made_before_read = recalled(saved.made)  # of the newest current record
        # Until the first present record ever, silence is counted from a start or a file's write.
        self._waiting_since = recalled(saved.waiting_since)
        if self._made is None and self._waiting_since is None:
            self._waiting_since = now
        # When the last present record was made, of this run and since the last large step
        self.heard_at: float | None = None
        self._measured = False  # the read of such a record has ended
        self._present_at = now  # when the last read with a present record ended
        self._read_began = now
        self._is_first_read = True  # which was there already, and so shows no pace
        self._this_read: list[_Arrival] = []  # the last record of each run of dates
        self._reads: deque[_Arrival] = deque(maxlen=600)  # since the last present one

    def saved(self) -> Saved:
        def dated(moment: float | None) -> float | None:
            return None if moment is None else moment + self.time - self.now

        self.unsaved = False
        skew = None if self._lead is None else self._skew
        made, waiting_since = dated(self._made), dated(self._waiting_since)
        return Saved(skew, made, waiting_since, self.pause, self.date, self.file, self._offset)

    def tick(self, now: float, time: float) -> None:
        if abs(time - self.time - (now - self.now)) >= LARGE_STEP_SECONDS:
            # A skew that was only recalled rests on the PC's clock, which may have booted wrong.
            self._lead = self._lead if self._measured else None
            self.heard_at, self._measured, self.unsaved = None, False, True
        self.now, self.time = now, time

    @property
    def made_at(self) -> float | None:
        return self._made

    @property
    def silent_since(self) -> float:
        return max(each for each in (self._made, self._waiting_since) if each is not None)

    @property
    def skew(self) -> float | None:
        """How far ahead of the PC's clock its records are dated, once one has shown that."""
        return self._skew if self._measured else None

    @property
    def radar_time(self) -> float:
        """The date that a record would bear if it arrived now."""
        return self.time + self._skew

    @property
    def _skew(self) -> float:
        return 0.0 if self._lead is None else self._lead + self.now - self.time

    def take(self, date: float, file: str, offset: int, modified: float) -> tuple[Kind, bool]:
        """Of a record not seen before: its kind, and whether it is the newest of the radar's."""
        in_its_file = file == self.file and offset > self._offset
        kind, made = self._judge(date, modified)
        self._note(_Arrival(date, file, offset, self.now, made if kind is Kind.PRESENT else None))
        if kind is Kind.OLD and not in_its_file:
            return kind, False
        newest = made is not None and (made, date) >= (self._made or -math.inf, self.date or 0)
        if newest or in_its_file:
            self.date, self.file, self._offset = date, file, offset
        if made is not None:
            self._made = made if self._made is None else max(made, self._made)
        self.read_at = self.now
        if kind is Kind.PRESENT and made is not None:
            self._note_life(made)
            return kind, newest or in_its_file
        self.catching_up = True
        if self._waiting_since is not None:
            # An old date in a file that has just changed may be a wrong clock, not a dead radar.
            self._waiting_since = self.now - max(self.time - modified, 0)
        return Kind.LATE, newest or in_its_file

    def fall_behind(self) -> None:
        """Records have been kept waiting, so a read begins that may bring late ones."""
        self.catching_up, self._read_began = True, self.now
        self.read_ends = self.now + _READ_SECONDS[0]

    def forget_file(self, file: str) -> None:
        """What it holds from now on does not follow what it held."""
        self.file = "" if file == self.file else self.file

    def end_read(self) -> None:
        """Call at `read_ends`, once none of the radar's records waits to be read."""
        arrivals, self._this_read = self._this_read, []
        if present := [each for each in arrivals if each.made is not None]:
            last = max(present, key=lambda each: each.at)
            if self._lead is None or abs(last.date - self._lead - last.at) > self.tolerance:
                self._lead = last.date - (last.made or last.at)  # it has taken the PC's time
            self._prove(last, [each for each in self._reads if each.made is not None])
            self._hear(last)
        else:
            earlier = [each for each in self._reads if each.made is None]
            # While the radar is heard as often as ever, a copy at its pace is only a copy.
            is_overdue = self.now - self._present_at >= 1.5 * (self.pause or 0)
            self._reads += [] if self._is_first_read else arrivals
            for each in arrivals:
                if is_overdue and self._prove(each, earlier):
                    self.date, self.file, self._offset = each.date, each.file, each.offset
                    self.read_at, self.unsaved = each.at, True
                    self._hear(replace(each, made=each.at))
                    break
        self.catching_up = self._is_first_read = False
        self.read_ends, self._made_before_read = math.inf, self._made

    def _judge(self, date: float, modified: float) -> tuple[Kind, float | None]:
        """By its date alone, with when it was made."""
        now, by_pc = self.now, date - self.time + self.now
        by_radar = by_pc if self._lead is None else date - self._lead
        if self._lead is not None and abs(by_radar - now) <= self.tolerance:
            return Kind.PRESENT, min(by_radar, now)
        if abs(by_pc - now) <= self.tolerance:  # its file says how long the acquisition took
            return Kind.PRESENT, min(by_pc + max(modified - date, 0), now)
        since = -math.inf if self._made_before_read is None else self._made_before_read
        for made in by_radar, by_pc:
            if since - self.tolerance <= made <= now:
                return Kind.LATE, made
        return Kind.OLD, None

    def _note(self, arrival: _Arrival) -> None:
        if self.read_ends == math.inf:
            self._read_began = self.now
        self.read_ends = min(self.now + _READ_SECONDS[0], self._read_began + _READ_SECONDS[1])
        others = [
            each for each in self._this_read if abs(arrival.date - each.date) > self.tolerance
        ]
        own = [each for each in self._this_read if 0 < each.date - arrival.date <= self.tolerance]
        self._this_read = [*others[1 - _RUNS_A_READ :], *(own or [arrival])]

    def _prove(self, last: _Arrival, earlier: list[_Arrival]) -> bool:
        near = [each for each in earlier if 0 < last.date - each.date <= 3 * self.tolerance]
        # A copy may agree with an older read as it races by, or with the last one as it ends.
        if any(last.date - each.date > 2 * (last.at - each.at) for each in near[-2:]):
            return False
        for each in near:
            elapsed = last.at - each.at
            error = abs(last.date - each.date - elapsed)
            # Over hours, two late reads may agree by chance.
            if error <= elapsed / 2 and elapsed <= 2 * self.tolerance:
                self._lead = max(last.date - last.at, each.date - each.at)  # the less delayed
                return True
        return False

    def _note_life(self, made: float) -> None:
        self.heard_at = made if self.heard_at is None else max(made, self.heard_at)
        self._made, self._waiting_since = max(made, self._made or -math.inf), None

    def _hear(self, last: _Arrival) -> None:
        if self._measured:  # it falls slowly, so that one early read does not make the next late
            pause = min(last.at - self._present_at, self.tolerance / 2)
            self.pause = max(pause, 0.8 * (self.pause or 0))
        self._note_life(min(last.date - (self._lead or 0), last.at))
        self._measured, self._present_at = True, last.at
        self._reads.clear()
        self._reads += [] if self._is_first_read else [last]
