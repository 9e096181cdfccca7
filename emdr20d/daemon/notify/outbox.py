"""What one recipient is owed, and when to send it. No I/O; time is an argument.

The rule: compare what is true with what the recipient was last told, and send what differs. What
they were told also stops counting when it grows old, when a silence covers it, and when a message
may or may not have arrived. That one rule gives reminders, the end of a silence, and retries.
"""

import math
from collections import deque
from collections.abc import Container, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from emdr20d.events.messages import Alert, Notice

# After 1, 3, 9 ... seconds. That is nine tries in the first hour, and then one in each: too few to
# have a mail account locked for a wrong password.
RETRY_SECONDS = 1.0, 3600.0
MESSAGES_AN_HOUR = 4  # of one alert, before it counts as flapping
QUIET_SECONDS = 5.0, 1800.0  # the least and the most that a flapping alert must rest to be over
FRESH_SECONDS = 120.0  # for which an alert that has ended is still worth a "raised"


class Told(Struct, frozen=True, omit_defaults=True):
    """What a recipient was last told of one name. It is stored in notified.json."""

    stream: str | None = None
    seq: int = 0
    raised: bool = False
    at: float | None = None  # by the PC's clock
    in_doubt: bool = False  # so they are owed a word, whichever way things stand


class Story(Struct):
    """What is true of one alert."""

    latest: Alert
    held_until: float | None = None  # set if it came with a backlog, whose rest may undo it
    began: Alert | None = None  # its "raised", if `latest` has ended it after it could be told
    changed_at: deque[float] = field(default_factory=lambda: deque(maxlen=4))

    @property
    def is_raised(self) -> bool:
        return self.latest.state == "raised"

    @property
    def is_held(self) -> bool:
        return self.held_until is not None

    def follow(self, alert: Alert, now: float, held_until: float | None = None) -> None:
        """A hold is counted from its first change."""
        could_be_told = self.is_raised and not self.is_held and alert is not self.latest
        self.began = self.latest if could_be_told else None
        self.latest, self.held_until = alert, held_until and (self.held_until or held_until)
        self.changed_at.append(now)


class Truth(NamedTuple):
    stories: Mapping[str, Story]
    restart: Notice | None
    silenced: Container[str]
    remind_seconds: float
    now: float
    time: float
    unseen: Container[str] = ()  # whose end could not be seen now, so no reminder would be honest


class Owed(NamedTuple):
    event: Alert | Notice
    remark: str = ""


