"""What an archive remembers of one site: the file .state.sqlite3 in the site's folder.

It holds the cursor, the events that are fetched and not yet filed, every acquisition, and what was
last written to each file. The meteors themselves are only in their files.

The rule: whoever has the state open is the only one at work on its folder. A change that a release
would misread needs a new FORMAT and a migration.
"""

import contextlib
import io
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from emdr20d.archive.table import Table
from emdr20d.archiver.days import Form
from emdr20d.client.cursor_file import Cursor
from emdr20d.errors import Error, reason
from emdr20d.events.station import Station
from emdr20d.events.tally import Span

FORMAT = 1
FILE_NAME = ".state.sqlite3"
ACQUISITION = np.dtype([("id", "S24"), ("date", "<i8"), ("locked", "?"), ("frequency_hz", "<f4")])

Kind = Literal["meteors", "acquisitions"]

_APPLICATION_ID = 0x454D_4441  # "EMDA"
_LOCK_RETRY_SECONDS = 0.2
# Arrays are in NumPy's .npy format, which names their fields.
_TABLES = (
    "CREATE TABLE notes (json BLOB NOT NULL)",
    "CREATE TABLE unfiled (day INTEGER NOT NULL, kind TEXT NOT NULL, array BLOB NOT NULL)",
    "CREATE INDEX unfiled_by_day ON unfiled (day, kind)",
    "CREATE TABLE acquisitions (day INTEGER PRIMARY KEY, zlib_array BLOB NOT NULL)",
    "CREATE TABLE meteor_counts (day INTEGER PRIMARY KEY, most INTEGER NOT NULL)",
    "CREATE TABLE changed (day INTEGER PRIMARY KEY)",
    "CREATE TABLE files (name TEXT PRIMARY KEY, day INTEGER, size INTEGER, digest TEXT)",
)


class Break(Struct):
    """A place where the journal did not go on from the cursor. What it cost is not yet known."""

    message: str
    is_loss: bool  # events were pruned; otherwise the journal is new or restored
    newest: int | None  # the date of the newest record that had been fetched by then
    is_bridged: bool = False  # the new journal has brought that newest record again


class Loss(Struct):
    """Something that the archive could not get."""

    message: str
    span: Span | None = None  # a gap that overlaps this is shown as not known, and not as 0%
    said_at: float | None = None  # when a run reported it


class Notes(Struct):
    form: Form
    endpoint: str = ""
    cursor: Cursor | None = None
    station: Station | None = None
    pair_count: int = 0  # the most of any meteor; every file has so many phase differences
    newest: int | None = None  # the date of the newest record that is not dated in the future
    unfinished_days: list[int] = []  # their hours were written before they were over
    breaks: list[Break] = []
    losses: list[Loss] = []


class Written(NamedTuple):
    day: int
    size: int
    digest: str  # of all that the file was made from


