"""A reader's cursor in a stream, kept in a file so that it outlives the reader.

The file is one padded line of JSON, smaller than a disk sector and overwritten in place, so a crash
leaves the old cursor or the new one. The file is saved for each event, which is too often to sync.
It is synced only when it gets its first cursor and when it is closed: an old cursor only repeats
events, but a lost cursor would miss them.

A change that a release would misread needs a new FORMAT and a migration. The line cannot grow,
since a released program overwrites only `_SIZE` bytes of it.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host import owners, small_files
from emdr20d.met.names import has_radar_name
from emdr20d.wire.protocol import LAST_TIME, MAX_SEQ, Mark

FORMAT = 1
_SIZE = 128
_OPEN_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)

_Milliseconds = Annotated[int, Meta(ge=0, le=1000 * LAST_TIME)]  # since 1970


class Cursor(Struct, frozen=True, gc=False, omit_defaults=True):
    """A cursor says that every event of `stream` up to `seq` has been dealt with.

    If the cursor has a `stop`, this holds only for the events that are dated before the stop.
    """

    stream: str
    seq: Annotated[int, Meta(ge=0, le=MAX_SEQ)]
    mark: Mark = ""  # release 1.0 does not write the mark, and ignores it
    # The file's line has room for only one of these two stops. Releases up to 1.2 ignore both.
    to: _Milliseconds | None = None  # the stop of the reader's first period
    # This is the stop of a later period, which takes every event that the reader has not had.
    by: _Milliseconds | None = None

    @property
    def stop(self) -> int | None:
        return self.by if self.to is None else self.to


class _Stamp(Struct):
    format: int


class CursorFile:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        # The name is checked because the radar's newest file may still be empty, and would then be
        # accepted as a new cursor file.
        if has_radar_name(os.path.realpath(path)):
            raise ConfigError(f"{path} is named like a radar's file, and cannot be a cursor file")
        try:
            self._location = Path(os.path.realpath(os.path.expanduser(path)))
            self._file = os.open(self._location, _OPEN_FLAGS, 0o666)
        except OSError as error:
            raise ConfigError(f"the cursor file {path} cannot be opened: {reason(error)}") from None
        try:
            self.cursor = self._load()
        except BaseException:
            os.close(self._file)
            raise
        self._is_synced = True
        _open_files.add(self)

    def save(self, cursor: Cursor) -> None:
        if cursor == self.cursor:
            return
        line = msgspec.json.encode({"format": FORMAT, **msgspec.to_builtins(cursor)})
        with self._saving():
            os.lseek(self._file, 0, os.SEEK_SET)
            self._is_synced = False
            os.write(self._file, line.ljust(_SIZE - 1) + b"\n")
            if self.cursor is None:
                os.fsync(self._file)
                small_files.sync_name(self._location)
        self.cursor = cursor

    def close(self) -> None:
        if self not in _open_files:
            return
        try:
            with self._saving():
                if not self._is_synced:
                    os.fsync(self._file)
        finally:
            # Closing alone may not free the lock: a child that has just been forked may still have
            # the file open.
            _unlock(self._file)
            self.let_go()

    def let_go(self) -> None:
        """Close this process's descriptor, and leave the lock to any process that shares it."""
        _open_files.discard(self)
        file, self._file = self._file, -1
        os.close(file)

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Error(f"the cursor file {self._path} cannot be saved: {reason(error)}") from None

    def _load(self) -> Cursor | None:
        try:
            _lock(self._file)
            text = os.read(self._file, 4096)
        except (BlockingIOError, PermissionError):
            owner = owners.of_lock(self._file)
            raise Error(f"the cursor file {self._path} is in use by {owner}") from None
        except OSError as error:
            raise Error(f"the cursor file {self._path} cannot be read: {reason(error)}") from None
        if not text:
            return None
        try:
            version = msgspec.json.decode(text, type=_Stamp).format
            if version <= FORMAT:
                return msgspec.json.decode(text, type=Cursor)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise ConfigError(
                f"{self._path} is not a cursor file, or is damaged; remove it to start afresh"
            ) from None
        raise ConfigError(
            f"the cursor file {self._path} has format {version}, which is newer than this "
            f"release's format {FORMAT}; upgrade emdr20d"
        )


def _lock(file: int) -> None:
    """Lock the file until it is closed. On a system that has no locks, do nothing."""
    with contextlib.suppress(ImportError):
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _unlock(file: int) -> None:
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_UN)


def _let_all_go() -> None:
    """Close every cursor file in a forked child.

    A child shares its parent's locks, so a pool's workers would keep them after the parent ended.
    """
    for file in list(_open_files):
        file.let_go()


_open_files: set[CursorFile] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_all_go)
