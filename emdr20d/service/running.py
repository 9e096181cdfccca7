"""running.json in a state folder: which process runs there, and with what settings.

The file is only a note to commands, and means nothing once that process has ended.
"""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from msgspec import Struct

from emdr20d.config import digests
from emdr20d.host import small_files

FILE_NAME = "running.json"


class Contact(NamedTuple):
    """How a command on the same PC reaches a daemon."""

    replay: str
    secret_key_file: str | None


class Running(Struct, frozen=True):
    pid: int
    started: str  # tells this process from a later one with the same pid
    file: str  # the real path of the settings
    settings: dict[str, str]  # a digest of each key that is in force
    reloads: int = 0  # how many reloads have ended, well or badly
    refusal: str | None = None  # why the last reload failed
    contact: Contact | None = None  # None for a centre
    format: int = 1


def start_of(pid: int) -> str | None:
    """Give a process's moment of start and a digest of its command, or None if it has ended.

    The id of the boot is not used, since in a container a sandboxed service sees another one.
    """
    try:
        command = Path(f"/proc/{pid}/cmdline").read_bytes()
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (OSError, UnicodeError):
        return None
    start_ticks = fields[18]  # field 22 in proc(5)
    return None if state == "Z" else f"{start_ticks} {crc32(command):08x}"


def save(folder: str, running: Running) -> None:
    """Write the note. A failure is ignored, since the service itself reports a failing disk."""
    with contextlib.suppress(OSError):
        small_files.save(Path(folder, FILE_NAME), running)


def find(file: Path, folders: Iterable[str | Path]) -> Running | None:
    """Look in these state folders for the process that runs with this settings file."""
    for folder in folders:
        with contextlib.suppress(OSError, ValueError):
            each = small_files.load(Path(folder, FILE_NAME), Running)
            if each and each.file == os.path.realpath(file) and start_of(each.pid) == each.started:
                return each
    return None


def unapplied(file: Path, settings: Struct, folders: Iterable[str | Path]) -> str | None:
    """Say so if a running process has other settings than those which its file has now."""
    running = find(file, folders)
    return warning_if_different(file, running.settings, settings) if running else None


def warning_if_different(file: Path, in_force: dict[str, str], settings: Struct) -> str | None:
    if keys := digests.differences(in_force, digests.of(settings)):
        return f"{file} differs from the settings in force, in {keys}; reload the service to use it"
    return None
