"""Why an address cannot be listened on.

Only one that is in use stops a start, since that is most often a second daemon. Any other, such as
a VPN's, may come up later, and meteors and alerts must not wait for it.
"""

import errno

import structlog

from emdr20d.errors import Error, reason
from emdr20d.host import owners

log = structlog.get_logger()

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


def log_changes(before: list[str], faults: list[str], addresses: list[str]) -> None:
    for fault in faults:
        if fault not in before:
            log.warning("not listening; trying again", reason=fault)
    if len(faults) < len(before):
        log.info("listening", addresses=addresses)
