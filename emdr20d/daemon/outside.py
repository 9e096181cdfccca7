"""All that the daemon takes from the world, apart from its own state folder.

Given the same answers from here, it does the same things. The simulated station replaces this
object, and runs the rest as it is.
"""

import uuid
from collections.abc import Callable

from emdr20d.config import settings
from emdr20d.daemon.notify.destination import Destination, destinations
from emdr20d.daemon.notify.ping import Ping, pings
from emdr20d.daemon.serve.sockets import Sockets
from emdr20d.events.status import Status
from emdr20d.host import disks
from emdr20d.host.clock import Clock
from emdr20d.host.files import Files
from emdr20d.host.worker import Step, Worker


class Outside:
    clock = Clock()
    files = Files()

    def new_id(self) -> str:
        return uuid.uuid4().hex

    def space(self, directory: str) -> disks.Space | None:
        return disks.space(directory)

    def worker(self, name: str, step: Step) -> Worker:
        return Worker(name, step, self.clock)

    def sockets(self, config: settings.Config, status: Callable[[], Status]) -> Sockets:
        return Sockets(config, status, self.clock)

    def destinations(self, notify: settings.Notify) -> list[Destination]:
        return destinations(notify)

    def pings(self, notify: settings.Notify) -> list[Ping]:
        return pings(notify.ping_urls)
