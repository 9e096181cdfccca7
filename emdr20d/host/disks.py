"""How full the disks are."""

import os


def free_percent(*directories: str) -> dict[str, float]:
    """As df counts it, without the blocks that only root may use."""
    free = {}
    for directory in directories:
        try:
            disk = os.statvfs(directory)
        except OSError:
            continue  # a missing folder has an alert of its own
        if usable := disk.f_blocks - disk.f_bfree + disk.f_bavail:
            free[directory] = 100 * disk.f_bavail / usable
    return free
