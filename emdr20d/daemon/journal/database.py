"""The journal's format, and SQLite's errors sorted into those that pass and those that do not.

The rule: a journal written by any release opens in every later one. A change to the tables, or to
what is stored in them, needs a new FORMAT and a migration.
"""

import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from emdr20d.daemon.journal import hours
from emdr20d.errors import ConfigError, Error, reason

FORMAT = 2
APPLICATION_ID = int.from_bytes(b"EMDR")
FILE_NAME = "journal.sqlite3"
OLDEST_SQLITE = 3, 24  # for ON CONFLICT DO UPDATE
PAGE_SIZE = 8192  # twice the default: half the writes for a backlog, and no more for one append

# The loop has sockets to serve, so it waits only this long for another process's lock.
_BUSY_SECONDS = 0.1

_TABLES = """
-- Events, a run of them to a row: one row for each costs more than building and sending them.
CREATE TABLE blocks (
    last_seq INTEGER PRIMARY KEY,
    first_seq INTEGER NOT NULL,
    age REAL NOT NULL,     -- seconds that daemons had run on this journal when it was written
    reach TEXT NOT NULL,   -- none of its events is dated later
    topics BLOB NOT NULL,  -- a line for each event
    bodies BLOB NOT NULL   -- a line for each event
);
-- Every record and fault that has been reported. These outlive the events.
CREATE TABLE digests (digest BLOB PRIMARY KEY) WITHOUT ROWID;
-- How far each file has been read.
CREATE TABLE files (path BLOB PRIMARY KEY, cursor BLOB NOT NULL) WITHOUT ROWID;
-- The latest alerts again, for notifications and the status page. They too outlive the events.
CREATE TABLE alerts (
    seq INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    backlog INTEGER NOT NULL,  -- no longer used
    body BLOB NOT NULL
);
-- JSON values: the journal's identity, and what the checks and the notifier remember.
CREATE TABLE state (key TEXT NOT NULL UNIQUE, value BLOB NOT NULL);
"""


class JournalError(Error):
    """The journal cannot be used now. It may be later."""


class DamagedError(JournalError):
    """The journal will never be of use again."""


class FullError(JournalError):
    """A write failed. SQLite knows a full disk, but takes a quota for any other I/O error."""


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, OLDEST_SQLITE)
        )
        raise ConfigError(
            f"this Python has SQLite {found}, and the journal needs {needed} or newer"
        )


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        misshapen = re.match(
            r"no such (table|column)|unsupported file format|table \w+ has ", str(error)
        )
        if misshapen or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DamagedError(str(error)) from error
        full = code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
        raise (FullError if full else JournalError)(str(error)) from error
    except OSError as error:
        raise JournalError(reason(error)) from error


@contextmanager
def writing(database: sqlite3.Connection) -> Iterator[None]:
    with translated(), database:  # commits, or rolls back
        database.execute("BEGIN IMMEDIATE")
        yield


def create(path: Path, state: Mapping[str, bytes]) -> None:
    with translated(), closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript(
            f"""
            PRAGMA page_size = {PAGE_SIZE};
            PRAGMA auto_vacuum = INCREMENTAL;
            PRAGMA synchronous = FULL;
            BEGIN;
            PRAGMA application_id = {APPLICATION_ID};
            PRAGMA user_version = {FORMAT};
            {_TABLES}
            {hours.TABLE};
            """
        )
        database.executemany("INSERT INTO state VALUES (?, ?)", state.items())
        database.execute("COMMIT")
        database.execute("PRAGMA journal_mode = WAL")


def connect(path: Path, *, writable: bool) -> sqlite3.Connection:
    with translated():
        address = f"{path.absolute().as_uri()}?mode={'rw' if writable else 'ro'}"
        return sqlite3.connect(address, timeout=_BUSY_SECONDS, isolation_level=None, uri=True)


def prepare(database: sqlite3.Connection, path: Path) -> None:
    """Check the format, set up a connection for writing, and migrate an older format."""
    with translated():
        (version,) = database.execute("PRAGMA user_version").fetchone()
        (application,) = database.execute("PRAGMA application_id").fetchone()
        if version > FORMAT:
            raise ConfigError(
                f"the journal {path} has format {version}, which is newer than this release's "
                f"format {FORMAT}; upgrade emdr20d, or move the journal away to begin a new one"
            )
        if application != APPLICATION_ID or version < 1:
            raise DamagedError("it is not an emdr20d journal")
        database.executescript(
            """
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;      -- or a power cut could take back what was published
            PRAGMA wal_autocheckpoint = 0;  -- Retention does that, when no meteor is waiting
            PRAGMA secure_delete = OFF;
            PRAGMA cache_size = -1024;
            """
        )
    if version == 1:
        with writing(database):
            hours.build(database)
            database.execute(f"PRAGMA user_version = {FORMAT}")


def pragma(database: sqlite3.Connection, statement: str) -> int:
    """Run a PRAGMA, and return the first number of its answer."""
    with translated():
        return int(database.execute(f"PRAGMA {statement}").fetchall()[0][0])
