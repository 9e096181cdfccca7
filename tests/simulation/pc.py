"""The PC: its clocks, its state disk, and the real daemon that runs on it."""

import contextlib
import errno
import math
import os
import random
import sqlite3
from unittest import mock

from emdr20d.config import settings
from emdr20d.daemon.loop import Daemon
from emdr20d.host import small_files
from emdr20d.host.disks import Space
from tests.simulation import station as constants
from tests.simulation.folder import ROOT

DISK_FAULTS = {
    "the state disk is full": sqlite3.SQLITE_FULL,
    "the state disk is read-only": sqlite3.SQLITE_READONLY,
    "the journal is locked": sqlite3.SQLITE_BUSY,
}
AWAY = "the daemon is away", "the PC sleeps"
RESTART_SECONDS = 2.0
SLOW_SECONDS = 50.0  # that a slow service takes
LONGEST_WAIT_SECONDS = 100.0  # `Daemon.run` waits a tenth of that, which would make a history slow
_utime = os.utime  # the real one, for the world itself


class Killed(BaseException):
    """Unwinds the code of a daemon that is no more."""


class Pc:
    """It stands in for `Outside`, and for its `Clock`."""

    def __init__(self, world, state_folder, seed):
        self._world = world
        self._ids = random.Random(seed)
        self.clock, self.files = self, world.folder
        self.state = state_folder
        self.clock_error = 0.0
        self.booted = world.time - 1000
        self.daemon = None
        self.config = self._config()  # of the last start
        self.last_turn_at = world.time
        self.asleep_since = math.inf
        self.fuse = math.inf  # it is killed after so many more calls to the outside
        self._tasks = []

    # The daemon's life

    def supervise(self):
        """Start the daemon as soon as it can be, as systemd does."""
        while self._world.has("no power", "the daemon is stopped"):
            yield 10.0
        self.start()

    def start(self):
        world = self._world
        self.config = self._config()
        world.truth.note_start()
        self.last_turn_at = world.time
        world.change("the daemon is away", -1)
        self._loop = _Task("loop", self._turn, self)
        self._tasks = [self._loop]
        fuse, self.fuse = self.fuse, math.inf
        self.daemon = Daemon(self.config, self)
        self.fuse = fuse

    def stop(self):
        """Cleanly, unless it is in a call that hangs."""
        self.wake_up()
        if self.daemon is not None and not self._loop.running:
            self.fuse, self._loop.running = math.inf, True
            self.daemon.stop()
            self.last_turn_at = self._world.time
            with contextlib.suppress(Killed):
                self.daemon.run()
            return self._end()
        return self.kill()

    def kill(self):
        self.wake_up()
        if self.daemon is not None:
            self._world.timeline.mark("the daemon is killed")
        self._end()

    def _end(self):
        if self.daemon is not None:
            daemon, self.daemon, self.fuse, self._tasks = self.daemon, None, math.inf, []
            self._world.change("the daemon is away", +1)
            if self._world.timeline.awake_since("the state disk is read-only") <= 15:
                self._world.timeline.mark("the note of what was told is lost")
            daemon.close()
            self._world.folder.watchers.clear()
            self._world.begin(self.supervise(), RESTART_SECONDS)

    def fall_asleep(self):
        """The monotonic clock stops, and nothing runs."""
        if self.daemon is not None and self.asleep_since == math.inf:
            self.asleep_since = self._world.time
            self._world.change("the PC sleeps", +1)

    def wake_up(self):
        if self.asleep_since < math.inf:
            self.booted += self._world.time - self.asleep_since
            for task in self._tasks:
                task.at = min(task.at, self._world.time + 1)
            self.asleep_since = math.inf
            self._world.change("the PC sleeps", -1)

    def set_time_of(self, path, modified):
        _utime(path, (modified, modified))

    def may_die(self):
        self.fuse -= 1
        if self.fuse <= 0:
            raise Killed

    def next_task(self):
        due, first = math.inf, None
        for task in self._tasks if self.asleep_since == math.inf else ():
            if task.at < due and not task.running:
                due, first = task.at, task
        return due, first

    def run(self, task):
        daemon = self.daemon
        try:
            task.take_step()
        except Killed:
            if self.daemon is daemon:
                self.kill()

    def block(self, seconds):
        """Hold up the code that is running, while all else goes on."""
        world, daemon = self._world, self.daemon
        until = world.time + seconds
        while world.time < until or self.asleep_since < math.inf:
            world.step(until if self.asleep_since == math.inf else math.inf)
            if self.daemon is not daemon:
                raise Killed

    def _turn(self):
        self.daemon.turn(0)
        self._world.time += 0.001
        self.last_turn_at = self._world.time
        self._world.rules.judge_turn(self._world, self.daemon.snapshot)
        return min(self.daemon.due, self.monotonic() + LONGEST_WAIT_SECONDS)

    def _config(self):
        world, station = self._world, self._world.station
        fastest = math.inf if world.has("winds have no limit of speed") else 200.0
        return settings.Config(
            site=settings.Site(name="davis"),
            watch=settings.Watch(directory=ROOT, rescan_seconds=station.rescan_seconds),
            journal=settings.Journal(directory=str(self.state)),
            zmq=settings.Zmq(heartbeat_seconds=3600),
            notify=settings.Notify(
                ping_seconds=constants.PING_SECONDS, remind_hours=station.remind_hours
            ),
            winds=settings.Winds(
                enabled=not world.has("winds are off"),
                max_radial_velocity_m_s=fastest,
                **constants.WIND_LIMITS,
            ),
            alerts=settings.Alerts(
                gps_unlocked=settings.GpsUnlocked(enabled=not world.has("GPS is not checked")),
                data_stalled=settings.DataStalled(after_seconds=station.stall_seconds),
                error_rate=settings.ErrorRate(min_meteors=constants.FEWEST_METEORS),
                low_rate=settings.LowRate(min_days=1, min_meteors=constants.FEWEST_METEORS),
                height_anomaly=settings.HeightAnomaly(meteors=constants.HEIGHTS_JUDGED),
            ),
        )

    # What the daemon takes from outside

    def time(self):
        return self._world.time + self.clock_error

    def monotonic(self):
        return min(self._world.time, self.asleep_since) - self.booted

    def new_id(self):
        return f"{self._ids.getrandbits(128):032x}"

    def space(self, directory):
        has = self._world.has
        if directory.startswith(ROOT):
            try:
                self.files.stat(ROOT)
            except OSError:
                return None
            free = min([50, *(n for n in (4, 6) if has(f"the radar's disk has {n}% free"))])
        else:
            free = 0 if has("the state disk is full") else 50
        return Space(100 << 30, free << 30, free, False)

    def worker(self, name, step):
        self._tasks.append(task := _Task(name, step, self))
        return task

    def sockets(self, _settings, _status):
        return _Sockets(self._world, self._loop)

    def destinations(self, _settings):
        return self._world.people.recipients

    def pings(self, _settings):
        return [self._world.people.monitor]

    @contextlib.contextmanager
    def state_disk(self):
        """The journal and the small files are real. These are the places where they can fail."""
        pc, world, connect = self, self._world, sqlite3.connect

        def check_writable():
            for fault, code in DISK_FAULTS.items():
                if world.faults.get(fault):
                    error = sqlite3.OperationalError(fault)
                    error.sqlite_errorcode = code
                    world.timeline.note("a write has failed", True)
                    raise error

        class Connection(sqlite3.Connection):
            def execute(self, sql, *values):
                pc.may_die()
                if sql.startswith("BEGIN"):
                    check_writable()
                return super().execute(sql, *values)

            def executescript(self, sql):
                if "BEGIN" in sql:
                    check_writable()
                return super().executescript(sql)

        def unless_read_only(call):
            def guarded(*arguments):
                pc.may_die()
                if world.faults.get("the state disk is read-only"):
                    raise OSError(errno.EROFS, os.strerror(errno.EROFS))
                return call(*arguments)

            return guarded

        with (
            mock.patch("sqlite3.connect", lambda *a, **k: connect(*a, **k, factory=Connection)),
            mock.patch.object(small_files, "save", unless_read_only(small_files.save)),
            mock.patch("os.utime", unless_read_only(os.utime)),
        ):
            yield


