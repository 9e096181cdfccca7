"""The meteors of many files, in pieces of bounded size."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

from msgspec.structs import replace

from emdr20d.archive import table
from emdr20d.archive.reading import Reading
from emdr20d.archive.selection import Piece
from emdr20d.config.settings import Site
from emdr20d.errors import Error, reason
from emdr20d.events import messages
from emdr20d.events.build import Builder
from emdr20d.events.columns import Columns, derive_runs
from emdr20d.met.identity import Identified, identify
from emdr20d.met.records import Problem


class FromFiles:
    def __init__(
        self,
        files: Sequence[str],
        site: Site,
        on_problem: Callable[[Problem], None],
        on_progress: Callable[[float], None],
    ) -> None:
        self.repeats = 0  # meteors left out because an earlier file, or place, had them
        self._files = files
        self._site = site
        self._on_problem = on_problem
        self._on_progress = on_progress  # is given the number of files done

    def __iter__(self) -> Iterator[Piece]:
        any_met = False
        # With no name, SQLite keeps what outgrows its cache in a temporary file.
        with closing(sqlite3.connect("")) as seen:
            seen.execute("CREATE TABLE seen (digest BLOB PRIMARY KEY) WITHOUT ROWID")
            for done, path in enumerate(self._files):
                reading = Reading(path)
                for acquisitions in self._acquisitions(reading, path):
                    new = [each for each in acquisitions if self._is_new(each, seen)]
                    yield from self._pieces(new, reading.modified)
                    self._on_progress(done + reading.share_done)
                any_met |= reading.shape is not None and not reading.other_experiment
        if not any_met:
            raise Error("nothing was written, since no MET file was given")

    def _pieces(self, acquisitions: list[Identified], fallback_time: float) -> Iterator[Piece]:
        for found, columns in derive_runs(acquisitions, self._site, fallback_time):
            yield Piece(table.from_records(found, columns), partial(self._as_json, found, columns))

    def _as_json(self, found: list[Identified], columns: Columns) -> list[bytes]:
        return list(map(messages.encode, Builder(self._site, None).of_columns(found, columns)))

    def _acquisitions(self, reading: Reading, path: str) -> Iterator[list[Identified]]:
        try:
            for items in reading:
                for problem in (item for item in items if isinstance(item, Problem)):
                    self._on_problem(replace(problem, file=path))
                yield [each for each in identify(items, os.path.basename(path)) if each.data]
        except OSError as error:
            raise Error(f"{error.filename or path} cannot be read: {reason(error)}") from None
        if other := reading.other_experiment:
            self._on_problem(replace(other, file=path))

    def _is_new(self, acquisition: Identified, seen: sqlite3.Connection) -> bool:
        try:
            added = seen.execute("INSERT OR IGNORE INTO seen VALUES (?)", [acquisition.data_digest])
        except sqlite3.Error as error:
            raise Error(f"a temporary file cannot be written: {error}") from None
        if not added.rowcount:
            self.repeats += acquisition.record.parameters.meteor_count
        return bool(added.rowcount)
