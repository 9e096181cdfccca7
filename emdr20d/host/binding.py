"""Why an address cannot be listened on.

Of these faults, only a ZeroMQ address that is in use stops a start, since the cause is most often a
second daemon. Any other address that fails, such as a VPN's, may come up later, and meteors and
alerts must not wait for that address.
"""

import errno

from emdr20d.errors import Error, reason
from emdr20d.host import owners

RETRY_SECONDS = 1.0


class InUseError(Error):
    pass


def bind_error(code: int | None, error: Exception, address: str, setting: str) -> Error:
    if code == errno.EADDRINUSE:
        port = address.rpartition(":")[2]
        owner = owners.of_port(int(port)) if port.isdecimal() else "another process"
        return InUseError(f"{address} ({setting}) is already in use by {owner}")
    missing = code in (errno.ENODEV, errno.EADDRNOTAVAIL)
    cause = "this host has no such address" if missing else reason(error)
    return Error(f"cannot listen on {address} ({setting}): {cause}")
