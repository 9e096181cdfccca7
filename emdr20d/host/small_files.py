"""Small files that must last. Once a call here has returned, a power cut cannot undo it."""

import contextlib
import errno
import os
from pathlib import Path
from typing import TypeVar

import msgspec

T = TypeVar("T")

_BLOCK = 4096
_WRITE = os.O_WRONLY | getattr(os, "O_BINARY", 0)


def load(path: Path, kind: type[T]) -> T | None:
    """Read a JSON file, or give None if there is no such file.

    Raise OSError if the file cannot be read, and ValueError if it is damaged.
    """
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise ValueError("it is damaged") from None


def save(path: Path, value: object) -> None:
    """Save a value as JSON. If the file exists already, this works even on a full disk.

    The file is padded with spare bytes. If it cannot be replaced, it is overwritten in place, which
    needs no new space as long as the value fits.
    """
    data = msgspec.json.encode(value)
    try:
        replace(path, data.ljust((len(data) // _BLOCK + 2) * _BLOCK))
    except OSError:
        if not os.path.exists(path):
            raise
        _write(os.open(path, _WRITE | os.O_NOFOLLOW), data.ljust(path.stat().st_size))
        sync_name(path)


def replace(path: Path, data: bytes, mode: int = 0o644) -> None:
    """Put a whole file in place, in one step. Its permissions never allow more than `mode`."""
    new = path.with_name(f".{path.name}.new")
    try:
        new.unlink(missing_ok=True)
        descriptor = os.open(new, _WRITE | os.O_CREAT | os.O_EXCL, mode)
        _write(descriptor, data, mode)
        new.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            new.unlink()
        raise
    sync_name(path)


def sync_name(path: Path) -> None:
    """Sync the folder that holds a file, since syncing the file does not make its name last."""
    if not hasattr(os, "O_DIRECTORY"):  # Windows cannot sync a folder
        return
    try:
        folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        # A folder cannot be synced if it may be written but not read, or if it is on certain kinds
        # of network share.
        if error.errno not in (errno.EACCES, errno.EINVAL):
            raise


def _write(descriptor: int, data: bytes, mode: int | None = None) -> None:
    with open(descriptor, "wb") as file:
        # The mode is set whatever the umask, since root may write a file that the service must
        # read. The folder's own permissions keep other users out.
        if mode is not None and hasattr(os, "fchmod"):
            os.fchmod(descriptor, mode)
        file.write(data)
        file.flush()
        os.fsync(descriptor)