class Outbox:
    def __init__(self, told: dict[str, Told], critical_only: bool) -> None:
        self.told = told
        self.faults: dict[tuple[str, str], str] = {}  # by name and id, the last tried last
        self.waiting = 0
        self.due = math.inf
        self._critical_only = critical_only
        self._sent_at: dict[str, deque[float]] = {}
        self._pause, self._retry_at = RETRY_SECONDS[0], -math.inf

    def note_raised(self, alert: Alert) -> None:
        """It is owed a word even if it ends before one can be sent."""
        if self._is_wanted(alert) and not self._told(alert.name).raised:
            self.doubt(alert.name)

    def next(self, truth: Truth) -> Owed | None:
        """What to send now. Say how that went with `settle`, before the next."""
        self.due = math.inf
        owed = {_key(each.event): each for each in self._owed(truth)}
        self.waiting = len(owed)
        self.faults = {key: fault for key, fault in self.faults.items() if key in owed}
        # No message waits behind another's fault, and those that have failed take turns.
        untried = [key for key in owed if key not in self.faults]
        if not untried and (not owed or truth.now < self._retry_at):
            self.due = min(self.due, self._retry_at if owed else math.inf)
            return None
        chosen = owed[(untried or list(self.faults))[0]]
        if isinstance(chosen.event, Alert):
            self.doubt(chosen.event.name)
        return chosen

    def settle(self, event: Alert | Notice, fault: str | None, now: float, time: float) -> None:
        was_failing = self.faults.pop(_key(event), None) is not None
        if fault is not None:
            if was_failing or not self.faults:
                self._retry_at = now + self._pause
                self._pause = min(3 * self._pause, RETRY_SECONDS[1])
            self.faults[_key(event)] = fault
            return
        self._pause, self._retry_at = RETRY_SECONDS[0], -math.inf  # it takes messages again
        raised = isinstance(event, Alert) and event.state == "raised"
        seq = event.seq or 0
        self.told[event.name] = Told(event.stream, seq, raised, time if raised else None)
        self._sent_at.setdefault(event.name, deque(maxlen=MESSAGES_AN_HOUR)).append(now)

    def shift(self, seconds: float) -> None:
        """With a step of the PC's clock."""
        for name, told in self.told.items():
            self.told[name] = told if told.at is None else replace(told, at=told.at + seconds)

    def _owed(self, truth: Truth) -> Iterator[Owed]:
        restart = None if self._critical_only else truth.restart
        if restart and self._told(restart.name).stream != restart.stream:
            if restart.name in truth.silenced:
                self.told[restart.name] = Told(restart.stream, restart.seq or 0)
            else:
                yield Owed(restart)
        for name, story in truth.stories.items():
            if self._is_wanted(story.latest) and not story.is_held:
                owed = self._raised if story.is_raised else self._cleared
                yield from owed(story, name in truth.silenced, truth)

    def _raised(self, story: Story, silenced: bool, truth: Truth) -> Iterator[Owed]:
        alert, told = story.latest, self._told(story.latest.name)
        if silenced:
            if told.raised:
                self.doubt(alert.name)
        elif not told.raised:
            flapping = "This alert is flapping, so its end is told only once it has come to rest."
            yield Owed(alert, flapping if self._is_flapping(alert.name, truth.now) else "")
        elif alert.name not in truth.unseen:
            reminds = alert.severity == "critical" and truth.remind_seconds
            wait = (told.at or 0) + truth.remind_seconds - truth.time if reminds else math.inf
            if told.in_doubt or wait <= 0:
                yield Owed(alert, "This is a reminder: the fault has not been mended.")
            else:
                self.due = min(self.due, truth.now + wait)

    def _cleared(self, story: Story, silenced: bool, truth: Truth) -> Iterator[Owed]:
        alert, told, now = story.latest, self._told(story.latest.name), truth.now
        ended_at = story.changed_at[-1] if story.changed_at else -math.inf
        if told.raised and not silenced and self._is_flapping(alert.name, now):
            # Only this is ever held back, so the last word errs on the side of a fault.
            pace = max((b - a for a, b in pairwise(story.changed_at)), default=0.0)
            if now < (due := ended_at + min(max(3 * pace, QUIET_SECONDS[0]), QUIET_SECONDS[1])):
                self.due = min(self.due, due)
                return
        if told.raised:
            yield Owed(alert)
        elif told.in_doubt and story.began and now < ended_at + FRESH_SECONDS and not silenced:
            yield Owed(story.began, "It has ended since; another message follows.")
        elif told.in_doubt:
            yield Owed(alert, "You may not have been told when it began.")

    def _is_wanted(self, alert: Alert) -> bool:
        wanted = alert.severity == "critical" or not self._critical_only
        return wanted or self._told(alert.name).raised

    def _is_flapping(self, name: str, now: float) -> bool:
        sent_at = self._sent_at.get(name) or deque[float]()
        return len(sent_at) == MESSAGES_AN_HOUR and now - sent_at[0] < 3600

    def _told(self, name: str) -> Told:
        return self.told.get(name) or Told()

    def doubt(self, name: str) -> None:
        if not (told := self._told(name)).in_doubt:
            self.told[name] = replace(told, in_doubt=True)


def _key(event: Alert | Notice) -> tuple[str, str]:
    return event.name, event.id
