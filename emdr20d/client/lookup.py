"""Finding a host's addresses, on a thread of its own.

ZeroMQ would ask DNS on the one thread that moves all its data, so a name that DNS does not answer
for would stop every other connection of the process.
"""

import contextlib
import ipaddress
import socket
import threading

from emdr20d.errors import reason
from emdr20d.host.waker import Waker


class Lookup:
    """One lookup of a host's name.

    Once `done` is set, `endpoints` lists the endpoints to try in turn. If the list is empty,
    `fault` says why.
    """

    def __init__(self, endpoint: str) -> None:
        self.endpoints: list[str] = []
        self.fault = ""
        self.done = False
        self.waker = Waker()
        threading.Thread(target=self._run, args=(endpoint,), name="dns", daemon=True).start()

    def _run(self, endpoint: str) -> None:
        host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
            # IPv4 addresses come first, since a daemon listens on IPv4 unless it is told otherwise.
            addresses = sorted(dict.fromkeys(str(each[4][0]) for each in found), key=_is_ipv6)
            self.endpoints = [f"tcp://{f'[{a}]' if _is_ipv6(a) else a}:{port}" for a in addresses]
        except (OSError, UnicodeError) as error:
            self.fault = f"the name {host} is not found: {reason(error)}"
        self.done = True
        self.waker.wake()


def needs_lookup(endpoint: str) -> bool:
    host = endpoint.removeprefix("tcp://").rpartition(":")[0]
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host.strip("[]"))
        return False
    return endpoint.startswith("tcp://") and ";" not in host  # ZeroMQ's own "source;host" form


def _is_ipv6(address: str) -> bool:
    return ":" in address
