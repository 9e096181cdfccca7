"""Which files and folders are the radar's."""

import fnmatch
import re
from collections.abc import Iterable
from pathlib import PurePath

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")


class Names:
    def __init__(self, patterns: Iterable[str]) -> None:
        self._pattern = re.compile("|".join(map(fnmatch.translate, patterns)), re.IGNORECASE)

    def is_file(self, name: str) -> bool:
        # Hidden names are those of rsync's partial copies, and of snapshot and trash folders.
        return not name.startswith(".") and self._pattern.match(name) is not None

    def is_folder(self, name: str) -> bool:
        return not name.startswith(".") and name != "lost+found"


def is_housekeeping(folder_name: str) -> bool:
    """Say whether a NAS or a disk keeps this folder for itself, such as #recycle or @eaDir."""
    of_a_disk = "lost+found", "System Volume Information", "$RECYCLE.BIN"
    return folder_name.startswith(("#", "@")) or folder_name in of_a_disk


def has_radar_name(path: str, patterns: Iterable[str] = ("*.met",)) -> bool:
    """Say whether a file is named as the radar's files are, compressed or not."""
    return with_compressed(patterns).is_file(PurePath(path).name)


def with_compressed(patterns: Iterable[str]) -> Names:
    return Names(pattern + suffix for pattern in patterns for suffix in ("", *COMPRESSED_SUFFIXES))
