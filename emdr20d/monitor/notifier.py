"""Notifications: an outbox and a thread for each URL, so that none waits for another.

The loop decides what to send and journals what was sent. The threads only deliver.
"""

import math
import queue
import threading
from collections.abc import Callable, Sequence

import msgspec
import structlog

from emdr20d.clock import Clock
from emdr20d.events.messages import Alert
from emdr20d.journal.reader import PastAlert, Reader, stored
from emdr20d.monitor.courier import Courier, couriers
from emdr20d.monitor.letters import Letter
from emdr20d.monitor.outbox import Outbox

log = structlog.get_logger()

_STATE_KEY = "notified"
_FINISH_SECONDS = 0.7

Progress = dict[str, dict[str, str]]  # for each URL's key, that of its outbox


class _Route:
    def __init__(self, courier: Courier, wake: Callable[[], None]) -> None:
        self.courier = courier
        self.outbox = Outbox()
        self.letters: queue.SimpleQueue[Letter | None] = queue.SimpleQueue()
        self.results: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self.fault: str | None = None
        self.thread = threading.Thread(target=self._work, args=(wake,), name="notify", daemon=True)
        self.thread.start()

    def _work(self, wake: Callable[[], None]) -> None:
        while letter := self.letters.get():
            self.results.put(self.courier.deliver(letter))
            wake()


class Notifier:
    def __init__(self, urls: Sequence[str], wake: Callable[[], None], clock: Clock) -> None:
        unique = {courier.key: courier for courier in couriers(urls)}
        self._routes = [_Route(courier, wake) for courier in unique.values()]
        self._clock = clock
        self._resumed = self._unsaved = False
        self.due = math.inf

    @property
    def waiting(self) -> int:
        """Changes that some URL has yet to be told of. Any thread may ask."""
        return sum(len(route.outbox) for route in self._routes)

    def resume(self, journal: Reader) -> None:
        """Take up what an earlier run left unsent."""
        with stored():
            saved = msgspec.json.decode(journal.state().get(_STATE_KEY, b"{}"), type=Progress)
        history = [] if self._resumed else journal.alerts()
        now = self._clock.monotonic()
        for route in self._routes:
            progress = saved.get(route.courier.key)
            route.outbox.progress.update(_only_active(history) if progress is None else progress)
            for alert, backlog in _after(history, route.outbox.progress):
                route.outbox.add(alert, backlog, now)
        self._resumed = True
        self._unsaved = saved.keys() != {route.courier.key for route in self._routes}

    def offer(self, alert: Alert, backlog: bool) -> None:
        for route in self._routes:
            route.outbox.add(alert, backlog, self._clock.monotonic())

    def tend(self, behind: bool, sending: bool) -> tuple[str, bytes] | None:
        """Collect results and hand out letters. Returns progress to journal, if there is any."""
        now, self.due = self._clock.monotonic(), math.inf
        for route in self._routes:
            if not route.results.empty():
                self._settle(route, route.results.get(), now)
            if sending and (post := route.outbox.take(now, behind)):
                route.letters.put(post.letter)
            self.due = min(self.due, route.outbox.due(now, behind))
        if not self._unsaved:
            return None
        self._unsaved = False
        progress = {route.courier.key: route.outbox.progress for route in self._routes}
        return _STATE_KEY, msgspec.json.encode(progress)

    def finish(self) -> None:
        """Give letters that are on their way a moment, so that they need not be sent again."""
        self.close()
        deadline = self._clock.monotonic() + _FINISH_SECONDS
        for route in self._routes:
            route.thread.join(max(deadline - self._clock.monotonic(), 0))

    def close(self) -> None:
        for route in self._routes:
            route.letters.put(None)

    def _settle(self, route: _Route, fault: str | None, now: float) -> None:
        route.outbox.settle(fault is None, now)
        if fault is None:
            self._unsaved = True
            log.info("notification sent", to=route.courier.label)
        elif fault != route.fault:
            log.warning("notification failed; will retry", to=route.courier.label, reason=fault)
        route.fault = fault


def _only_active(history: list[PastAlert]) -> dict[str, str]:
    """The progress to begin a new URL with, so that it hears only of what is still wrong."""
    return {alert.name: alert.id for alert, _ in history if alert.state == "cleared"}


def _after(history: list[PastAlert], progress: dict[str, str]) -> list[PastAlert]:
    sent = {
        alert.name: alert.seq or 0 for alert, _ in history if progress.get(alert.name) == alert.id
    }
    return [past for past in history if (past.alert.seq or 0) > sent.get(past.alert.name, 0)]
