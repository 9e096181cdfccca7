"""The real daemon, with real files and sockets, turned by hand on a clock that the test moves."""

import math

from emdr20d.config.reader import read_for_daemon
from emdr20d.daemon.loop import Daemon
from emdr20d.daemon.outside import Outside
from emdr20d.host.clock import Clock
from tests.support.metfiles import NOON
from tests.support.site import Site


class HandClock(Clock):
    def __init__(self):
        self.elapsed, self.began = 0.0, NOON

    def time(self):
        return self.began + self.elapsed

    def monotonic(self):
        return self.elapsed


class HandWorker:
    """In place of a thread."""

    failure = None

    def __init__(self, step, clock):
        self.due, self.is_closed = clock.monotonic(), False
        self._step, self._clock, self._woken = step, clock, False

    def wake(self):
        self._woken, self.due = True, min(self.due, self._clock.monotonic())

    def close(self):
        self.is_closed = True

    def work(self):
        while not self.is_closed and (self._woken or self.due <= self._clock.monotonic()):
            self._woken = False
            self.due = self._step()


class HandOutside(Outside):
    def __init__(self):
        self.clock, self.workers = HandClock(), []

    def worker(self, name, step):
        self.workers.append(worker := HandWorker(step, self.clock))
        return worker


class Station(Site):
    def __init__(self, folder):
        super().__init__(folder)
        self.outside = HandOutside()
        self.clock = self.outside.clock
        self.daemon = None

    def launch(self, **tables):
        """Start the daemon. One that is running gets no chance to finish anything."""
        self.close()
        self.configure(**tables)
        self.daemon = Daemon(read_for_daemon(self.config), self.outside)

    def start(self, **tables):
        self.launch(**tables)
        self.run()

    def stop(self, seconds=1):
        """Stop the daemon cleanly, and let so many seconds pass."""
        self.daemon.stop()
        self.daemon.run()
        self.close()
        self.clock.elapsed += seconds

    def turn(self):
        """Returns when the next is due."""
        self.work()
        self.daemon.turn(0)
        self.work()
        return min([self.daemon.due, math.inf, *(each.due for each in self.outside.workers)])

    def work(self):
        self.outside.workers = [each for each in self.outside.workers if not each.is_closed]
        for worker in self.outside.workers:
            worker.work()

    def run(self, seconds=5.0):
        """Let time pass. By default, enough for a rescan and for a file to count as still."""
        end = self.clock.elapsed + seconds
        for _ in range(200_000):
            if (due := self.turn()) > self.clock.elapsed:
                if self.clock.elapsed >= end:
                    return
                self.clock.elapsed = min(due, end)
        raise AssertionError("the loop never comes to rest")

    def status(self):
        return self.daemon.status()

    @property
    def pipeline(self):
        return self.daemon._pipeline

    def close(self):
        if self.daemon is not None:
            self.daemon.close()
        self.daemon = None
