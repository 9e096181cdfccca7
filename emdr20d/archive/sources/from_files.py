"""The meteors of many files, in pieces of bounded size."""

import math
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

from msgspec.structs import replace

from emdr20d.archive import table, tally
from emdr20d.archive.origin import Origin, frequencies
from emdr20d.archive.sources.files import unreadable
from emdr20d.archive.sources.reading import Reading
from emdr20d.archive.sources.selection import Piece
from emdr20d.archive.sources.wholeness import files_doubt
from emdr20d.config.settings import Config
from emdr20d.errors import Error
from emdr20d.events import messages
from emdr20d.events.build import Builder
from emdr20d.events.columns import Columns, derive_runs
from emdr20d.events.tally import Row, Tally
from emdr20d.host.clock import Clock
from emdr20d.met.identity import Identified, identify
from emdr20d.met.layout import WORD
from emdr20d.met.records import ParameterRecord, Problem

_AHEAD = 600  # seconds by which the radar's clock may be ahead of ours


class FromFiles:
    def __init__(
        self,
        files: Sequence[str],
        settings: Config,
        origin: Origin,
        until: datetime | None,
        on_problem: Callable[[Problem, bool], None],
        on_progress: Callable[[float], None],
        since: datetime | None = None,
    ) -> None:
        self.origin = origin
        self.doubt: str | None = None
        self.repeats = 0  # meteors left out because they were read before, in any file
        self.tally = Tally(settings.alerts.data_stalled.after_seconds)  # of the acquisitions
        self._files = files
        self._site = settings.site
        self._since, self._until = since, until
        # `on_problem` is given a problem, and whether a wanted meteor may be missing as a result.
        self._on_problem = on_problem
        self._on_progress = on_progress  # is given the number of files done
        self._now = Clock().time()
        self._reached = 0  # the time of the newest record that is not dated in the future
        self._announced_pairs = 0
        self._frequencies_hz: set[float] = set()

    def __iter__(self) -> Iterator[Piece]:
        any_meteor = False
        for found, columns in self._runs():
            any_meteor = True
            yield Piece(table.from_records(found, columns), partial(self._as_json, found, columns))
        if not any_meteor:
            # This piece has no rows. It tells the writer which columns the output has.
            yield Piece(table.empty(self._announced_pairs), list)
        reached = datetime.fromtimestamp(self._reached, UTC)
        self.doubt = files_doubt(reached, self._until, self._now)

    def count_only(self) -> Tally:
        """Read the files only to count what they hold. Call this instead of iterating."""
        for _, columns in self._runs():
            codes = columns.rows["error_code"]
            tally.add_meteors(self.tally, columns.time_ms, codes, columns.flags)
        return self.tally

    def rows(self, edges: Sequence[int]) -> Iterator[Row]:
        """Give the tally's row for the time between each edge and the next."""
        return self.tally.rows(edges, self._now)

    def _runs(self) -> Iterator[tuple[list[Identified], Columns]]:
        """Yield the meteors that were not read before, and count the new acquisitions.

        Each item is a run of consecutive records that have the same layout.
        """
        any_met = False
        # A database with an empty name is temporary. SQLite moves it to a file when it outgrows the
        # cache, so memory stays bounded.
        with closing(sqlite3.connect("")) as seen:
            seen.execute("CREATE TABLE seen (digest BLOB PRIMARY KEY) WITHOUT ROWID")
            for done, path in enumerate(self._files):
                reading = Reading(path)
                for found in self._acquisitions(reading, path):
                    records = (each.record for each in found if _is_new(each.digest, seen))
                    tally.add_acquisitions(self.tally, records, reading.modified)
                    new = [each for each in found if self._has_new_meteors(each, seen)]
                    yield from derive_runs(new, self._site, reading.modified)
                    self._on_progress(done + reading.share_done)
                any_met |= reading.shape is not None and not reading.other_experiment
        self.origin = self.origin._replace(frequencies_hz=frequencies(self._frequencies_hz))
        if not any_met:
            raise Error("nothing was written, since no MET file was given")

    def _as_json(self, found: list[Identified], columns: Columns) -> list[bytes]:
        return list(map(messages.encode, Builder(self._site, None).of_columns(found, columns)))

    def _acquisitions(self, reading: Reading, path: str) -> Iterator[list[Identified]]:
        last = None  # the time of this file's last acquisition
        try:
            for items in reading:
                found = identify(items, os.path.basename(path))
                self._note(records := [each.record for each in found])
                self._note_frequencies(records, reading.modified)
                last = found[-1].record.time if found else last
                for problem in (item for item in items if isinstance(item, Problem)):
                    costly = not self._is_yet_to_be_written(problem, reading, last)
                    self._on_problem(replace(problem, file=path), costly)
                yield found
        except OSError as error:
            self._on_problem(unreadable(path, error), True)
        if other := reading.other_experiment:
            self._on_problem(replace(other, file=path), True)

    def _note(self, records: list[ParameterRecord]) -> None:
        times = [each.time for each in records if each.time and each.time < self._now + _AHEAD]
        self._reached = max([self._reached, *times])
        pairs = [len(each.parameters.antenna_pairs or ()) for each in records]
        self._announced_pairs = max([self._announced_pairs, *pairs])

    def _note_frequencies(self, records: list[ParameterRecord], file_time: float) -> None:
        """Remember the frequencies of the records that lie in the period, for `origin`.

        A record of a bare file has no date, so it takes `file_time`.
        """
        start = self._since.timestamp() if self._since else -math.inf
        end = self._until.timestamp() if self._until else math.inf
        self._frequencies_hz.update(
            each.parameters.frequency_hz
            for each in records
            if start <= (file_time if each.time is None else each.time) < end
        )

    def _is_yet_to_be_written(self, problem: Problem, reading: Reading, last: int | None) -> bool:
        """Say whether a problem only shows that the radar has more to write.

        That is so for an empty file, and for the unfinished end of a file that has already reached
        the end of the period.
        """
        if problem.kind == "not_met" and not reading.size:
            return True
        unfinished = problem.kind == "incomplete" or (
            not reading.compression and reading.size < WORD
        )
        at = reading.modified if last is None else last
        return unfinished and self._until is not None and at >= self._until.timestamp()

    def _has_new_meteors(self, acquisition: Identified, seen: sqlite3.Connection) -> bool:
        if acquisition.data is None:
            return False
        is_new = _is_new(acquisition.data_digest, seen)
        self.repeats += 0 if is_new else acquisition.record.parameters.meteor_count
        return is_new


def _is_new(digest: bytes, seen: sqlite3.Connection) -> bool:
    try:
        return bool(seen.execute("INSERT OR IGNORE INTO seen VALUES (?)", [digest]).rowcount)
    except sqlite3.Error as error:
        raise Error(f"a temporary file cannot be written: {error}") from None
