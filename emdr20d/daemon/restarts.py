"""daemon_restarted: how the last run ended, and how long ago.

A file in the state folder says whether that run stopped cleanly. Its time of modification is the
run's last sign of life: setting that needs no free space.
"""

import contextlib
import os
from pathlib import Path

import structlog
from msgspec import Struct
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.errors import reason
from emdr20d.events.build import Builder
from emdr20d.events.messages import Notice
from emdr20d.host import small_files
from emdr20d.host.clock import Clock, StepDetector, Timer
from emdr20d.text import duration

log = structlog.get_logger()

NAME = "daemon_restarted"
LARGE_STEP_SECONDS = 60.0
STEADY_SECONDS = 3600.0  # a run as long as this ends a crash loop
_LONG_AWAY_SECONDS = 600.0
_TOUCH_SECONDS = 1.0
_START_SECONDS = 0.1  # no daemon starts in less,
_BOOT_SECONDS = 5.0  # and no PC's firmware


class _Run(Struct, frozen=True):
    started: float
    clean: bool = False
    crashes: int = 0  # in a row, before this run
    report: Notice | None = None  # the last one for people, in case some have yet to get it
    booted: float | None = None  # the PC, by its clock as that last stood
    format: int = 1


class Restarts:
    def __init__(self, config: Config, builder: Builder, clock: Clock) -> None:
        self._builder, self._clock, time = builder, clock, clock.time()
        self._path = Path(config.journal.directory, "run.json")
        self._touches, self._steps = Timer(_TOUCH_SECONDS), StepDetector(clock)
        self._saved: _Run | None = None
        self._has_warned = False
        self._run = _Run(time, booted=time - clock.monotonic())
        self.notice: Notice | None = None  # of this start, for the journal
        self.is_for_people = False
        try:
            if last := small_files.load(self._path, _Run):
                self._follow(last, self._path.stat().st_mtime, config)
        except (OSError, ValueError) as error:
            log.warning("how the last run ended is unknown", file=self._path, reason=reason(error))
        self._save()

    @property
    def report(self) -> Notice | None:
        return self._run.report

    @property
    def after_crash(self) -> bool:
        return self._run.crashes > 0

    def alive(self) -> None:
        if self._touches.fires(self._clock.monotonic()):
            self._save()

    def stopped(self) -> None:
        self._run = replace(self._run, clean=True)
        self._save()

    def _follow(self, last: _Run, ended: float, config: Config) -> None:
        time, report = self._run.started, last.report
        down = _downtime(last, ended, time, self._clock.monotonic())
        crashes = 0 if last.clean else 1 + last.crashes * (ended - last.started < STEADY_SECONDS)
        if crashes or down is None or down > config.alerts.data_stalled.after_seconds:
            message = _describe(crashes, down)
            details = {"clean": last.clean, "down_seconds": down, "crashes": crashes}
            self.notice = self._builder.notice(time, NAME, message, **details)
            self.is_for_people = is_worth_a_message(crashes) or (down or 0) > _LONG_AWAY_SECONDS
            if self.is_for_people:  # a stream of its own, so that each is news to every outbox
                report = replace(self.notice, stream=self.notice.id, seq=1)
        self._run = replace(self._run, crashes=crashes, report=report)

    def _save(self) -> None:
        time = self._clock.time()
        if self._steps.take():
            self._run = replace(self._run, booted=time - self._clock.monotonic())
        try:
            if self._run != self._saved or not self._path.exists():
                small_files.save(self._path, self._run)
                self._saved = self._run
        except OSError as error:
            if not self._has_warned:
                log.warning("a crash may go unreported", file=self._path, reason=reason(error))
            self._has_warned = True
        with contextlib.suppress(OSError):
            os.utime(self._path, (time, time))


def is_worth_a_message(crashes: int) -> bool:
    """The first three of a crash loop are, and then the 10th, the 100th and so on."""
    return crashes <= 3 or str(crashes).rstrip("0") == "1"


def _downtime(last: _Run, ended: float, time: float, uptime: float) -> float | None:
    """None if the PC's clock cannot be right: it has been set, or it booted in the past."""
    seconds, least = time - ended, _START_SECONDS
    booted = time - uptime if last.booted is None else last.booted
    if uptime < ended - booted - 1 or abs(time - uptime - booted) >= LARGE_STEP_SECONDS:
        least = uptime + _BOOT_SECONDS  # only a boot since then explains that
    return round(seconds, 3) if seconds >= least else None


def _describe(crashes: int, down_seconds: float | None) -> str:
    how = "it crashed, hung, was killed or lost power" if crashes else "a clean stop"
    message = f"the daemon has started again after {how}; "
    if down_seconds is None:
        message += "how long it was away is unknown, since the PC's clock was not right"
    else:
        message += f"by the PC's clock, it was away for {duration(down_seconds)}"
    if crashes >= 3:
        following = 10 ** len(str(crashes))
        message += (
            f". That is {crashes:,} crashes in a row; the next message comes at {following:,}. "
            "Look at: journalctl -u emdr20d"
        )
    return message
