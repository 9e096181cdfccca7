"""What one recipient is still owed, and when to send it. No I/O; time is an argument.

The rule: a person hears of every change once, unless that would be noise. Then the changes are
folded into one notification, which always says how things stand now. Each alert has a queue and a
retry timer of its own, so that none waits behind another's fault.
"""

import math
from collections import deque
from collections.abc import Container, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.daemon.notify.faults import Fault
from emdr20d.daemon.notify.notification import Notification, compose, of_notice
from emdr20d.events.messages import Alert, Notice

NOTIFICATIONS_AN_HOUR = 4  # for each alert, before it counts as flapping
RETRY_SECONDS = 1.0, 300.0  # first and longest, in an outage
REFUSED_RETRY_SECONDS = 86_400.0  # in case someone has opened the mailbox again
FOLD_AFTER_FAILURES = (
    6  # the message itself may be the fault, so later changes then go in its place
)
QUIET_SECONDS = 5.0, 1800.0  # least and most that a flapping alert must rest before it is believed
BACKLOG_HOLD_SECONDS = 600.0
ANY_OTHER = "*"  # in place of a name
_HOUR = 3600.0
_CHANGES_KEPT = 1000


class Told(Struct, frozen=True, omit_defaults=True):
    """What a recipient knows of one name."""

    stream: str | None = None
    seq: int = 0  # the changes up to here are dealt with
    raised: bool = False


class _Change(NamedTuple):
    event: Alert | Notice
    backlog: bool
    at: float


class _Queue:
    """The unsent changes of one alert, and how sending them has gone."""

    def __init__(self) -> None:
        self.unsent: deque[_Change] = deque(maxlen=_CHANGES_KEPT)
        self.changed_at: deque[float] = deque(maxlen=4)
        self.sent_at: deque[float] = deque(maxlen=NOTIFICATIONS_AN_HOUR)
        self.tried = 0  # so many of `unsent` were in the last attempt
        self.fault: Fault | None = None  # of that attempt
        self.failures = 0
        self.retry_at = -math.inf

    @property
    def refused(self) -> int:
        return self.tried if self.fault and self.fault.refused else 0

    def allowance(self, now: float) -> int:
        return NOTIFICATIONS_AN_HOUR - sum(now - sent < _HOUR for sent in self.sent_at)

    def due(self, now: float, behind: bool) -> float:
        if not self.unsent:
            return math.inf
        last = self.unsent[-1]
        if behind and all(change.backlog for change in self.unsent):
            return last.at + BACKLOG_HOLD_SECONDS  # its end may be among what is still unread
        if self.allowance(now) > 0:
            return self.retry_at
        pace = max((b - a for a, b in pairwise(self.changed_at)), default=0.0)
        quiet = min(max(3 * pace, QUIET_SECONDS[0]), QUIET_SECONDS[1])
        return max(min(last.at + quiet, self.sent_at[-1] + _HOUR), self.retry_at)

    def remove(self, count: int) -> list[Alert | Notice]:
        self.tried, self.fault, self.failures, self.retry_at = 0, None, 0, -math.inf
        return [self.unsent.popleft().event for _ in range(count)]


class Outbox:
    def __init__(self, told: dict[str, Told], critical_only: bool = False) -> None:
        self.told = told  # all that must outlive a restart
        self._critical_only = critical_only
        self._queues: dict[str, _Queue] = {}
        self._out: _Queue | None = None  # the one whose notification is on its way

    def __len__(self) -> int:
        return sum(len(queue.unsent) - queue.refused for queue in self._queues.values())

    def faults(self) -> Iterator[tuple[str, Fault]]:
        return ((name, queue.fault) for name, queue in self._queues.items() if queue.fault)

    def knows_raised(self, name: str) -> bool:
        queue = self._queues.get(name)
        return self._told(name).raised and not (queue and queue.unsent)

    def is_news(self, event: Alert | Notice) -> bool:
        told = self._told(event.name)
        return event.stream != told.stream or (event.seq or 0) > told.seq

    def add(self, event: Alert | Notice, backlog: bool, now: float) -> None:
        is_critical = isinstance(event, Alert) and event.severity == "critical"
        if self._critical_only and not is_critical and not self._told(event.name).raised:
            return
        if event.seq is None and _is_raised(event) and self.knows_raised(event.name):
            return  # it is not journalled, and so each start raises it again
        queue = self._queues.setdefault(event.name, _Queue())
        untold = len(queue.unsent) > queue.tried and queue.unsent[-1].backlog
        if untold and backlog and not _is_raised(event):
            queue.unsent.pop()  # it was over before anyone could have been told
            return
        queue.unsent.append(_Change(event, backlog, now))
        queue.changed_at.append(now)

    def reconcile(self, latest: Iterable[Alert], silenced: Container[str], now: float) -> None:
        """Drop what is silenced. Otherwise, see that the recipient will know each latest state."""
        for name, queue in self._queues.items():
            if queue is self._out:
                continue
            if name in silenced:
                for event in queue.remove(len(queue.unsent)):
                    self._note(event, self._told(name).raised)
            elif 0 < queue.refused < len(queue.unsent):
                queue.remove(queue.refused)
        for alert in latest:
            if alert.name not in silenced and _is_raised(alert) != self._told(alert.name).raised:
                known = self._queues.get(alert.name)
                if not (known and known.unsent):
                    self.add(alert, False, now)

    def due(self, now: float, behind: bool) -> float:
        return min((queue.due(now, behind) for queue in self._queues.values()), default=math.inf)

    def take(self, now: float, behind: bool) -> Notification | None:
        """The next notification that is due. Say how it went, with `settle`, before the next."""
        ready = [queue for queue in self._queues.values() if queue.due(now, behind) <= now]
        if not ready:
            return None
        queue = self._out = min(ready, key=lambda queue: (queue.failures, queue.unsent[0].at))
        events, remark = [change.event for change in queue.unsent], ""
        queue.tried = len(events)
        if isinstance(events[-1], Notice):
            return of_notice(events[-1])
        if len(events) > max(queue.allowance(now), 1):
            remark = "This alert is flapping. Its changes are gathered until it settles."
        elif len(events) > 1 and queue.failures < FOLD_AFTER_FAILURES:
            queue.tried, remark = 1, "It has changed again since; another message follows."
        return compose([each for each in events[: queue.tried] if isinstance(each, Alert)], remark)

    def settle(self, fault: Fault | None, now: float) -> None:
        queue, self._out = self._out, None
        if queue is None:
            return
        if fault is not None:
            pause = min(RETRY_SECONDS[0] * 2 ** min(queue.failures, 20), RETRY_SECONDS[1])
            queue.retry_at = now + (REFUSED_RETRY_SECONDS if fault.refused else pause)
            queue.fault, queue.failures = fault, queue.failures + 1
            return
        queue.sent_at.append(now)
        for event in queue.remove(queue.tried):
            self._note(event, _is_raised(event))
        for other in self._queues.values():  # the link is up
            if not other.refused:
                other.retry_at = -math.inf

    def _told(self, name: str) -> Told:
        return self.told.get(name) or self.told.get(ANY_OTHER) or Told()

    def _note(self, event: Alert | Notice, raised: bool) -> None:
        before = self._told(event.name)
        place = before if event.seq is None else Told(event.stream, event.seq)
        self.told[event.name] = replace(place, raised=raised)


def _is_raised(event: Alert | Notice) -> bool:
    return isinstance(event, Alert) and event.state == "raised"
