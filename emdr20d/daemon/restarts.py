"""daemon_restarted: how the last run ended, and how long ago.

The rule: a downtime is never understated. If the PC's clock cannot vouch for a downtime, the
downtime is called unknown.

A file in the state folder says whether the last run stopped cleanly. The file's time of
modification is that run's last sign of life, since setting a time needs no free space. A crash
comes some time after the last sign, so the downtime that follows a crash is an upper bound.
"""

import contextlib
import math
import os
from pathlib import Path

import structlog
from msgspec import Struct
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.errors import reason
from emdr20d.events.build import Builder
from emdr20d.events.messages import Notice
from emdr20d.events.past import Entry
from emdr20d.host import small_files
from emdr20d.host.clock import Clock, StepDetector, Timer
from emdr20d.text import duration
from emdr20d.version import __version__

log = structlog.get_logger()

NAME = "daemon_restarted"
STEADY_SECONDS = 3600.0  # a run as long as this ends a crash loop
LARGE_STEP_SECONDS = 60.0  # if the PC's time of boot moves this far, the PC may have booted again
_LONG_AWAY_SECONDS = 600.0  # people are told of a longer absence, even after a clean stop
_CHECK_SECONDS = 1.0  # between checks that the file is up to date, which write nothing
# Each sign of life makes ext4 write 12 to 16 KiB, which wears a flash disk.
_SIGN_OF_LIFE_SECONDS = 80.0
# After a power cut, the last sign on the disk can be older still: an idle loop turns only every
# 10 s at worst, and Linux may keep a file's time in memory for 35 s.
_OLDEST_SIGN_SECONDS = _SIGN_OF_LIFE_SECONDS + 10 + 35
_QUICKEST_START_SECONDS = 0.1  # of a daemon
_QUICKEST_FIRMWARE_SECONDS = 5.0  # from a PC's reset until its uptime begins


class _Run(Struct, frozen=True):
    """What run.json holds. Other releases read these names."""

    started: float
    clean: bool = False  # the run was stopped, and did not crash
    crashes: int = 0  # in a row, before this run
    report: Notice | None = None  # the last notice for people, in case some have yet to get it
    booted: float | None = None  # when the PC booted, by its clock as that was last set
    version: str | None = None  # releases up to 1.2 do not write it
    format: int = 1


class _RunFile:
    """Writes run.json. A failure is logged once, and stops nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._saved: _Run | None = None
        self._has_warned = False

    def holds(self, run: _Run) -> bool:
        return run == self._saved and os.path.exists(self.path)

    def save(self, run: _Run) -> None:
        try:
            small_files.save(self.path, run)
            self._saved = run
        except OSError as error:
            if not self._has_warned:
                log.warning("a crash may go unreported", file=self.path, reason=reason(error))
            self._has_warned = True

    def leave_sign_of_life(self, time: float) -> None:
        with contextlib.suppress(OSError):
            os.utime(self.path, (time, time))


class Restarts:
    """Reports how the last run ended, and records this run for the next one."""

    def __init__(
        self, config: Config, builder: Builder, clock: Clock, is_reload: bool = False
    ) -> None:
        self._clock = clock
        self._file = _RunFile(Path(config.journal.directory, "run.json"))
        self._checks = Timer(_CHECK_SECONDS)
        self._clock_steps = StepDetector(clock)
        self._started_at = clock.monotonic()
        self._last_sign_at = -math.inf
        time = clock.time()
        self._run = _Run(started=time, booted=time - clock.monotonic(), version=__version__)
        self.notice: Notice | None = None  # of this start, for the journal
        self.entries: list[Entry] = []  # what the history needs beside that notice
        self.is_for_people = False  # this start is worth a notification
        path = self._file.path
        try:
            if (last := small_files.load(path, _Run)) and is_reload:  # the same run goes on
                self._run = replace(last, clean=False)
            elif last:
                self._report_on(last, path.stat().st_mtime, config, builder)
        except (OSError, ValueError) as error:
            log.warning("how the last run ended is unknown", file=path, reason=reason(error))
        self._write()

    @property
    def report(self) -> Notice | None:
        """This is the latest notice for people, which may be of an earlier start."""
        return self._run.report

    @property
    def crashes(self) -> int:
        """The daemon crashed this many times in a row, before this run."""
        return self._run.crashes

    @property
    def after_crash(self) -> bool:
        return self.crashes > 0

    def alive(self) -> None:
        """Leave a sign of life if one is due. The loop calls this at each turn."""
        now = self._clock.monotonic()
        if not self._checks.fires(now):
            return
        self._follow_clock_step()
        # A young run leaves a sign at each check, so that a crash loop is timed closely.
        is_young = now - self._started_at < _SIGN_OF_LIFE_SECONDS
        is_sign_due = now - self._last_sign_at >= _SIGN_OF_LIFE_SECONDS
        if is_young or is_sign_due or not self._file.holds(self._run):
            self._write()

    def stopped(self) -> None:
        """Record that this run is ending cleanly."""
        self._follow_clock_step()
        self._run = replace(self._run, clean=True)
        self._write()

    def _report_on(self, last: _Run, last_sign: float, config: Config, builder: Builder) -> None:
        """Count the crashes, and make a notice unless the last run was stopped a moment ago."""
        time = self._run.started
        down_seconds = _downtime(last, last_sign, time, uptime=self._clock.monotonic())
        crashes = _crashes_in_a_row(last, last_sign)
        self._run = replace(self._run, crashes=crashes, report=last.report)
        stall_seconds = config.alerts.data_stalled.after_seconds
        if last.version != __version__:
            before = last.version or "one that keeps no history"
            message = f"the release changed from {before} to {__version__}"
            self.entries.append(Entry("restart", "version", time, time, message))
        if not crashes and down_seconds is not None and down_seconds <= stall_seconds:
            self.entries.append(
                Entry("restart", "stop", last_sign, time, _describe(0, down_seconds))
            )
            return

        details = {"clean": last.clean, "down_seconds": down_seconds, "crashes": crashes}
        self.notice = builder.notice(time, NAME, _describe(crashes, down_seconds), **details)
        was_long_away = down_seconds is not None and down_seconds > _LONG_AWAY_SECONDS
        self.is_for_people = is_worth_a_message(crashes) or was_long_away
        if self.is_for_people:
            # Each report has a stream of its own, so that every outbox takes the report as news.
            report = replace(self.notice, stream=self.notice.id, seq=1)
            self._run = replace(self._run, report=report)

    def _follow_clock_step(self) -> None:
        """Keep the time of boot true to the PC's clock, when that clock has been set."""
        if self._clock_steps.take():
            self._run = replace(self._run, booted=self._clock.time() - self._clock.monotonic())

    def _write(self) -> None:
        if not self._file.holds(self._run):
            self._file.save(self._run)
        self._file.leave_sign_of_life(self._clock.time())
        self._last_sign_at = self._clock.monotonic()


