"""Which records are current, whether the radar is heard, and whether a clock is wrong. No I/O.

Every record is published. Only a current record, which is a present or a late one, is shown to the
checks:

- A record is PRESENT if its date is within the tolerance of the PC's clock. The tolerance is the
  largest of 10 minutes, the stall limit and the skew limit.
- Any other is LATE if it stands later in the same file as the last current record, whatever its
  date. So is one that is dated between the last current record and now. While the clock is wrong,
  every record that is not present is late.
- All the rest are OLD.

An arrival is all the new records that are read until no more are waiting, however long that takes.
It is judged by its last current record, or by its last record if none is current.

- The clock is wrong once arrivals have gone on for the stall limit, with no pause longer than that
  limit, and none was dated within the skew limit. The clock is right again once an arrival is dated
  within 0.8 of the skew limit.
- The radar is heard for the stall limit after a present arrival, or after any arrival while the
  clock is wrong. That ends when either of the PC's clocks says that the limit has passed, since the
  monotonic clock stops while the PC sleeps.

Nothing here tells a wrong clock from files that keep coming late. Both look the same.
"""

import math
from enum import Enum
from typing import NamedTuple

from msgspec import Struct

from emdr20d.config.settings import Alerts

# A record is dated at the start of its acquisition, and so is always a little old.
_LEAST_TOLERANCE_SECONDS = 600.0
# A clock that is wrong is right again only within this fraction of the skew limit. Otherwise jitter
# at the limit would raise the alert again and again.
_RECOVERY_FRACTION = 0.8
CATCHING_UP_SECONDS = 600.0


class Kind(Enum):
    OLD = "old"
    LATE = "late"
    PRESENT = "present"


class Dated(NamedTuple):
    """A parameter record's date, and where the record stands."""

    date: float
    file: str
    offset: int

    def is_later_in_the_file_of(self, other: "Dated") -> bool:
        return self.file == other.file and self.offset > other.offset


_NO_RECORD = Dated(-math.inf, "", 0)


class Moment(NamedTuple):
    """One instant, by both of the PC's clocks."""

    monotonic: float
    unix: float

    def is_within(self, seconds: float, now: float, time: float) -> bool:
        return now - self.monotonic < seconds and abs(time - self.unix) < seconds


class Saved(Struct, omit_defaults=True):
    """What lasts across restarts. Its moments are Unix times, by the PC's clock.

    Release 1.2 reads the first six fields after a rollback, so they keep their names.
    """

    skew: float | None = None  # set only while the clock is wrong
    made: float | None = None  # when the last arrival came
    waiting_since: float | None = None  # the first start, until there is an arrival
    date: float | None = None  # these three are of the last current record
    file: str = ""
    offset: int = 0
    is_off: bool | None = None  # whether the clock is wrong; None if an earlier release wrote this
    skewed_run: tuple[float, float] | None = None
    late: float | None = None  # when a late record was last read


class _Arrival(NamedTuple):
    """The record by which an arrival is judged."""

    kind: Kind
    skew: float
    came: Moment


