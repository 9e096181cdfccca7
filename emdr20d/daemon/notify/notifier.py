"""Notifications: an outbox and a thread for each URL, so that none waits for another.

The loop decides what to send and journals what was sent. The threads only deliver.
"""

import math
import queue
import threading
from collections.abc import Callable, Sequence

import msgspec
import structlog

from emdr20d.daemon.journal.reader import PastAlert, Reader, stored
from emdr20d.daemon.notify.destination import Destination, destinations
from emdr20d.daemon.notify.notification import Notification
from emdr20d.daemon.notify.outbox import Outbox
from emdr20d.events.messages import Alert
from emdr20d.host.clock import Clock

log = structlog.get_logger()

_STATE_KEY = "notified"
_FINISH_SECONDS = 0.7

Progress = dict[str, dict[str, str]]  # for each URL's key, that of its outbox


class _Route:
    def __init__(self, destination: Destination, wake: Callable[[], None]) -> None:
        self.destination = destination
        self.outbox = Outbox()
        self.notifications: queue.SimpleQueue[Notification | None] = queue.SimpleQueue()
        self.results: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self.fault: str | None = None
        self.thread = threading.Thread(target=self._work, args=(wake,), name="notify", daemon=True)
        self.thread.start()

    def _work(self, wake: Callable[[], None]) -> None:
        while notification := self.notifications.get():
            self.results.put(self.destination.deliver(notification))
            wake()


class Notifier:
    def __init__(self, urls: Sequence[str], wake: Callable[[], None], clock: Clock) -> None:
        unique = {destination.key: destination for destination in destinations(urls)}
        self._routes = [_Route(destination, wake) for destination in unique.values()]
        self._clock = clock
        self._resumed = self._unsaved = False
        self.due = math.inf

    @property
    def waiting(self) -> int:
        """Changes that some URL has yet to be told of."""
        return sum(len(route.outbox) for route in self._routes)

    def resume(self, journal: Reader) -> None:
        """Take up what an earlier run left unsent."""
        with stored():
            saved = msgspec.json.decode(journal.state().get(_STATE_KEY, b"{}"), type=Progress)
        history = [] if self._resumed else journal.alerts()
        now = self._clock.monotonic()
        for route in self._routes:
            progress = saved.get(route.destination.key)
            route.outbox.progress.update(_only_active(history) if progress is None else progress)
            for alert, backlog in _after(history, route.outbox.progress):
                route.outbox.add(alert, backlog, now)
        self._resumed = True
        self._unsaved = saved.keys() != {route.destination.key for route in self._routes}

    def offer(self, alert: Alert, backlog: bool) -> None:
        for route in self._routes:
            route.outbox.add(alert, backlog, self._clock.monotonic())

    def tend(self, behind: bool, sending: bool) -> tuple[str, bytes] | None:
        """Collect results and hand out notifications. Returns any progress to journal."""
        now, self.due = self._clock.monotonic(), math.inf
        for route in self._routes:
            if not route.results.empty():
                self._settle(route, route.results.get(), now)
            if sending and (attempt := route.outbox.take(now, behind)):
                route.notifications.put(attempt.notification)
            self.due = min(self.due, route.outbox.due(now, behind))
        if not self._unsaved:
            return None
        self._unsaved = False
        progress = {route.destination.key: route.outbox.progress for route in self._routes}
        return _STATE_KEY, msgspec.json.encode(progress)

    def finish(self) -> None:
        """Give those that are on their way a moment, so that they need not be sent again."""
        self.close()
        deadline = self._clock.monotonic() + _FINISH_SECONDS
        for route in self._routes:
            route.thread.join(max(deadline - self._clock.monotonic(), 0))

    def close(self) -> None:
        for route in self._routes:
            route.notifications.put(None)

    def _settle(self, route: _Route, fault: str | None, now: float) -> None:
        route.outbox.settle(fault is None, now)
        if fault is None:
            self._unsaved = True
            log.info("notification sent", to=route.destination.label)
        elif fault != route.fault:
            log.warning("notification failed; will retry", to=route.destination.label, reason=fault)
        route.fault = fault


def _only_active(history: list[PastAlert]) -> dict[str, str]:
    """The progress to begin a new URL with, so that it hears only of what is still wrong."""
    return {alert.name: alert.id for alert, _ in history if alert.state == "cleared"}


def _after(history: list[PastAlert], progress: dict[str, str]) -> list[PastAlert]:
    sent = {
        alert.name: alert.seq or 0 for alert, _ in history if progress.get(alert.name) == alert.id
    }
    return [past for past in history if (past.alert.seq or 0) > sent.get(past.alert.name, 0)]
