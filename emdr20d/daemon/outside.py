"""All that the daemon takes from the world, apart from its own state folder.

Given the same answers from `Outside`, the daemon does the same things. The simulated station
replaces that object, and runs the rest of the daemon unchanged.
"""

from collections.abc import Callable

from emdr20d.config import settings
from emdr20d.daemon.serve.sockets import Sockets
from emdr20d.events.status import Status
from emdr20d.host import disks
from emdr20d.host.files import Files
from emdr20d.notify import outside


class Outside(outside.Outside):
    files = Files()

    def space(self, directory: str) -> disks.Space | None:
        return disks.space(directory)

    def sockets(self, config: settings.Config, status: Callable[[], Status]) -> Sockets:
        return Sockets(config, status, self.clock)