class RadarClock:
    """`now`, and each name that ends in `_at`, are on the monotonic clock. `time` is Unix time."""

    def __init__(self, saved: Saved, limits: Alerts, now: float, time: float) -> None:
        self._stall_limit = limits.data_stalled.after_seconds
        self._skew_limit = limits.clock_skew.max_seconds
        self.tolerance = max(_LEAST_TOLERANCE_SECONDS, self._stall_limit, self._skew_limit)
        self.now, self.time = now, time

        self.newest = None if saved.date is None else Dated(saved.date, saved.file, saved.offset)
        # This is how far ahead of the PC's clock the last arrival was dated.
        self.skew = saved.skew or 0.0
        self.is_wrong = abs(self.skew) > self._skew_limit if saved.is_off is None else saved.is_off
        # This is when the radar was last heard. It is not saved: after a reboot the PC's clock may
        # go on from where it stopped, and an old arrival would then look recent.
        self.heard: Moment | None = None

        self._waiting_at = self._monotonic(saved.waiting_since or time)
        self._arrived_at = None if saved.made is None else self._monotonic(saved.made)
        self._arrival: _Arrival | None = None  # the one that is being read
        # A skewed run is a series of arrivals that are all beyond the skew limit, before the clock
        # is called wrong. This is when its first and its latest arrival came.
        self._skewed_run: tuple[float, float] | None = None
        if saved.skewed_run is not None:
            self._skewed_run = (
                self._monotonic(saved.skewed_run[0]),
                self._monotonic(saved.skewed_run[1]),
            )
        # This is when a late record was last read, unless the radar has been heard since.
        self._late_at = None if saved.late is None else self._monotonic(saved.late)

    def tick(self, now: float, time: float) -> None:
        self.now, self.time = now, time

    @property
    def is_heard(self) -> bool:
        heard = self.heard
        return heard is not None and heard.is_within(self._stall_limit, self.now, self.time)

    @property
    def silent_since(self) -> float:
        """Give the monotonic time of the last arrival of any kind, or else of the first start."""
        return self._waiting_at if self._arrived_at is None else self._arrived_at

    @property
    def is_catching_up(self) -> bool:
        """Whether late records have just been read, so that newer ones may soon follow."""
        is_recent = self._late_at is not None and self.now - self._late_at < CATCHING_UP_SECONDS
        return is_recent and not self.is_wrong

    @property
    def radar_time(self) -> float:
        """The date that a record would bear if it arrived now."""
        return self.time + self.skew if self.is_wrong else self.time

    def came_at_of_waiting_record(self, modified: float) -> float:
        """Give the `came_at` of a record that was waiting at the start, from its file's time.

        While the clock is wrong, a file's time may be wrong too, so the record counts as just come.
        """
        return self.now if self.is_wrong else self._monotonic(modified)

    def take(self, record: Dated, came_at: float) -> Kind:
        """Add a new record to the arrival that is being read, and say what kind it is."""
        kind = self._kind_of(record)
        self._arrived_at = max(came_at, -math.inf if self._arrived_at is None else self._arrived_at)
        # The arrival is judged by its last current record, or by its last old one if it has none.
        if kind is not Kind.OLD or self._arrival is None or self._arrival.kind is Kind.OLD:
            came = Moment(came_at, self._unix(came_at))
            self._arrival = _Arrival(kind, record.date - self.time, came)
        if kind is Kind.LATE:
            self._late_at = self.now
        if kind is not Kind.OLD and not self._is_overtaken(record):
            self.newest = record
        return kind

    def end_arrival(self) -> bool:
        """Judge the arrival, once none of the radar's records waits to be read.

        The result says whether the judgement must be saved. What `take` has changed is saved with
        the records themselves.
        """
        arrival, self._arrival = self._arrival, None
        if arrival is None:
            return False
        before = self.is_wrong, self._skewed_run, self.is_catching_up
        self.skew = arrival.skew
        if self.is_wrong:
            self.is_wrong = abs(self.skew) > _RECOVERY_FRACTION * self._skew_limit
        elif abs(self.skew) <= self._skew_limit:
            self._skewed_run = None
        else:
            self._extend_skewed_run(arrival.came.monotonic)
        if arrival.kind is Kind.PRESENT or self.is_wrong:
            self.heard, self._late_at = arrival.came, None
        return before != (self.is_wrong, self._skewed_run, self.is_catching_up)

    def forget_file(self, file: str) -> None:
        """Note that a file was replaced, so that its new records do not follow its old ones."""
        if self.newest is not None and self.newest.file == file:
            self.newest = self.newest._replace(file="")

    def saved(self) -> Saved:
        saved = Saved(skew=self.skew if self.is_wrong else None, is_off=self.is_wrong)
        if self._arrived_at is None:
            saved.waiting_since = self._unix(self._waiting_at)
        else:
            saved.made = self._unix(self._arrived_at)
        if self.newest is not None:
            saved.date, saved.file, saved.offset = self.newest
        if self._skewed_run is not None:
            saved.skewed_run = self._unix(self._skewed_run[0]), self._unix(self._skewed_run[1])
        if self._late_at is not None:
            saved.late = self._unix(self._late_at)
        return saved

    def _kind_of(self, record: Dated) -> Kind:
        if abs(record.date - self.time) <= self.tolerance:
            return Kind.PRESENT
        newest = self.newest or _NO_RECORD
        follows_by_place = record.is_later_in_the_file_of(newest)
        follows_by_date = newest.date <= record.date <= self.time
        return Kind.LATE if follows_by_place or follows_by_date or self.is_wrong else Kind.OLD

    def _is_overtaken(self, record: Dated) -> bool:
        """Say whether this record is a little older than `newest`, and so must not replace it.

        That happens when two experiments take turns, or when damage in a file is filled in later.
        A record that is much older means that a clock was set back, and so does take its place.
        """
        newest = self.newest or _NO_RECORD
        is_newest_in_the_future = newest.date > self.radar_time
        if is_newest_in_the_future or record.is_later_in_the_file_of(newest):
            return False
        return 0 < newest.date - record.date <= self.tolerance

    def _extend_skewed_run(self, came_at: float) -> None:
        first, last = self._skewed_run or (came_at, came_at)
        if came_at - last > self._stall_limit:
            first = came_at
        self.is_wrong = came_at - first >= self._stall_limit
        self._skewed_run = None if self.is_wrong else (first, max(last, came_at))

    def _monotonic(self, unix: float) -> float:
        """Convert a past Unix time. One that seems to be in the future counts as now."""
        return self.now - max(self.time - unix, 0)

    def _unix(self, monotonic: float) -> float:
        return self.time - (self.now - monotonic)
