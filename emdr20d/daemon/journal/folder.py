"""The state folder: one daemon at a time, and in it a journal that is either whole or set aside."""

import contextlib
import fcntl
import os
import uuid
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from emdr20d.daemon.journal import database
from emdr20d.daemon.journal.database import DamagedError, JournalError, translated
from emdr20d.daemon.journal.writer import Journal, Origin
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host import owners
from emdr20d.host.clock import Clock

_COMPANIONS = ("-wal", "-shm", "-journal")


class StateFolder:
    def __init__(self, directory: str, clock: Clock) -> None:
        self._folder = Path(directory)
        self._clock = clock
        self._lock: int | None = None
        self.journal_path = self._folder / database.FILE_NAME
        try:
            self._claim()
        except (PermissionError, FileExistsError, NotADirectoryError) as error:
            cause = reason(error) if isinstance(error, PermissionError) else "it is not a folder"
            raise ConfigError(f"the journal cannot be kept in {directory}: {cause}") from None
        except OSError as error:
            raise Error(f"the journal cannot be kept in {directory}: {reason(error)}") from None

    def open_journal(self) -> Journal:
        """The journal that is there, or a new one if there is none or it is damaged."""
        with translated():
            self._claim()
            if not self.journal_path.exists():
                self.begin_anew(None)
            try:
                return self._open()
            except DamagedError as damage:
                self.begin_anew(str(damage))
                return self._open()

    def begin_anew(self, why: str | None) -> None:
        """Put a new journal in place, and keep the old one beside it.

        The new one is complete before it gets its name, so an empty file there is always damage.
        """
        now = self._clock.time()
        stream = uuid.uuid4().hex
        aside = (
            f"{self.journal_path}.damaged-{datetime.fromtimestamp(now, UTC):%Y%m%d}-{stream[:8]}"
        )
        new = self.journal_path.with_suffix(".new")
        with translated():
            self._claim()
            for suffix in ("", *_COMPANIONS):
                Path(f"{new}{suffix}").unlink(missing_ok=True)
            kept = Path(aside).name if self.journal_path.exists() else None
            database.create(new, {"origin": msgspec.json.encode(Origin(stream, now, why, kept))})
            for suffix in (*_COMPANIONS, ""):
                with contextlib.suppress(FileNotFoundError):
                    os.rename(f"{self.journal_path}{suffix}", f"{aside}{suffix}")
            new.rename(self.journal_path)
            os.fsync(self._claim())

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _open(self) -> Journal:
        with self.journal_path.open("rb") as file:
            if file.read(16) != b"SQLite format 3\0":
                raise DamagedError("it is empty, or its header has been overwritten")
            if file.seek(0, os.SEEK_END) % 512:
                raise DamagedError("it has been cut short")
        connection = database.connect(self.journal_path, writable=True)
        try:
            return Journal(self.journal_path, connection, self._clock)
        except BaseException:
            connection.close()
            raise

    def _claim(self) -> int:
        """Lock the folder itself: that needs no free space, and ends with the process."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._lock is not None and os.path.samestat(os.fstat(self._lock), self._folder.stat()):
            return self._lock
        # A disk that has gone read-only is no reason to stop, but to raise an alert.
        read_only = os.statvfs(self._folder).f_flag & os.ST_RDONLY
        if not read_only and not os.access(self._folder, os.W_OK):
            raise PermissionError("permission denied")
        lock = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            owner = owners.of_lock(lock)
            os.close(lock)
            raise JournalError(
                f"the state folder {self._folder} is already in use by {owner}"
            ) from None
        self.close()
        self._lock = lock
        return lock