class State:
    """One site's state, open and locked. `commit` saves all changes, and also `notes`."""

    def __init__(self, folder: Path, form: Form | None, on_wait: Callable[[], None]) -> None:
        """`on_wait` is called once, if another run is at work here."""
        self.folder, self._path = folder, folder / FILE_NAME
        with self._translated():
            folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._path, timeout=0, isolation_level=None)
        try:
            with self._translated():
                self._lock(on_wait)
                self._saved = self._load()
                if self._saved:
                    self.notes = msgspec.json.decode(self._saved, type=Notes)
                else:
                    self.notes = Notes(_form_of_files(folder) or form or "parquet")
        except BaseException:
            self.close()
            raise

    def commit(self) -> None:
        if (notes := msgspec.json.encode(self.notes)) != self._saved:
            self._run("DELETE FROM notes")
            self._run("INSERT INTO notes VALUES (?)", notes)
        self._run("COMMIT")
        self._saved = notes
        self._run("BEGIN")

    def close(self) -> None:
        self._database.close()

    # Events that wait to be filed

    def add_unfiled(self, day: int, kind: Kind, rows: Table) -> None:
        self._run("INSERT INTO unfiled VALUES (?, ?, ?)", day, kind, _packed(rows))
        self.mark_changed([day])

    def unfiled_days(self, kind: Kind) -> list[int]:
        return self._column("SELECT DISTINCT day FROM unfiled WHERE kind = ? ORDER BY day", kind)

    def unfiled(self, day: int, kind: Kind) -> list[Table]:
        query = "SELECT array FROM unfiled WHERE day = ? AND kind = ? ORDER BY rowid"
        with self._translated():
            return list(map(_unpacked, self._column(query, day, kind)))

    def drop_unfiled(self, day: int, kind: Kind) -> None:
        self._run("DELETE FROM unfiled WHERE day = ? AND kind = ?", day, kind)

    # What each day holds

    def observed_days(self) -> list[int]:
        """Give the days that have acquisitions, in order."""
        return self._column("SELECT day FROM acquisitions ORDER BY day")

    def acquisitions(self, day: int) -> Table:
        found = self._column("SELECT zlib_array FROM acquisitions WHERE day = ?", day)
        with self._translated():
            return _unpacked(zlib.decompress(found[0])) if found else np.empty(0, ACQUISITION)

    def set_acquisitions(self, day: int, rows: Table) -> None:
        self._run("REPLACE INTO acquisitions VALUES (?, ?)", day, zlib.compress(_packed(rows), 1))

    def meteor_counts(self) -> dict[int, int]:
        """Give, for each day that has had meteors, the most that it has had."""
        return dict(self._run("SELECT day, most FROM meteor_counts"))

    def set_meteor_count(self, day: int, count: int) -> None:
        self._run("REPLACE INTO meteor_counts VALUES (?, ?)", day, count)

    # Files

    def files(self) -> dict[str, Written]:
        rows = self._run("SELECT name, day, size, digest FROM files")
        return {name: Written(*written) for name, *written in rows}

    def set_file(self, name: str, written: Written) -> None:
        self._run("REPLACE INTO files VALUES (?, ?, ?, ?)", name, *written)

    def forget_file(self, name: str) -> None:
        self._run("DELETE FROM files WHERE name = ?", name)

    def changed_days(self) -> list[int]:
        """Give the days whose files, or whose neighbours' files, may be out of date."""
        return self._column("SELECT day FROM changed ORDER BY day")

    def mark_changed(self, days: Iterable[int]) -> None:
        for day in days:
            self._run("INSERT OR IGNORE INTO changed VALUES (?)", day)

    def mark_all_changed(self) -> None:
        self.mark_changed({written.day for written in self.files().values()})

    def add_loss(self, loss: Loss) -> bool:
        """Note a loss, unless it is already known. Say whether it is new."""
        is_new = all(known.message != loss.message for known in self.notes.losses)
        if is_new:
            self.notes.losses.append(loss)
        return is_new

    def widen(self, pair_count: int) -> None:
        """All files of a site have the same columns, so that a reader of many loses none."""
        if pair_count > self.notes.pair_count:
            self.notes.pair_count = pair_count
            self.mark_all_changed()

    def clear_changed(self) -> None:
        self._run("DELETE FROM changed")

    def _lock(self, on_wait: Callable[[], None]) -> None:
        """Wait for SQLite's own lock, which works on every system and ends with its process."""
        has_waited = False
        while True:
            try:
                # The file then shrinks once its events are filed. This must come before its tables.
                if not self._database.execute("PRAGMA page_count").fetchone()[0]:
                    self._database.execute("PRAGMA auto_vacuum = FULL")
                self._database.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
            if not has_waited:
                on_wait()
            has_waited = True
            time.sleep(_LOCK_RETRY_SECONDS)
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")  # the lock outlasts each commit

    def _load(self) -> bytes:
        """Give the stored notes, which are empty in a new state."""
        [mark], [version] = (
            self._column(f"PRAGMA {p}") for p in ("application_id", "user_version")
        )
        if not self._column("SELECT name FROM sqlite_master"):
            for statement in _TABLES:
                self._run(statement)
            self._run(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._run(f"PRAGMA user_version = {FORMAT}")
            return b""
        if mark != _APPLICATION_ID:
            raise ValueError("it is another program's")
        if version > FORMAT:
            raise Error(
                f"{self._path} has format {version}, which is newer than this release's format "
                f"{FORMAT}; upgrade emdr20d"
            )
        return b"".join(self._column("SELECT json FROM notes"))

    def _column(self, query: str, *values: object) -> list[Any]:
        return [value for (value,) in self._run(query, *values)]

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._translated():
            return self._database.execute(statement, values).fetchall()

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            raise Error(f"{self._path} cannot be written: {reason(error)}") from None
        except (sqlite3.Error, msgspec.DecodeError, zlib.error, ValueError, EOFError) as error:
            raise Error(
                f"{self._path} is damaged ({reason(error)}); put it back from a backup, or remove "
                "it, which keeps all files and fetches the daemon's journal once more"
            ) from None


def _form_of_files(folder: Path) -> Form | None:
    """Give the format of the meteors in a folder, for a state that begins anew."""
    if any(folder.glob("meteors/*.parquet")):
        return "parquet"
    return "netcdf" if any(folder.glob("meteors/*.nc")) else None


def _packed(rows: Table) -> bytes:
    np.save(buffer := io.BytesIO(), rows, allow_pickle=False)
    return buffer.getvalue()


def _unpacked(data: bytes) -> Table:
    rows: Table = np.load(io.BytesIO(data), allow_pickle=False)
    return rows
