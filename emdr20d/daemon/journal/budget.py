"""How many bytes the journal may take. No I/O.

The radar's raw files matter more than our copy of them, so the journal gives way before a disk is
full. It must in any case: on a full disk, SQLite cannot even delete.
"""

from typing import NamedTuple

MIB = 1 << 20

# Each is also at most a tenth of the disk.
_LEFT_FREE = 1024 * MIB
_ALWAYS_ALLOWED = 32 * MIB  # more than a day


class Budget(NamedTuple):
    """The WAL counts towards the total. It may grow through a backlog, since copying it into the
    main file costs as much as writing it did, and is otherwise kept short.
    """

    total: int

    @property
    def usual_wal(self) -> int:
        return min(MIB, self.total // 32)

    @property
    def longest_wal(self) -> int:
        return min(32 * MIB, self.total // 8)

    @property
    def main_file(self) -> int:
        return self.total - 2 * self.longest_wal


def room(journal_bytes: int, free_bytes: int, disk_bytes: int) -> int:
    tenth = disk_bytes // 10
    return max(journal_bytes + free_bytes - min(_LEFT_FREE, tenth), min(_ALWAYS_ALLOWED, tenth))
