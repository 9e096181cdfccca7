"""running.json in a state folder: which process runs there, and with what settings.

The file is only a note to commands, and means nothing once that process has ended.
"""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from msgspec import Struct

from emdr20d.config import digests
from emdr20d.host import small_files

FILE_NAME = "running.json"


class Running(Struct, frozen=True):
    pid: int
    started: str  # tells this process from a later one with the same pid
    file: str  # the real path of the settings
    settings: dict[str, str]  # a digest of each key that is in force
    reloads: int = 0  # how many reloads have ended, well or badly
    refusal: str | None = None  # why the last reload failed
    format: int = 1


def start_of(pid: int) -> str | None:
    """Give the boot and the moment in it at which a process began, or None if there is none."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (OSError, UnicodeError):
        return None
    return None if state == "Z" else f"{boot} {fields[18]}"


def save(folder: str, running: Running) -> None:
    """Write the note. A failure is ignored, since the service itself reports a failing disk."""
    with contextlib.suppress(OSError):
        small_files.save(Path(folder, FILE_NAME), running)


def find(file: Path, folders: Iterable[str | Path]) -> Running | None:
    """Look in these state folders for the process that runs with this settings file."""
    found = []
    for folder in folders:
        with contextlib.suppress(OSError, ValueError):
            each = small_files.load(Path(folder, FILE_NAME), Running)
            if each and each.file == os.path.realpath(file) and start_of(each.pid) == each.started:
                found.append(each)
    return max(found, key=lambda each: each.reloads, default=None)


def unapplied(file: Path, settings: Struct, folders: Iterable[str | Path]) -> str | None:
    """Say so if a running process has other settings than those which its file has now."""
    running = find(file, folders)
    return words_for(file, running.settings, settings) if running else None


def words_for(file: Path, in_force: dict[str, str], settings: Struct) -> str | None:
    if keys := digests.differences(in_force, digests.of(settings)):
        return f"{file} differs from the settings in force, in {keys}; reload the service to use it"
    return None
