"""The state folder: one daemon at a time, and in it a journal that is either whole or set aside."""

import contextlib
import fcntl
import os
import shlex
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import structlog

from emdr20d.daemon.journal import database, overflow
from emdr20d.daemon.journal.database import DamagedError, JournalError, translated
from emdr20d.daemon.journal.reader import other_readers
from emdr20d.daemon.journal.writer import Journal, Origin, size_of
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host import owners, permissions
from emdr20d.host.clock import Clock

log = structlog.get_logger()

COMPANIONS = ("-wal", "-shm", "-journal", overflow.SUFFIX)
_SET_ASIDE_KEPT = 3  # the newest; and the largest, which may be the one worth mending
_RESETS_AN_HOUR = 5  # each publishes the backfill again, so a fault that stays must not loop


class StateFolder:
    def __init__(self, directory: str, clock: Clock, new_id: Callable[[], str]) -> None:
        database.check_sqlite()
        self._folder = Path(directory)
        self._resets: list[float] = []
        self._clock = clock
        self._new_id = new_id
        self._lock: int | None = None
        self.damage: str | None = None  # why the journal must be set aside before it is next opened
        self.journal_path = self._folder / database.FILE_NAME
        try:
            self._claim()
        except (FileExistsError, NotADirectoryError):
            cause = "it is not a folder"
            raise ConfigError(f"the journal cannot be kept in {directory}: {cause}") from None
        except OSError as error:  # no ConfigError, so that systemd tries until it is mended
            raise Error(f"the journal cannot be kept in {directory}: {reason(error)}") from None

    def open_journal(self) -> Journal:
        """The journal that is there, or a new one if there is none or it is damaged."""
        with translated():
            lock = self._lock
            if self._claim() != lock and self.journal_path.exists():
                self.damage = None  # this is another folder, as when a disk is mounted again
            if self.damage is not None or not self.journal_path.exists():
                self._begin_anew(self.damage)
            try:
                return self._open()
            except DamagedError as damage:
                self._begin_anew(str(damage))
                return self._open()

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _begin_anew(self, why: str | None) -> None:
        """Put a new journal in place, and keep the old one beside it.

        The new one is complete before it gets its name, so an empty file there is always damage.
        """
        self._resets = [at for at in self._resets if self._clock.monotonic() - at < 3600]
        if len(self._resets) >= _RESETS_AN_HOUR:
            raise JournalError(
                f"each new journal is soon damaged too ({why}); is the disk failing?"
            )
        now = self._clock.time()
        stream = self._new_id()
        aside = (
            f"{self.journal_path}.damaged-{datetime.fromtimestamp(now, UTC):%Y%m%d}-{stream[:8]}"
        )
        new = self.journal_path.with_suffix(".new")
        with translated():
            self._claim()
            for suffix in ("", *COMPANIONS):
                Path(f"{new}{suffix}").unlink(missing_ok=True)
            kept = Path(aside).name if self.journal_path.exists() else None
            database.create(new, {"origin": msgspec.json.encode(Origin(stream, now, why, kept))})
            for suffix in (*COMPANIONS, ""):
                with contextlib.suppress(FileNotFoundError):
                    os.rename(f"{self.journal_path}{suffix}", f"{aside}{suffix}")
            new.rename(self.journal_path)
            self.damage = None
            self._resets.append(self._clock.monotonic())
            os.fsync(self._claim())
            self._thin_out()

    def _thin_out(self) -> None:
        found = self._folder.glob(f"{self.journal_path.name}.damaged-*")
        journals = [path for path in found if not path.name.endswith(COMPANIONS)]
        journals.sort(key=lambda path: path.stat().st_ctime_ns)
        largest = max(journals, key=lambda p: size_of(p) + size_of(f"{p}-wal"), default=None)
        for path in set(journals[:-_SET_ASIDE_KEPT]) - {largest}:
            log.warning("removing a journal that was set aside earlier", path=str(path))
            for suffix in (*COMPANIONS, ""):
                Path(f"{path}{suffix}").unlink(missing_ok=True)

    def _open(self) -> Journal:
        with other_readers:
            self._check_permissions()
            self._check_both_ends()
            overflow.settle(self.journal_path, self._claim())
        connection = database.connect(self.journal_path, writable=True)
        try:
            return Journal(self.journal_path, connection, self._clock)
        except BaseException:
            connection.close()
            raise

    def _check_both_ends(self) -> None:
        with self.journal_path.open("r+b") as file:
            if file.read(16) != b"SQLite format 3\0":
                raise DamagedError("it is empty, or its header has been overwritten")
            if file.seek(0, os.SEEK_END) % 512:
                raise DamagedError("it has been cut short")

    def _check_permissions(self) -> None:
        """SQLite would fall back to reading only, and stay so when the permissions are mended."""
        for suffix in ("", *COMPANIONS):
            try:
                with contextlib.suppress(FileNotFoundError):
                    open(f"{self.journal_path}{suffix}", "r+b").close()
            except PermissionError as error:
                remedy = f"as root, run: chmod u+rw {shlex.quote(error.filename)}"
                why = permissions.taken_over(self._folder) or f"{reason(error)}; {remedy}"
                raise JournalError(why) from error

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
