"""A daemon, as the relay reads it. Each call blocks until it is done, or interrupted.

The rule: a fault at the centre causes no extra traffic on the radar's link. The connection, the
daemon's status and the events that are yet to be stored are all kept while the fault lasts.
"""

import math
from collections import deque

from emdr20d.client.cursor_file import Cursor
from emdr20d.client.fetcher import Fetcher
from emdr20d.client.link import Link, LinkError
from emdr20d.client.remotes import Remote
from emdr20d.client.status import ask_status
from emdr20d.client.subscription import Delivery, Subscription, Wish
from emdr20d.events.status import Status
from emdr20d.host.clock import Clock


class Source:
    def __init__(self, remote: Remote, interrupt: int) -> None:
        self._link = Link(*remote)
        self._interrupt = interrupt
        self._fetcher = Fetcher(self._link, interrupt, Clock())
        self._status: Status | None = None
        self._subscription = Subscription(Wish("oldest"))
        self.unstored: deque[Delivery] = deque()
        self.last_stored: Cursor | None = None

    @property
    def fault(self) -> str | None:
        return self._fetcher.fault

    def status(self) -> Status:
        """Give the daemon's status, which is fetched only once for each connection.

        Once is enough, since a site's name changes only when the daemon restarts.
        """
        if self._status is None or not self._link.is_open():
            self._status = None
            if (answer := ask_status(self._link, math.inf, self._interrupt)) is None:
                raise LinkError("the wait was interrupted")
            self._status = answer[0]
        return self._status

    def forget_status(self) -> None:
        self._status = None

    def resume(self, last: Cursor | None) -> None:
        """Go on after the last event that the store really holds."""
        # The first waiting event was stored, and only the store's answer was lost.
        if self.unstored and last == self.unstored[0].cursor:
            self.unstored.popleft()
        elif last != self.last_stored:
            self.unstored.clear()
            self._subscription = Subscription(Wish(last or "oldest"))
            if self._link.request is not None:
                self._link.drop()
        self.last_stored = last

    def fetch(self) -> bool:
        """Add the daemon's next events to `unstored`, and say whether the daemon is answering."""
        step = self._fetcher.exchange(self._subscription, math.inf)
        self._subscription = step.subscription
        self.unstored += step.deliveries
        return self._fetcher.fault is None
