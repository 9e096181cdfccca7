"""How a run of the archive went for one site: a line of `emdr20d archive --json`."""

from msgspec import Struct


class Outcome(Struct):
    site: str
    fault: str | None = None  # why the site's folder is not up to date
    is_unreachable: bool = False  # the fault is that the daemon did not answer
    is_first: bool = False  # nothing had been fetched from the site before this run
    losses: list[str] = []  # what this run found to be lost for good
    unread: str | None = None  # what the daemon itself has not read
    warnings: list[str] = []
    new_meteors: int = 0
    files_written: int = 0
