"""What one notification URL is still owed, and when to send it. No I/O; time is an argument.

The rule: a person hears of every change once, unless that would be noise. Then the changes are
folded into one notification, which always says how things stand now.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from emdr20d.daemon.notify.notification import Notification, compose
from emdr20d.events.messages import Alert

NOTIFICATIONS_AN_HOUR = 4  # for each alert, before it counts as flapping
RETRY_SECONDS = 1.0, 300.0  # first and longest
QUIET_SECONDS = 5.0, 1800.0  # least and most that a flapping alert must rest before it is believed
BACKLOG_HOLD_SECONDS = 600.0
_HOUR = 3600.0
_CHANGES_KEPT = 1000


class Attempt(NamedTuple):
    """A notification, and how many of an alert's changes it covers."""

    notification: Notification
    name: str
    changes: int


class _Change(NamedTuple):
    alert: Alert
    backlog: bool
    at: float


class _AlertQueue:
    """The changes of one alert, and when notifications of it were sent."""

    def __init__(self) -> None:
        self.unsent: deque[_Change] = deque(maxlen=_CHANGES_KEPT)
        self.changed_at: deque[float] = deque(maxlen=4)
        self.sent_at: deque[float] = deque(maxlen=NOTIFICATIONS_AN_HOUR)

    def allowance(self, now: float) -> int:
        return NOTIFICATIONS_AN_HOUR - sum(now - sent < _HOUR for sent in self.sent_at)

    def due(self, now: float, behind: bool) -> float:
        last = self.unsent[-1]
        if behind and all(change.backlog for change in self.unsent):
            return last.at + BACKLOG_HOLD_SECONDS  # its end may be among what is still unread
        if self.allowance(now) > 0:
            return -math.inf
        pace = max((b - a for a, b in pairwise(self.changed_at)), default=0.0)
        quiet = min(max(3 * pace, QUIET_SECONDS[0]), QUIET_SECONDS[1])
        return min(last.at + quiet, self.sent_at[-1] + _HOUR)


class Outbox:
    def __init__(self) -> None:
        self.progress: dict[str, str] = {}  # for each alert, the id of the last change sent
        self._queues: dict[str, _AlertQueue] = {}
        self._out: Attempt | None = None
        self._retry_at = -math.inf
        self._pause = RETRY_SECONDS[0]

    def __len__(self) -> int:
        return sum(len(queue.unsent) for queue in self._queues.values())

    def add(self, alert: Alert, backlog: bool, now: float) -> None:
        queue = self._queues.setdefault(alert.name, _AlertQueue())
        posted = self._out.changes if self._out and self._out.name == alert.name else 0
        untold = len(queue.unsent) > posted and queue.unsent[-1].backlog
        if untold and backlog and alert.state == "cleared":
            queue.unsent.pop()  # it was over before anyone could have been told
            return
        queue.unsent.append(_Change(alert, backlog, now))
        queue.changed_at.append(now)

    def due(self, now: float, behind: bool) -> float:
        if self._out is not None:
            return math.inf
        dues = [queue.due(now, behind) for queue in self._queues.values() if queue.unsent]
        return max(min(dues, default=math.inf), self._retry_at)

    def take(self, now: float, behind: bool) -> Attempt | None:
        """The next notification that is due. No other is given until `settle` says how it went."""
        if self.due(now, behind) > now:
            return None
        ready = [t for t in self._queues.values() if t.unsent and t.due(now, behind) <= now]
        queue = min(ready, key=lambda queue: queue.unsent[0].at)
        alerts, allowance = [change.alert for change in queue.unsent], queue.allowance(now)
        remark = ""
        if len(alerts) > max(allowance, 1):
            remark = "This alert is flapping. Its changes are gathered until it settles."
        elif len(alerts) > 1:
            alerts, remark = alerts[:1], "It has changed again since; another message follows."
        self._out = Attempt(compose(alerts, remark), alerts[0].name, len(alerts))
        return self._out

    def settle(self, delivered: bool, now: float) -> None:
        attempt, self._out = self._out, None
        if attempt is None:
            return
        if not delivered:
            self._retry_at = now + self._pause
            self._pause = min(2 * self._pause, RETRY_SECONDS[1])
            return
        self._pause = RETRY_SECONDS[0]
        queue = self._queues[attempt.name]
        queue.sent_at.append(now)
        for _ in range(attempt.changes):
            alert = queue.unsent.popleft().alert
            if alert.seq is not None:
                self.progress[attempt.name] = alert.id
