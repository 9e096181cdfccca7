"""How full the disks are."""

import os
from typing import NamedTuple


class Space(NamedTuple):
    """As df counts it, without what only root may use."""

    total_bytes: int
    free_bytes: int
    free_percent: float  # of the blocks or of the inodes, since either can run out first
    short_of_inodes: bool


def space(directory: str | os.PathLike[str]) -> Space | None:
    """None if the folder is missing, which has an alert of its own, or its disk will not tell."""
    try:
        disk = os.statvfs(directory)
    except OSError:
        return None
    if not (usable := disk.f_blocks - disk.f_bfree + disk.f_bavail):
        return None
    blocks = 100 * disk.f_bavail / usable
    inodes = 100 * disk.f_favail / disk.f_files if disk.f_files else 100.0  # some have no limit
    unit = disk.f_frsize
    return Space(usable * unit, disk.f_bavail * unit, min(blocks, inodes), inodes < blocks)
