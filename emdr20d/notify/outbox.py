"""What one recipient is owed, and when to send it. No I/O; time is an argument.

The rule: for each alert, compare its present episode with what the recipient last got, and send
the difference.

    The episode   The recipient                                      Is sent
    stands        has not been told of this episode                  RAISED
    stands        has, but is in doubt or is due a reminder          REMINDER
    rests         has not been told of this episode, and is in doubt RAISED
    is over       has been told of this episode                      CLEARED
    is over       thinks that an earlier one stands, or is in doubt  BEGAN_AND_ENDED

An episode rests when its alert is clear but flapping, so that the all-clear must wait.

A recipient is in doubt when they must get a message, even if nothing seems to have changed. That
is so when an episode has begun outside a silence, when a message may not have arrived, and when a
silence has covered an alert that they know of.

A silence holds back RAISED and REMINDER. An episode that begins and ends within a silence puts no
one in doubt, and so is told to no one.
"""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from enum import Enum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.events.messages import Notice
from emdr20d.notify.episodes import Episode, Phase

# A message that fails is tried again after 1, 3, 9 ... seconds. That is nine tries in the first
# hour, and then one in each: too few to have a mail account locked for a wrong password.
FIRST_RETRY_SECONDS = 1.0
LONGEST_RETRY_SECONDS = 3600.0


class Told(Struct, frozen=True, omit_defaults=True):
    """What a recipient last got about one alert or notice. It is stored in notified.json."""

    stream: str | None = None  # these two are of the event that was sent
    seq: int = 0
    raised: bool = False  # the recipient believes that the alert stands
    at: float | None = None  # when they were last told so, by the PC's clock
    in_doubt: bool = False  # they must get a message, as the head of this file says
    since: str | None = None  # of the episode that they were last told stands
    site: str | None = None  # the name under which a pager knows the incident

    def knows(self, episode: Episode) -> bool:
        return self.raised and self.since == episode.since


class Word(Enum):
    RAISED = "raised"
    REMINDER = "reminder"
    CLEARED = "cleared"
    BEGAN_AND_ENDED = "began and ended"


class AlertMessage(NamedTuple):
    word: Word
    episode: Episode
    site: str  # a pager's incident keeps its key, even if the site has been renamed

    @property
    def name(self) -> str:
        return self.episode.event.name


Message = AlertMessage | Notice


class Situation(NamedTuple):
    """What is true now. It is the same for every recipient."""

    episodes: Mapping[str, Episode]
    notices: Mapping[str, Notice]  # the latest of each name; another `stream` means a new one
    silenced: Container[str]
    reminders_paused: Container[str]  # for the alerts that may have ended without being seen to
    remind_seconds: float  # 0 for no reminders
    now: float  # on the monotonic clock
    time: float