class _Task:
    """The loop, or a `Worker`. A slow service is one whose worker is slow to begin."""

    failure = None

    def __init__(self, name, step, pc):
        self._slow, self._step, self._pc, self._world = f"{name} is slow", step, pc, pc._world
        self.at = self._world.time  # in true time
        self.due = pc.monotonic()
        self.running = False
        self._steps = 0  # in a row, with no rest

    def wake(self):
        world, self.due = self._world, min(self.due, self._pc.monotonic())
        self.at = min(self.at, world.time + (SLOW_SECONDS if world.faults.get(self._slow) else 0))

    def take_step(self):
        pc = self._pc
        self.running, self.at, self.due = True, math.inf, pc.monotonic()
        due = self._step()
        self._steps = self._steps + 1 if due <= pc.monotonic() else 0
        self._world.rules.the_daemon_rests(self._world, self._steps)
        self.running, self.due = False, max(due, pc.monotonic())
        self.at = min(self.at, due + pc.booted + 1e-6)

    def close(self):
        if self in self._pc._tasks:
            self._pc._tasks.remove(self)


class _Sockets:
    """A listener to PUB, and a subscriber that fetches what the listener missed."""

    due = math.inf

    def __init__(self, world, loop):
        self._world, self.wake = world, loop.wake
        self.addresses, self.faults = {}, []

    def wait(self, seconds, for_requests=True):
        if seconds > 0:
            self._world.pc.block(min(seconds, 0.05))

    def publish(self, _topics, bodies):
        self._world.pc.may_die()
        for body in bodies:
            self._world.ledger.published(body)

    def serve(self, journal):
        if journal is not None:
            self._world.ledger.follow(journal)

    def close(self):
        pass
