"""When each named condition has held, in true time."""

import math
from collections import defaultdict


class Timeline:
    def __init__(self, world):
        self._world = world
        self._spans = defaultdict(list)  # each is [start, end], and its end is inf while it lasts

    def note(self, name, holds):
        spans, now = self._spans[name], self._world.time
        is_open = bool(spans) and spans[-1][1] == math.inf
        if holds and not is_open:
            spans.append([now, math.inf])
        elif is_open and not holds:
            spans[-1][1] = now

    def mark(self, name):
        """Note something that happens in an instant."""
        self._spans[name].append([self._world.time, self._world.time])

    def lasted(self, *names):
        """For how many seconds one of these has now held without a break."""
        starts = [span[0] for span in self._latest(names) if span[1] == math.inf]
        return self._world.time - min(starts, default=self._world.time)

    def since(self, *names):
        """The seconds since any of these last held: 0 if one does, and inf if none ever has."""
        end = max([span[1] for span in self._latest(names)], default=-math.inf)
        return max(self._world.time - end, 0.0)

    def awake_since(self, name):
        """The same, without the time for which the PC has slept."""
        seconds, now = self.since(name), self._world.time
        return seconds - self.seconds_between(now - seconds, now, "the PC sleeps")

    def seconds_between(self, start, end, *names):
        """For how long these held between two times, added up."""
        spans = (span for name in names for span in self._spans[name])
        return sum(max(min(last, end) - max(first, start), 0) for first, last in spans)

    def _latest(self, names):
        return [spans[-1] for name in names if (spans := self._spans.get(name))]
