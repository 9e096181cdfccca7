"""The meteors of many files as messages: filtered, each once, and a piece at a time."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime

from msgspec import Struct

from emdr20d.archive.reading import Reading
from emdr20d.config.settings import Site
from emdr20d.errors import Error, reason
from emdr20d.events.build import Builder
from emdr20d.events.messages import Meteor
from emdr20d.events.times import stamp
from emdr20d.met.identity import Identified, identify
from emdr20d.met.records import DataRecord, Problem


class Filter(Struct, frozen=True):
    since: datetime | None = None
    until: datetime | None = None  # exclusive
    error_codes: frozenset[int] = frozenset()  # none means all

    def apply(self, meteors: list[Meteor]) -> list[Meteor]:
        if self.error_codes:
            meteors = [meteor for meteor in meteors if meteor.error_code in self.error_codes]
        if self.since is not None:
            since = stamp(self.since)
            meteors = [meteor for meteor in meteors if meteor.time >= since]
        if self.until is not None:
            until = stamp(self.until)
            meteors = [meteor for meteor in meteors if meteor.time < until]
        return meteors


class Selection:
    def __init__(
        self,
        files: Sequence[str],
        site: Site,
        wanted: Filter,
        on_problem: Callable[[str, Problem], None],
        on_progress: Callable[[float], None],
    ) -> None:
        self.site = site
        self.repeats = 0  # meteors left out because an earlier file, or place, had them
        self.guessed = 0  # meteors with the flag unknown_layout
        self._files = files
        self._wanted = wanted
        self._on_problem = on_problem
        self._on_progress = on_progress  # is given the number of files done

    def pair_count(self) -> int:
        """The most phase differences that a meteor has. This reads every file."""
        most = 0
        for path in self._files:
            if not os.path.isfile(path):
                raise Error(f"{path} is not a regular file, and this format must read it twice")
            with _reading(path):
                for items in Reading(path):
                    layouts = (item.layout for item in items if isinstance(item, DataRecord))
                    most = max([most, *(layout.pair_count for layout in layouts)])
        return most

    def __iter__(self) -> Iterator[list[Meteor]]:
        builder, any_met = Builder(self.site, None), False
        # With no name, SQLite keeps what outgrows its cache in a temporary file.
        with closing(sqlite3.connect("")) as seen:
            seen.execute("CREATE TABLE seen (digest BLOB PRIMARY KEY) WITHOUT ROWID")
            for done, path in enumerate(self._files):
                reading = Reading(path)
                for acquisitions in self._acquisitions(reading, path):
                    new = [each for each in acquisitions if self._is_new(each, seen)]
                    if meteors := self._wanted.apply(builder.meteors(new, reading.modified)):
                        self.guessed += sum("unknown_layout" in m.flags for m in meteors)
                        yield meteors
                    self._on_progress(done + reading.share_done)
                any_met |= reading.shape is not None and not reading.other_experiment
        if not any_met:
            raise Error("nothing was exported, since no MET file was given")

    def _acquisitions(self, reading: Reading, path: str) -> Iterator[list[Identified]]:
        with _reading(path):
            for items in reading:
                for problem in (item for item in items if isinstance(item, Problem)):
                    self._on_problem(path, problem)
                yield [each for each in identify(items, os.path.basename(path)) if each.data]
        if other := reading.other_experiment:
            self._on_problem(path, other)

    def _is_new(self, acquisition: Identified, seen: sqlite3.Connection) -> bool:
        try:
            added = seen.execute("INSERT OR IGNORE INTO seen VALUES (?)", [acquisition.data_digest])
        except sqlite3.Error as error:
            raise Error(f"a temporary file cannot be written: {error}") from None
        if not added.rowcount:
            self.repeats += acquisition.record.parameters.meteor_count
        return bool(added.rowcount)


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Error(f"{error.filename or path} cannot be read: {reason(error)}") from None
