"""The index by time: for each hour that events are dated in, the seqs where they begin and end.

Events are not in time order, and one may bear any date at all. Since each hour has its own row, a
misdated event affects only its own hour.
"""

import re
import sqlite3
from collections.abc import Sequence

TABLE = """
CREATE TABLE hours (
    hour TEXT PRIMARY KEY,       -- as in 2021-01-03T12
    first_seq INTEGER NOT NULL,  -- of the first block with an event of that hour
    last_seq INTEGER             -- of the last such block, or NULL if that is the newest block
) WITHOUT ROWID
"""

_TIME = re.compile(rb'"time":"([^"]+)"')


def hour_of(time: str) -> str:
    return time[:13]


def time_in(body: bytes) -> bytes:
    return found[1] if (found := _TIME.search(body)) else b""


def times_in(bodies: bytes) -> list[str]:
    return [time.decode(errors="replace") for time in _TIME.findall(bodies)]


def open_hours(database: sqlite3.Connection) -> set[str]:
    return {hour for (hour,) in database.execute("SELECT hour FROM hours WHERE last_seq IS NULL")}


def add_block(
    database: sqlite3.Connection, before: set[str], first_seq: int, times: Sequence[str]
) -> set[str]:
    """Add a block to the index, and give the hours that its events are dated in.

    `before` has the hours of the previous block. Usually the two blocks have the same hours, and
    nothing is written.
    """
    hours = {hour_of(min(times, default="")), hour_of(max(times, default=""))}
    if len(hours) > 1:
        hours = set(map(hour_of, times))
    for hour in before - hours:
        database.execute("UPDATE hours SET last_seq = ? WHERE hour = ?", (first_seq - 1, hour))
    for hour in hours - before:
        database.execute(
            "INSERT INTO hours VALUES (?, ?, NULL) "
            "ON CONFLICT (hour) DO UPDATE SET last_seq = NULL",
            (hour, first_seq),
        )
    return hours


def drop_before(database: sqlite3.Connection, seq: int) -> None:
    """Forget up to 256 hours whose events all lie before `seq`.

    `seq` is the journal's first seq as it was before the present step of pruning. So an hour's row
    lasts until the next hour has lost events too. A wind spans two of these hours, and the row
    shows that some of the wind's events are missing.
    """
    database.execute(
        "DELETE FROM hours WHERE hour IN (SELECT hour FROM hours WHERE last_seq < ? LIMIT 256)",
        (seq,),
    )


def build(database: sqlite3.Connection) -> None:
    """Make the index of a journal that has none."""
    database.execute(TABLE)
    hours: set[str] = set()
    for first_seq, bodies in database.execute("SELECT first_seq, bodies FROM blocks"):
        hours = add_block(database, hours, first_seq, times_in(bodies))
