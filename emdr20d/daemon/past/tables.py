"""The journal's tables of the past, and all the SQL for them.

Releases up to 1.2 ignore these tables, so a rollback keeps the journal. They are made by the first
write, so a journal on a full disk still opens. Nothing in them is ever pruned.

The rule that bounds their room: once the entries of a day take 6 kB, each further entry is folded
into that day's last one of the same kind and name. What people do has 1.5 kB of its own, so that a
flapping alert cannot crowd it out.
"""

import sqlite3
from typing import Any

import msgspec
from msgspec import Struct

from emdr20d.daemon.journal.database import translated
from emdr20d.daemon.journal.reader import recall
from emdr20d.daemon.past.diary import Standing
from emdr20d.errors import ConfigError
from emdr20d.events.past import Entry
from emdr20d.events.tally import DAY, Day, Span

FORMAT = 1
_OPEN = 1e15  # the stored end of an entry that lasts, so that an index finds it
_BYTES_A_DAY = 6000
_OF_PEOPLE, _BYTES_A_DAY_OF_PEOPLE = ("silence", "settings"), 1500
_BYTES_A_ROW = 70  # beside its texts, with its two indexes
_LONGEST_MESSAGE = 300

_TABLES = [
    # A row for each UTC day, by its number from 1970. `counts` is a Day, as JSON.
    "CREATE TABLE past_days (day INTEGER PRIMARY KEY, has_records INTEGER, counts BLOB NOT NULL)",
    "CREATE TABLE past_entries (kind TEXT NOT NULL, name TEXT NOT NULL, start REAL NOT NULL, "
    "finish REAL NOT NULL, message TEXT NOT NULL, count INTEGER NOT NULL)",
    "CREATE INDEX past_starts ON past_entries (start)",
    "CREATE INDEX past_finishes ON past_entries (finish)",
]
_KEY = "past"  # in the table `state`
_ENTRY = f"kind, name, start, nullif(finish, {_OPEN}), message, count"


class Bookmark(Struct):
    """How far the past has been written. It is committed with what it describes."""

    format: int = FORMAT
    through: int = 0  # the seq of the last event that has been counted; -1 if that is lost
    last_date: float | None = None  # of the newest acquisition among those
    unknown: list[Span] = []  # times whose events were pruned before they were counted
    unknown_since: float | None = None  # the start of one more, which the next acquisition ends
    standing: Standing | None = None
    latest_since: dict[str, float] = {}  # of each alert's last episode that has been counted


class _Stamp(Struct):
    format: int


