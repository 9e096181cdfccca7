"""Each alert's present episode, as people are to hear of it. No I/O; time is an argument.

An episode is an alert from raised to cleared, and is known by its `since`. Subscribers get every
change at once. For people there are two holds:

- An alert is unsettled while records that are still to come may change it again. A change of an
  unsettled alert waits until the alert is settled, for at most 10 minutes. So an episode that
  begins and ends within a backlog is told to no one.
- From an alert's third episode within 24 hours, it is flapping. Its all-clear waits until it has
  been clear for an hour, and until then later episodes keep the `since` of the one that began
  the flapping.
"""

from collections.abc import Container, Iterable
from datetime import datetime
from enum import Enum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.events.messages import Alert
from emdr20d.events.times import stamp

LONGEST_UNSETTLED_SECONDS = 600.0
FLAPPING_EPISODES = 3
FLAPPING_WINDOW_SECONDS = 86_400.0
QUIET_SECONDS = 3600.0


class Phase(Enum):
    STANDS = "stands"
    RESTS = "rests"  # the alert is flapping, and has been clear for less than an hour
    OVER = "over"


class Episode(NamedTuple):
    since: str  # while the alert is flapping, that of the episode which began the flapping
    phase: Phase
    event: Alert  # the latest "cleared" if it is over, and otherwise the latest "raised"
    has_flapped: bool  # still true once the episode is over


class Recent(Struct, frozen=True, omit_defaults=True):
    """What is remembered of one alert's episodes. It is stored, with times by the PC's clock."""

    latest: str = ""  # the `since` of the latest episode
    began: tuple[float, ...] = ()  # when each of the last three was raised
    flapping_since: str | None = None
    cleared: float | None = None  # when the latest episode was seen to have ended
    ended: str | None = None  # the time in its "cleared", which no step of the clock moves

    def is_flapping(self, time: float) -> bool:
        is_quiet = self.cleared is not None and time - self.cleared >= QUIET_SECONDS
        return self.flapping_since is not None and not is_quiet

    def updated_with(self, change: Alert, time: float) -> "Recent":
        recent, since = self, since_of(change)
        if since != self.latest:
            began = tuple(each for each in self.began if time - each < FLAPPING_WINDOW_SECONDS)
            # An episode that is first seen when it is over came in a backlog, and so the time
            # since the last one was not quiet. If the alert was flapping today, that goes on.
            came_in_a_backlog = change.state == "cleared"
            is_still_flapping = self.is_flapping(time) or (came_in_a_backlog and bool(began))
            flapping_since = self.flapping_since if is_still_flapping else None
            if change.state == "raised":  # one that was never seen to stand does not count
                began = (*began, time)[-FLAPPING_EPISODES:]
                if flapping_since is None and len(began) == FLAPPING_EPISODES:
                    flapping_since = since
            recent = Recent(since, began, flapping_since)
        if change.state == "raised":
            return replace(recent, cleared=None, ended=None)
        # The quiet hour counts from when the episode was first seen to be over.
        if recent.cleared is not None:
            return recent
        return replace(recent, cleared=time, ended=_as_text(change.time))

    def shifted(self, seconds: float, time: float) -> "Recent":
        """Move the times with a step of the PC's clock. None may lie after `time`."""
        began = tuple(min(each + seconds, time) for each in self.began)
        cleared = None if self.cleared is None else min(self.cleared + seconds, time)
        return replace(self, began=began, cleared=cleared)


class Episodes:
    def __init__(self, recent: dict[str, Recent]) -> None:
        self.recent = recent
        self._last_change: dict[str, Alert] = {}
        self._last_raised: dict[str, Alert] = {}
        self._held_until: dict[str, float] = {}  # on the monotonic clock

    def stands(self, name: str) -> bool:
        return name in self._last_change and self._last_change[name].state == "raised"

    def start_from(self, history: Iterable[Alert], names: Iterable[str], now: float) -> None:
        """Replace all that is known of these alerts with a journal's history, oldest first.

        The history is held like any change, since the radar's files have not been read yet.
        """
        for name in names:
            for known in self._last_change, self._last_raised, self._held_until:
                known.pop(name, None)
        for change in history:
            self._remember(change)
            self._held_until[change.name] = now + LONGEST_UNSETTLED_SECONDS

    def note(self, change: Alert, is_settled: bool, now: float, time: float) -> Episode | None:
        """Take in a change. If it is a "raised" that is not held, give its episode."""
        self._remember(change)
        if not is_settled:
            self._held_until.setdefault(change.name, now + LONGEST_UNSETTLED_SECONDS)
            return None
        self._release(change.name, time)
        if change.state != "raised":
            return None
        return self._episode(change.name, self.recent[change.name], time)

    def present(self, unsettled: Container[str], now: float, time: float) -> dict[str, Episode]:
        """End the holds that are due. Give the latest episode of each alert that is not held."""
        for name, until in list(self._held_until.items()):
            if name not in unsettled or now >= until:
                self._release(name, time)
        names = (name for name in self._last_change if name not in self._held_until)
        return {name: self._episode(name, self.recent[name], time) for name in names}

    def held(self, time: float) -> dict[str, Episode]:
        """Give the latest episode of each alert that is held, as if its hold ended now."""
        return {
            name: self._episode(name, self._updated(name, time), time) for name in self._held_until
        }

    def shift(self, seconds: float, time: float) -> None:
        for name, recent in self.recent.items():
            self.recent[name] = recent.shifted(seconds, time)

    def _remember(self, change: Alert) -> None:
        self._last_change[change.name] = change
        if change.state == "raised":
            self._last_raised[change.name] = change

    def _release(self, name: str, time: float) -> None:
        self._held_until.pop(name, None)
        self.recent[name] = self._updated(name, time)

    def _updated(self, name: str, time: float) -> Recent:
        return self.recent.get(name, Recent()).updated_with(self._last_change[name], time)

    def _episode(self, name: str, recent: Recent, time: float) -> Episode:
        change = self._last_change[name]
        since, has_flapped = recent.flapping_since or recent.latest, bool(recent.flapping_since)
        if change.state == "raised":
            return Episode(since, Phase.STANDS, change, has_flapped)
        if recent.is_flapping(time):
            return Episode(since, Phase.RESTS, self._last_raised.get(name, change), has_flapped)
        return Episode(since, Phase.OVER, change, has_flapped)


def since_of(alert: Alert) -> str:
    return _as_text(alert.since)


def _as_text(time: datetime | str) -> str:
    """Give a time as text. An alert that was read from the journal has datetimes."""
    return str(stamp(time) if isinstance(time, datetime) else time)
