"""Moving the write-ahead log (WAL) into the main file, on a disk that has no room for both.

Release 1.0.0 wrote until neither file could grow. SQLite can then neither delete rows nor
checkpoint, since it frees the WAL only once all of the WAL is copied. So this module moves the
pages itself, starting at the WAL's end, and shortens the WAL to make room for them. The WAL has
another name during the move, and after a crash the move goes on at the next start.

The formats are those of sqlite.org/fileformat2.html and sqlite.org/walformat.html.
"""

import errno
import fcntl
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from emdr20d.daemon.journal.database import PAGE_SIZE, JournalError, connect

SUFFIX = "-moving"
_HEADER, _FRAME_HEADER = 32, 24
_FRAME = _FRAME_HEADER + PAGE_SIZE


def settle(path: Path, folder: int) -> None:
    """Move the WAL into the main file, if a full disk keeps SQLite from doing so.

    Also finish a move that was interrupted. Call this before the journal is opened. `folder` is the
    descriptor of the journal's folder, which the caller has locked.
    """
    moving, index = Path(f"{path}{SUFFIX}"), Path(f"{path}-shm")
    if not (moving.exists() or _is_stuck(path)):
        return
    with path.open("r+b") as main:
        try:
            # This lock covers the whole file, so it conflicts with any lock that SQLite holds.
            fcntl.lockf(main, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise JournalError("its disk is full, and another program has it open") from None
        if not moving.exists():
            # SQLite's index of the WAL says how many of the WAL's frames are committed.
            frames = int.from_bytes(index.read_bytes()[16:20], sys.byteorder)
            with open(f"{path}-wal", "r+b") as wal:
                wal.truncate(end := _HEADER + frames * _FRAME)
                pages = int.from_bytes(os.pread(wal.fileno(), 4, end - _FRAME + 4))
                os.fsync(wal.fileno())
            main.truncate(pages * PAGE_SIZE)
            os.fsync(main.fileno())
            os.rename(f"{path}-wal", moving)
        # Removing the index frees the disk space that the first pages need.
        index.unlink(missing_ok=True)
        os.fsync(folder)
        with moving.open("r+b") as wal:
            _move(wal.fileno(), main.fileno())
        moving.unlink()
        os.fsync(folder)


def _is_stuck(path: Path) -> bool:
    with closing(connect(path, writable=True)) as database:
        try:
            if database.execute("PRAGMA page_size").fetchall() == [(PAGE_SIZE,)]:
                database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except sqlite3.Error as error:
            # An error other than a full disk will come again when the journal is opened.
            return error.sqlite_errorcode == sqlite3.SQLITE_FULL
    return False


def _move(wal: int, main: int) -> None:
    # A page may have several frames in the WAL. The older ones are first marked as unused.
    # Otherwise, once the newest has been cut off, a move that goes on after a crash would take an
    # older one for the newest.
    newest: dict[int, int] = {}
    for start in reversed(range(_HEADER, os.fstat(wal).st_size, _FRAME)):
        page = int.from_bytes(os.pread(wal, 4, start))
        if page and newest.setdefault(page, start) != start:
            os.pwrite(wal, bytes(4), start)
    os.fsync(wal)
    for page, start in newest.items():
        content = os.pread(wal, PAGE_SIZE, start + _FRAME_HEADER)
        try:
            _put(main, page, content)
        except OSError:
            os.fsync(main)
            os.ftruncate(wal, start + _FRAME)
            os.fsync(wal)
            _put(main, page, content)
    os.fsync(main)


def _put(main: int, page: int, content: bytes) -> None:
    if os.pwrite(main, content, (page - 1) * PAGE_SIZE) < PAGE_SIZE:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
