"""How many bytes the events and the WAL may take.

The rule: the limits are for the events and the WAL. Digests can never be pruned, so they have room
of their own, and never take that of the events.

The radar's raw files matter more than our copy of them, so the journal gives way before a disk is
full.
"""

from collections.abc import Callable

from emdr20d.daemon.journal.writer import Journal
from emdr20d.host.disks import Space

MIB = 1 << 20
# Each of these two is lowered to a tenth of the disk, if that is less.
_BYTES_LEFT_FREE = 1024 * MIB  # for the radar
_BYTES_ALWAYS_ALLOWED = 32 * MIB  # about a day of events, however full the disk is


class Budget:
    """Divides `journal.max_mib`, or less if the disk is short, between the events and the WAL."""

    def __init__(
        self, journal: Journal, max_mib: float, space: Callable[[str], Space | None]
    ) -> None:
        self._journal = journal
        self._space = space
        self.configured_bytes = int(min(max_mib, 2.0**40) * MIB)  # the setting may be infinite
        self.update(other_tables_bytes=0)

    def update(self, other_tables_bytes: int) -> None:
        """Look at the disk, and work out anew how much the events and the WAL may take together."""
        self._allowed_bytes = self.disk_free_bytes = self.configured_bytes
        if disk := self._space(str(self._journal.path.parent)):
            self.disk_free_bytes = disk.free_bytes
            tenth = disk.total_bytes // 10
            taken = self._journal.size() - other_tables_bytes
            available = taken + disk.free_bytes - min(_BYTES_LEFT_FREE, tenth)
            always_allowed = min(_BYTES_ALWAYS_ALLOWED, tenth)
            self._allowed_bytes = min(self.configured_bytes, max(available, always_allowed))

    @property
    def is_disk_short(self) -> bool:
        """The disk allows less than the configuration does."""
        return self._allowed_bytes < self.configured_bytes

    @property
    def usual_wal_bytes(self) -> int:
        """A checkpoint is usually due once this much has been written to the WAL."""
        return min(MIB, self._allowed_bytes // 32)

    @property
    def longest_wal_bytes(self) -> int:
        """A backlog may grow the WAL to this length, since a checkpoint writes it all again."""
        return min(32 * MIB, self._allowed_bytes // 8)

    @property
    def events_bytes(self) -> int:
        """The events may take what the WAL is sure to leave."""
        return self._allowed_bytes - 2 * self.longest_wal_bytes
