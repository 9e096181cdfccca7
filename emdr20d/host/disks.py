"""How full the disks are."""

import os
from typing import NamedTuple


class Space(NamedTuple):
    """A disk's space as df counts it, without the part that only root may use."""

    total_bytes: int
    free_bytes: int
    free_percent: float  # of the blocks or of the inodes, since either can run out first
    short_of_inodes: bool


def space(directory: str | os.PathLike[str]) -> Space | None:
    """Give the space on the disk that holds a folder.

    Give None if the disk does not report its space, or if the folder is missing. A missing folder
    has an alert of its own.
    """
    try:
        disk = os.statvfs(directory)
    except OSError:
        return None
    if not (usable := disk.f_blocks - disk.f_bfree + disk.f_bavail):
        return None
    blocks = 100 * disk.f_bavail / usable
    # Some file systems have no limit on inodes, and report a total of 0.
    inodes = 100 * disk.f_favail / disk.f_files if disk.f_files else 100.0
    unit = disk.f_frsize
    return Space(usable * unit, disk.f_bavail * unit, min(blocks, inodes), inodes < blocks)
