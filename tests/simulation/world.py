"""True time, and all that happens in it, on one thread."""

import heapq
import itertools
import math
from collections import Counter
from datetime import UTC, datetime

from tests.simulation import excuses, rules
from tests.simulation.folder import Folder
from tests.simulation.ledger import Ledger
from tests.simulation.pc import DISK_FAULTS, Pc
from tests.simulation.people import People
from tests.simulation.radar import Radar
from tests.simulation.timeline import Timeline
from tests.simulation.truth import Truth

BEGINNING = 1_609_675_200.0  # 2021-01-03T12:00:00Z


class World:
    rules = rules

    def __init__(self, station, state_folder, seed):
        self.station = station
        self.time = self.began = BEGINNING  # the true time, which no daemon knows
        self.faults = Counter()  # what is wrong now, with how many moves are causing it
        self.story = []
        self.exercised = Counter()  # moves, rules and excuses
        self._agenda, self._order = [], itertools.count()
        self.timeline = Timeline(self)
        self.folder = Folder(self)
        self.people = People(self)
        self.ledger = Ledger(self)
        self.pc = Pc(self, state_folder, seed)
        self.radar = Radar(self, seed)
        self.truth = Truth(self)
        self.change("the daemon is away", +1)
        self.begin(self._judge(), 60)

    def tell(self, what):
        self.story.append(f"{datetime.fromtimestamp(self.time, UTC):%d %H:%M:%S}  {what}")

    def has(self, *faults):
        return any(map(self.faults.get, faults))

    def lasting(self, fault, seconds):
        """For a move: `yield from` this, to have a fault hold so long."""
        self.change(fault, +1)
        yield seconds
        self.change(fault, -1)

    def change(self, fault, by):
        self.faults[fault] += by
        self.tell(f"{'begins' if by > 0 else 'ends'}: {fault}")
        self.timeline.note(fault, self.faults[fault] > 0)
        self.timeline.note("something is wrong", any(self.faults.values()))
        if not self.has(*DISK_FAULTS) or self.has("the daemon is away"):
            self.timeline.note("a write has failed", False)
        if self.has("the daemon is away") or not self.has(*DISK_FAULTS):
            self.timeline.note("the first read has not begun", self.has("the daemon is away"))

    def excused(self, excuse, *about):
        holds = excuses.HOLDS[excuse](self, *about)
        self.exercised[excuse.value] += holds
        return holds

    def begin(self, process, after=0.0):
        """Run a generator, which yields the seconds that it sleeps."""
        heapq.heappush(self._agenda, (self.time + after, next(self._order), process))

    def run(self, until):
        while self.time < until:
            self.step(until)

    def step(self, until=math.inf):
        """Do the one thing that is next. A call that blocks does this too, while it waits."""
        due, task = self.pc.next_task()
        at = self._agenda[0][0]
        self.time = max(self.time, min(due, at, until))
        if at <= self.time:
            process = heapq.heappop(self._agenda)[2]
            if (seconds := next(process, None)) is not None:
                self.begin(process, seconds)
        elif due <= self.time:
            self.pc.run(task)

    def _judge(self):
        for minute in itertools.count(1):
            rules.judge_each_minute(self)
            if minute % 10 == 0:
                rules.judge_each_ten_minutes(self)
            yield 60