def is_worth_a_message(crashes: int) -> bool:
    """People hear of the first three crashes in a row, and then of the 10th, 100th and so on."""
    return crashes <= 3 or str(crashes).rstrip("0") == "1"


def _crashes_in_a_row(last: _Run, last_sign: float) -> int:
    if last.clean:
        return 0
    was_steady = last_sign - last.started >= STEADY_SECONDS
    return 1 if was_steady else last.crashes + 1


def _downtime(last: _Run, last_sign: float, time: float, uptime: float) -> float | None:
    """Return the seconds since the last run's last sign of life, or None if they prove nothing.

    A PC with a dead clock battery boots in the past, or at the time at which its power failed. So
    a downtime counts only if it is longer than such a clock could show.
    """
    least = _QUICKEST_START_SECONDS
    if _may_have_booted_since(last, last_sign, time, uptime):
        least = uptime + _QUICKEST_FIRMWARE_SECONDS + (0 if last.clean else _OLDEST_SIGN_SECONDS)
    seconds = time - last_sign
    return round(seconds, 3) if seconds >= least else None


def _may_have_booted_since(last: _Run, last_sign: float, time: float, uptime: float) -> bool:
    """A boot shows as an uptime that has gone back, or as a time of boot that has moved."""
    booted = time - uptime
    last_booted = booted if last.booted is None else last.booted
    uptime_at_last_sign = last_sign - last_booted
    return uptime < uptime_at_last_sign - 1 or abs(booted - last_booted) >= LARGE_STEP_SECONDS


def _describe(crashes: int, down_seconds: float | None) -> str:
    how = "it crashed, hung, was killed or lost power" if crashes else "a clean stop"
    message = f"the daemon has started again after {how}; "
    if down_seconds is None and crashes:
        message += (
            "how long it was away is unknown: either the PC's clock was not right, "
            "or the PC was off for only a minute or two"
        )
    elif down_seconds is None:
        message += "how long it was away is unknown, since the PC's clock was not right"
    else:
        message += f"by the PC's clock, it was away for {duration(down_seconds)}"
        message += " at most" if crashes else ""
    if crashes >= 3:
        next_told = 10 ** len(str(crashes))
        message += (
            f". That is {crashes:,} crashes in a row; the next message comes at {next_told:,}. "
            "Look at: journalctl -u emdr20d"
        )
    return message