class Tables:
    """The tables of the past. Each method that writes must be called within a transaction."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.exist = bool(self._rows("SELECT 1 FROM sqlite_master WHERE name = 'past_days'"))

    def create(self) -> None:
        for statement in () if self.exist else _TABLES:
            self._rows(statement)
        self.exist = True

    # The bookmark

    def bookmark(self) -> Bookmark:
        saved = dict(self._rows("SELECT key, value FROM state WHERE key = ?", _KEY))
        if (version := recall(saved, _KEY, _Stamp, _Stamp(FORMAT)).format) > FORMAT:
            raise ConfigError(
                f"the journal's history has format {version}, which is newer than this release's "
                f"format {FORMAT}; upgrade emdr20d, or move the journal away to begin a new one"
            )
        return recall(saved, _KEY, Bookmark, Bookmark(through=-1 if self.exist else 0))

    def save_bookmark(self, bookmark: Bookmark) -> None:
        self._rows(
            "INSERT OR REPLACE INTO state VALUES (?, ?)", _KEY, msgspec.json.encode(bookmark)
        )

    # The counts

    def day(self, number: int) -> Day | None:
        return self._days("WHERE day = ?", number).get(number)

    def days_around(self, start: float, end: float) -> dict[int, Day]:
        """Give a period's days, and on each side the nearest day with a record, where gaps end."""
        first, last = start // DAY, end // DAY
        return (
            self._days("WHERE day < ? AND has_records ORDER BY day DESC LIMIT 1", first)
            | self._days("WHERE day BETWEEN ? AND ?", first, last)
            | self._days("WHERE day > ? AND has_records ORDER BY day LIMIT 1", last)
        )

    def save_days(self, days: dict[int, Day]) -> None:
        for number, day in days.items():
            values = number, bool(day.runs), msgspec.json.encode(day)
            self._rows("INSERT OR REPLACE INTO past_days VALUES (?, ?, ?)", *values)

    # The history

    def add(self, entry: Entry, joins_within: float | None = None) -> None:
        """Add an entry, or join it to one of its name that ended `joins_within` seconds before."""
        finish = _OPEN if entry.end is None else max(entry.end, entry.start)
        if (earlier := self._entry_to_join(entry, joins_within)) is not None:
            change = "SET finish = max(finish, ?), count = count + ? WHERE rowid = ?"
            self._rows(f"UPDATE past_entries {change}", finish, entry.count, earlier)
            return
        values = entry.kind, entry.name, entry.start, finish, _shortened(entry.message)
        self._rows("INSERT INTO past_entries VALUES (?, ?, ?, ?, ?, 1)", *values)

    def begin(self, entry: Entry) -> None:
        """Add an entry that lasts, and end any earlier one of its name.

        A new journal may see an episode begin that it has inherited. That stays one entry.
        """
        self.close(entry.kind, entry.name, entry.start)
        query = "WHERE start = ? AND kind = ? AND name = ?"
        if found := self._rowids(query, entry.start, entry.kind, entry.name):
            values = _OPEN, _shortened(entry.message), found[0]
            self._rows("UPDATE past_entries SET finish = ?, message = ? WHERE rowid = ?", *values)
        else:
            self.add(entry)

    def lasting(self) -> list[Entry]:
        return self._entries("WHERE finish = ?", _OPEN)

    def close(self, kind: str, name: str, time: float) -> bool:
        """End the entry of this name that has no end yet, and say whether there was one."""
        return self._end_at(kind, name, time, lasts_until=_OPEN)

    def cut_short(self, kind: str, name: str, time: float, planned_end: float) -> None:
        if time < planned_end:
            self._end_at(kind, name, time, lasts_until=planned_end)

    def begun_before(self, time: float) -> list[Entry]:
        """Give the entries that began before a time, and had not ended by then."""
        query = "INDEXED BY past_finishes WHERE finish >= ? AND start < ?"
        return self._entries(query, time, time)

    def begun_within(self, start: float, end: float, most: int) -> list[Entry]:
        query = "WHERE start >= ? AND start < ? ORDER BY start, rowid LIMIT ?"
        return self._entries(query, start, end, most)

    def end_of_page(self, start: float, days: int) -> float:
        """Give the time by which so many stored days have passed. Empty years take no page."""
        query = "SELECT day FROM past_days WHERE day > ? ORDER BY day LIMIT 1 OFFSET ?"
        found = self._rows(query, start // DAY, days) if self.exist else []
        return float(found[0][0] * DAY) if found else _OPEN

    def _entry_to_join(self, entry: Entry, joins_within: float | None) -> int | None:
        last_like_it = "kind = ? AND name = ? ORDER BY start DESC LIMIT 1"
        if joins_within is not None:
            query = f"WHERE finish BETWEEN ? AND ? AND {last_like_it}"
            period = entry.start - joins_within, entry.start
            if found := self._rowids(query, *period, entry.kind, entry.name):
                return found[0]
        day = entry.start // DAY * DAY, (entry.start // DAY + 1) * DAY
        of_the_day = "WHERE start >= ? AND start < ?"
        room = f"total(length(CAST(kind || name || message AS BLOB)) + {_BYTES_A_ROW})"
        is_of_people = entry.kind in _OF_PEOPLE
        query = f"SELECT {room} FROM past_entries {of_the_day} AND (kind IN (?, ?)) = ?"
        [(used,)] = self._rows(query, *day, *_OF_PEOPLE, is_of_people)
        if used < (_BYTES_A_DAY_OF_PEOPLE if is_of_people else _BYTES_A_DAY):
            return None
        found = self._rowids(f"{of_the_day} AND {last_like_it}", *day, entry.kind, entry.name)
        return found[0] if found else None

    def _end_at(self, kind: str, name: str, time: float, lasts_until: float) -> bool:
        found = self._rowids("WHERE finish = ? AND kind = ? AND name = ?", lasts_until, kind, name)
        for row in found:
            self._rows("UPDATE past_entries SET finish = max(start, ?) WHERE rowid = ?", time, row)
        return bool(found)

    def _days(self, query: str, *values: object) -> dict[int, Day]:
        rows = (
            self._rows(f"SELECT day, counts FROM past_days {query}", *values) if self.exist else []
        )
        saved = {f"counts of day {number}": counts for number, counts in rows}
        return {
            number: recall(saved, f"counts of day {number}", Day, None) or Day()
            for number, _ in rows
        }

    def _entries(self, query: str, *values: object) -> list[Entry]:
        if not self.exist:
            return []
        return [
            Entry(*row) for row in self._rows(f"SELECT {_ENTRY} FROM past_entries {query}", *values)
        ]

    def _rowids(self, query: str, *values: object) -> list[int]:
        return [row for (row,) in self._rows(f"SELECT rowid FROM past_entries {query}", *values)]

    def _rows(self, query: str, *values: object) -> list[Any]:
        with translated():
            return self._database.execute(query, values).fetchall()


def _shortened(message: str) -> str:
    return message if len(message) <= _LONGEST_MESSAGE else f"{message[: _LONGEST_MESSAGE - 3]}..."
