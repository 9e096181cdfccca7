"""The judge's bookkeeping: what has really happened, and which records have been published.

Nothing here judges. rules.py, alerts.py and excuses.py ask it their questions.
"""

import math
from collections import deque
from datetime import UTC, datetime
from itertools import takewhile
from typing import NamedTuple

from tests.simulation.folder import OUT_OF_SIGHT
from tests.simulation.pc import AWAY, DISK_FAULTS
from tests.simulation.radar import Record
from tests.simulation.station import MINUTE

# A record is published a moment after it is read. Within this margin of a limit on its date, the
# judge cannot say on which side of the limit it was read.
MARGIN = 30.0
SLOW, STEP, WENT_BACK = "the folder is slow", "a clock steps", "the journal goes back"


class Published(NamedTuple):
    record: Record
    at: float
    ahead: float  # by how much its date was ahead of the PC's clock

    @property
    def is_whole(self):
        return len(self.record.journalled) == self.record.events


class Start(NamedTuple):
    at: float
    away: float
    uptime: float  # of the PC
    stepped: bool  # a clock was set since the last run's last turn
    unsaved: bool  # the last run could not write when it ended, or its files have been put back


class Truth:
    def __init__(self, world):
        self._world, self._timeline, self._station = world, world.timeline, world.station
        self.published = deque(maxlen=1000)  # of any record, whether the radar's own or a copy
        self.newest = None  # the last made of the radar's own records in the journal
        # The radar's latest records, as far back as each was published in its turn and was
        # beyond doubt a current one. These are what the alerts must have been judged from.
        self.run = []
        self.starts = {}  # lists of them, under the time that the PC's clock showed
        self._began = world.time  # the journal

    # What the daemon could do

    @property
    def at_work(self):
        """For how many seconds the daemon has been running, with a journal that it can write."""
        return self._timeline.since(*AWAY, *DISK_FAULTS, WENT_BACK)

    @property
    def in_view(self):
        """For how many seconds it has also had a quick and clear view of the folder."""
        return min(self.at_work, self._timeline.since(*OUT_OF_SIGHT, SLOW))

    @property
    def first_read_seconds(self):
        """The longest that it takes, after a start, to read what has waited."""
        return 11 * MINUTE if self._timeline.since(SLOW) < 11 * MINUTE else MINUTE + 10

    @property
    def calm(self):
        """For how many seconds nothing at all has been wrong."""
        return self._timeline.since("something is wrong", STEP, WENT_BACK, "a file is spoilt")

    # What it has published

    @property
    def silence(self):
        """The seconds since any record was last published."""
        return self._world.time - (self.published[-1].at if self.published else self._began)

    @property
    def age(self):
        """The seconds since the radar made the newest record that has been published."""
        return self._world.time - self.newest.made if self.newest else math.inf

    def since_the_present(self):
        """What was published after the last record that was surely present, newest first."""
        for each in reversed(self.published):
            if abs(each.ahead) <= self._station.present_seconds - MARGIN:
                return
            yield each

    def within(self, seconds):
        """What was published in the last so many seconds, newest first."""
        for each in reversed(self.published):
            if each.at < self._world.time - seconds:
                return
            yield each

    def run_seconds(self):
        return self.run[-1].record.made - self.run[0].record.made if self.run else 0.0

    def run_within(self, seconds):
        """The records of the run that the radar made in its last so many seconds."""
        for each in reversed(self.run):
            if each.record.made <= self.run[-1].record.made - seconds:
                return
            yield each.record

    def run_dated_within(self, seconds):
        """The same, by the dates that the radar's clock gave them."""
        records, start = (each.record for each in reversed(self.run)), self.run[-1].record.date
        return list(takewhile(lambda record: record.date > start - seconds, records))

    def last_on_time_arrival(self, limit):
        """The seconds since records last came whose last one was dated within `limit`."""
        next_at = self._world.time
        for each in reversed(self.published):
            if each.record.is_own and abs(each.ahead) <= limit and next_at - each.at > 2:
                return self._world.time - each.at
            next_at = each.at if each.record.is_own else next_at
        return math.inf

    # Taking note

    def note_published(self, record, was_kept_waiting):
        world, limit = self._world, self._station.present_seconds
        ahead = record.date - world.pc.time()
        new = Published(record, world.time, ahead)
        self.published.append(new)
        if abs(ahead) <= limit + MARGIN or was_kept_waiting:
            self._timeline.mark("a record may be of the present")
        is_present = abs(ahead) <= limit - MARGIN and not was_kept_waiting
        is_clock_off = "clock_skew" in world.ledger.standing
        if record.is_own and (self.newest is None or record.made > self.newest.made):
            self.newest = record
            # After a small step back, new records are dated before those that came earlier.
            is_in_order = self._timeline.since(STEP) > world.time - record.made + limit
            if (
                (is_present or is_clock_off)
                and is_in_order
                and not (record.torn or record.is_misdated)
            ):
                self._extend_run(new)
                return
        elif self.run and record.is_copy and not is_clock_off:
            is_old = record.date < self.run[-1].record.date - limit
            if is_old or ahead > limit + MARGIN:
                return  # the copy of an old or misdated record changes nothing
        self.run = []
        self._timeline.mark("a record may be late")

    def _extend_run(self, new):
        if self.run and not (self.run[-1].is_whole and new.record.follows is self.run[-1].record):
            self.run = []
        self.run.append(new)

    def note_start(self):
        pc, since = self._world.pc, self._timeline.since
        away = self._world.time - pc.last_turn_at
        # To a daemon that has not turned since, a sleep looks like a step of the clock.
        stepped = since(STEP, "the PC sleeps") <= away + 2 * MINUTE
        unsaved = since("the state disk is read-only", "the notes go back") <= away + 2 * MINUTE
        time = f"{datetime.fromtimestamp(round(pc.time(), 3), UTC):%Y-%m-%d %H:%M:%S}"
        start = Start(self._world.time, away, pc.monotonic(), stepped, unsaved)
        self.starts.setdefault(time, []).append(start)
        if since(*DISK_FAULTS) <= away:  # what the last run could not commit is read again
            self._world.folder.bytes_allowed += self._world.folder.bytes_written
        if stepped:
            self._timeline.mark("a start after a clock was set")

    def note_journal_went_back(self):
        records = [each for each in self._world.radar.records if each.journalled and each.is_own]
        self.newest = max(records, key=lambda each: each.made, default=None)
        self.run, self._began = [], self._world.time
        self.published.clear()
        self._timeline.mark(WENT_BACK)
