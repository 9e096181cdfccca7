"""Small files that must be saved when the journal cannot be, as on a full disk."""

import contextlib
import os
from pathlib import Path
from typing import TypeVar

import msgspec

T = TypeVar("T")

_BLOCK = 4096


def load(path: Path, kind: type[T]) -> T | None:
    """None if there is no such file. Raises OSError or ValueError if it is unreadable."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise ValueError("it is damaged") from None


def save(path: Path, value: object) -> None:
    """Replace the file in one step. With no room for that, write over it: it has spare bytes."""
    data = msgspec.json.encode(value)
    new = path.with_name(f".{path.name}.new")
    try:
        new.unlink(missing_ok=True)
        _write(new, os.O_CREAT | os.O_EXCL, data.ljust((len(data) // _BLOCK + 2) * _BLOCK))
        new.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            new.unlink()
        if not os.path.exists(path):
            raise
        _write(path, os.O_NOFOLLOW, data.ljust(path.stat().st_size))


def _write(path: Path, flags: int, data: bytes) -> None:
    with open(os.open(path, os.O_WRONLY | flags, 0o644), "wb") as file:
        if flags & os.O_CREAT:  # root may write it for the service; the folder keeps others out
            os.fchmod(file.fileno(), 0o644)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