class Outbox:
    def __init__(self, told: dict[str, Told], critical_only: bool) -> None:
        self.told = told
        self.faults: dict[str, str] = {}  # why each owed message failed, the oldest try first
        self.waiting = 0  # how many messages are owed
        self._critical_only = critical_only
        self._failed: dict[str, Message] = {}  # the message to which each fault belongs
        # For each alert, this is the episode that began while a message was on its way.
        self._begun_meanwhile: dict[str, str] = {}
        self._retry_seconds, self._retry_at = FIRST_RETRY_SECONDS, -math.inf

    @property
    def due(self) -> float:
        """When a failed message is to be tried again."""
        return self._retry_at if self.faults else math.inf

    def knows(self, episode: Episode) -> bool:
        return self._told(episode.event.name).knows(episode)

    def owe(self, episode: Episode) -> None:
        """Note that the recipient must hear of this episode, even if it ends before they can."""
        name = episode.event.name
        if self._wants(episode) and not self.knows(episode):
            self._begun_meanwhile[name] = episode.since
            self._doubt(name)

    def owe_the_end_of(self, names: Iterable[str]) -> None:
        """Note that the end of these alerts must be sent, since a notice says that they stand."""
        for name in names:
            if not self._told(name).raised:
                self._doubt(name)

    def owe_notice(self, name: str) -> None:
        """Have the recipient get the latest notice of this name, and each later one."""
        if not self._critical_only:
            self.told.setdefault(name, Told())

    def next(self, situation: Situation) -> Message | None:
        """Choose the message to send now. Call `record_result` before asking again."""
        owed = {message.name: message for message in self._owed(situation)}
        self.waiting = len(owed)
        # A fault is forgotten once its message has changed, or is no longer owed.
        for name in [name for name in self.faults if owed.get(name) != self._failed[name]]:
            del self.faults[name]
        # A new message is tried at once. Those that have failed take turns, when a retry is due.
        names = [name for name in owed if name not in self.faults]
        if not names and situation.now >= self._retry_at:
            names = list(self.faults)
        if not names:
            return None
        if isinstance(message := owed[names[0]], AlertMessage):
            self._begun_meanwhile.pop(message.name, None)
            self._doubt(message.name)  # a crash may leave it unknown whether this arrived
        return message

    def record_result(self, message: Message, fault: str | None, now: float, time: float) -> None:
        """Note how a message went. `fault` is None if it arrived."""
        name = message.name
        is_retry = self.faults.pop(name, None) is not None
        if fault is not None:
            # The failure of a new message does not put off the retry of an earlier one.
            if is_retry or not self.faults:
                self._retry_at = now + self._retry_seconds
                self._retry_seconds = min(3 * self._retry_seconds, LONGEST_RETRY_SECONDS)
            self.faults[name], self._failed[name] = fault, message
            return
        # The recipient takes messages again, so those that have failed need not wait.
        self._retry_seconds, self._retry_at = FIRST_RETRY_SECONDS, -math.inf
        if isinstance(message, Notice):
            self.told[name] = Told(message.stream, message.seq or 0)
            return
        since, event = message.episode.since, message.episode.event
        has_another_begun = self._begun_meanwhile.get(name, since) != since
        told = Told(event.stream, event.seq or 0, in_doubt=has_another_begun)
        if message.word in (Word.RAISED, Word.REMINDER):
            told = replace(told, raised=True, at=time, since=since, site=message.site)
        self.told[name] = told

    def shift(self, seconds: float, time: float) -> None:
        """Move the times with a step of the PC's clock. None may lie after `time`."""
        for name, told in self.told.items():
            if told.at is not None:
                self.told[name] = replace(told, at=min(told.at + seconds, time))

    def _owed(self, situation: Situation) -> Iterator[Message]:
        """Give each message that is owed.

        This also notes what silences do: a silenced notice counts as told, and a recipient who
        knows of a silenced alert is put in doubt.
        """
        for name, notice in situation.notices.items():
            if name in self.told and self.told[name].stream != notice.stream:
                if name in situation.silenced:
                    self.told[name] = Told(notice.stream, notice.seq or 0)
                elif not self._critical_only:
                    yield notice
        for name, episode in situation.episodes.items():
            told = self._told(name)
            if name in situation.silenced and episode.phase is Phase.STANDS and told.raised:
                self._doubt(name)
            if word := self._word(episode, told, situation):
                yield AlertMessage(word, episode, told.site or episode.event.site)

    def _word(self, episode: Episode, told: Told, situation: Situation) -> Word | None:
        """Look the case up in the table at the head of this file."""
        name = episode.event.name
        if episode.phase is Phase.OVER:
            if told.knows(episode):
                return Word.CLEARED
            is_owed = told.raised or (told.in_doubt and self._wants(episode))
            return Word.BEGAN_AND_ENDED if is_owed else None
        if name in situation.silenced or not self._wants(episode):
            return None
        if not told.knows(episode):
            return Word.RAISED if episode.phase is Phase.STANDS or told.in_doubt else None
        if episode.phase is Phase.RESTS or name in situation.reminders_paused:
            return None
        reminds = episode.event.severity == "critical" and situation.remind_seconds > 0
        is_due = reminds and situation.time - (told.at or 0) >= situation.remind_seconds
        return Word.REMINDER if is_due or told.in_doubt else None

    def _wants(self, episode: Episode) -> bool:
        return episode.event.severity == "critical" or not self._critical_only

    def _told(self, name: str) -> Told:
        return self.told.get(name) or Told()

    def _doubt(self, name: str) -> None:
        if not (told := self._told(name)).in_doubt:
            self.told[name] = replace(told, in_doubt=True)
