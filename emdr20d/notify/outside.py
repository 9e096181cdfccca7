"""All that the notifier takes from the world, apart from its state folder. Tests replace it."""

import uuid

from emdr20d.config.settings import Notify
from emdr20d.host.clock import Clock
from emdr20d.host.worker import Step, Worker
from emdr20d.notify.destination import Destination, destinations
from emdr20d.notify.ping import Ping, pings


class Outside:
    clock = Clock()

    def new_id(self) -> str:
        return uuid.uuid4().hex

    def worker(self, name: str, step: Step) -> Worker:
        return Worker(name, step, self.clock)

    def destinations(self, notify: Notify) -> list[Destination]:
        return destinations(notify)

    def pings(self, notify: Notify) -> list[Ping]:
        return pings(notify.ping_urls)
