"""From the archive's state to the files of each day.

The rule: a day's meteors are those of its file and those that wait to be filed, each once. So a
rewrite only ever adds rows. A file is replaced only if what it is made from has changed, and never
by one that is made from less.
"""

import contextlib
import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from emdr20d.archive import grid, table, tally
from emdr20d.archive.origin import Origin, frequencies
from emdr20d.archive.sources import received
from emdr20d.archive.table import Table
from emdr20d.archive.writing import export, netcdf
from emdr20d.archive.writing.output import Output, opened
from emdr20d.archiver import days
from emdr20d.archiver.reading_back import DamagedError, read_acquisition_counts, read_meteors
from emdr20d.archiver.state import Loss, State, Written
from emdr20d.events import report_csv, winds
from emdr20d.events.station import Station
from emdr20d.events.tally import DAY, HOUR, Day, Tally
from emdr20d.events.times import stamp
from emdr20d.text import plural


def check_files(state: State) -> list[int]:
    """Remove partial files. Mark a day as changed if its file is gone, resized or restored.

    Give the days whose meteors must be fetched again. Only sizes are compared, since a run with
    nothing new must not read the whole archive.
    """
    for leftover in state.folder.glob("*/.emdr20d-*.partial"):
        leftover.unlink()
    counts, short = state.meteor_counts(), []
    for name, written in state.files().items():
        path = state.folder / name
        if not path.exists() or path.stat().st_size != written.size:
            state.forget_file(name)
            state.mark_changed([written.day])
    files, unfiled = state.files(), state.unfiled_days("meteors")
    pending = {*state.changed_days(), *unfiled}
    site = state.notes.station.site.name if state.notes.station else None
    for day, count in sorted(counts.items()):
        name = days.meteors_file(day, state.notes.form)
        if name not in files and (day in pending or (state.folder / name).exists()):
            state.mark_changed([day])
            if len(_stored_meteors(state, day, site)) < count:
                short.append(day)
    _keep_the_columns_of_unknown_files(state)
    return short


def _keep_the_columns_of_unknown_files(state: State) -> None:
    """A new state, or an old copy, may know of fewer antenna pairs than the files have."""
    newest = max(state.folder.glob("meteors/[0-9]*"), default=None)
    if newest is not None and f"meteors/{newest.name}" not in state.files():
        with contextlib.suppress(DamagedError):
            state.widen(table.pair_count(read_meteors(newest, state.notes.form).meteors))


class Filing:
    """One pass over the days that have changed."""

    def __init__(self, state: State, station: Station, now: float) -> None:
        """`now` is the time up to which the archive has all that the daemon had."""
        self.files_written = self.new_meteors = 0
        self._state, self._station, self._now = state, station, now
        self._files, self._counts = state.files(), state.meteor_counts()
        self._observed: list[int] = []  # the days that have acquisitions
        self._forgotten: set[int] = set()  # the days whose acquisitions the state has lost
        # Days are filed in order, and each needs only its neighbours.
        self._meteors = lru_cache(2)(self._gather_meteors)
        self._acquisitions = lru_cache(4)(state.acquisitions)
        self._counted = lru_cache(8)(self._count_acquisitions)

    def run(self, on_progress: Callable[[float], None]) -> None:
        state, notes = self._state, self._state.notes
        state.mark_changed(day for day in notes.unfinished_days if self._is_over(day))
        if not (changed := state.changed_days()):
            return
        self._file_acquisitions()
        recorded = sorted({*self._observed, *self._counts, *state.unfiled_days("meteors")})
        archived = days.with_outages(recorded, self._now)
        affected = days.affected_by(changed, self._observed, archived)
        self._find_forgotten(affected)
        for done, day in enumerate(affected, 1):
            if day in archived:
                self._file_meteors(day)
                self._file_hours(day)
            self._file_winds(day, even_if_empty=day in archived)
            state.commit()
            on_progress(done / len(affected))
        unfinished = (set(affected) & archived) | set(notes.unfinished_days)
        notes.unfinished_days = sorted(day for day in unfinished if not self._is_over(day))
        state.clear_changed()
        state.commit()

    def _is_over(self, day: int) -> bool:
        """Whether time alone can no longer change the day's hours."""
        return self._now > (day + 1) * DAY + self._station.gap_seconds

    def _file_acquisitions(self) -> None:
        state = self._state
        for day in state.unfiled_days("acquisitions"):
            rows = np.concatenate([state.acquisitions(day), *state.unfiled(day, "acquisitions")])
            state.set_acquisitions(day, _each_once(rows))
            state.drop_unfiled(day, "acquisitions")
        self._observed = state.observed_days()

    def _find_forgotten(self, affected: list[int]) -> None:
        """Find the days that were filed with acquisitions that a new or old state does not have."""
        for day in affected:
            name = days.hours_file(day)
            filed = Counter(read_acquisition_counts(self._state.folder / name))
            hours, counts = np.unique(self._acquisitions(day)["date"] // HOUR, return_counts=True)
            known = Counter({stamp(int(h) * HOUR): n for h, n in zip(hours, counts, strict=True)})
            if not filed <= known:
                self._forgotten.add(day)
                words = (
                    f"{name} counts acquisitions that the state lacks, so that day's hours and "
                    "winds are left as they are"
                )
                self._state.add_loss(Loss(words, (day * DAY, (day + 1) * DAY)))

    # A day's three files

    def _file_meteors(self, day: int) -> None:
        state, meteors = self._state, self._meteors(day)
        name, pairs = days.meteors_file(day, state.notes.form), state.notes.pair_count
        added = len(meteors) - self._counts.get(day, 0)
        if added < 0:
            loss = (
                f"{name} was removed or damaged, and the journal no longer has "
                f"{plural(-added, 'meteor')} of it; put it back from a backup"
            )
            state.add_loss(Loss(loss))
            if not len(meteors):
                return
        elif added > 0:
            self.new_meteors += added
            self._counts[day] = len(meteors)
            state.set_meteor_count(day, len(meteors))
        origin = self._origin(day, day * DAY)
        if day in self._forgotten:  # only the file still knows all of the day's frequencies
            earlier = read_meteors(state.folder / name, state.notes.form).frequencies_hz
            origin = origin._replace(frequencies_hz=frequencies([*origin.frequencies_hz, *earlier]))
        tables = [meteors] if len(meteors) else []
        self._write(
            name,
            day,
            (len(meteors), pairs, origin, self._station.site),
            lambda file: export.write_in_time_order(tables, pairs, origin, state.notes.form, file),
        )
        state.drop_unfiled(day, "meteors")

    def _file_hours(self, day: int) -> None:
        name, meteors = days.hours_file(day), self._meteors(day)
        if self._lacks_meteors(day) or day in self._forgotten:
            return  # the file is left as it was made from all of them
        counts, time_ms = self._tally(day), meteors["time"].astype(np.int64)
        tally.add_meteors(counts, time_ms, meteors["error_code"], meteors["flags"])
        rows = counts.rows(range(day * DAY, (day + 1) * DAY + 1, HOUR), self._now)
        text = b"".join(report_csv.lines(rows))
        self._write(name, day, text, lambda output: output.file.write(text))

    def _file_winds(self, day: int, even_if_empty: bool) -> None:
        name, limits = days.winds_file(day), self._station.winds
        hours = range(24 * day, 24 * (day + 1))
        echoes = np.concatenate([export.good_echoes(self._meteors(n)) for n in (day - 1, day)])
        echo_hours = grid.hours_of(echoes)
        found = winds.fit(echoes[(echo_hours >= hours.start) & (echo_hours < hours.stop)], limits)
        # The last echoes before an outage give a wind at the midnight that follows them.
        if not (even_if_empty or (len(found) and day * DAY <= self._now)):
            return
        if self._lacks_meteors(day) or (self._lacks_meteors(day - 1) and name in self._files):
            return
        if day in self._forgotten and (self._state.folder / name).exists():
            return
        counts, origin = self._tally(day), self._origin(day, day * DAY - HOUR // 2)
        rows = list(counts.rows(range(day * DAY - HOUR // 2, (day + 1) * DAY, HOUR), self._now))
        shares = [(row.observed_percent, row.gps_locked_percent) for row in rows]
        span = grid.Span(hours.start, hours.stop)
        self._write(
            name,
            day,
            (found.tobytes(), shares, origin, limits),
            lambda output: netcdf.write_winds(
                [found], span, origin, limits, lambda _: rows, output
            ),
        )

    def _write(
        self, name: str, day: int, made_from: object, write: Callable[[Output], object]
    ) -> None:
        digest = hashlib.blake2b(repr(made_from).encode(), digest_size=16).hexdigest()
        if name in self._files and self._files[name].digest == digest:
            return
        path = self._state.folder / name
        path.parent.mkdir(exist_ok=True)
        with opened(str(path)) as output:
            write(output)
        self._files[name] = Written(day, path.stat().st_size, digest)
        self._state.set_file(name, self._files[name])
        self.files_written += 1

    # What they are made from

    def _gather_meteors(self, day: int) -> Table:
        parts = [_stored_meteors(self._state, day), *self._state.unfiled(day, "meteors")]
        meteors = table.in_time_order(_each_once(table.joined(parts, self._state.notes.pair_count)))
        received.relocate(meteors, self._station)
        return meteors

    def _lacks_meteors(self, day: int) -> bool:
        return len(self._meteors(day)) < self._counts.get(day, 0)

    def _origin(self, day: int, start: int) -> Origin:
        """Give the origin of a file that covers the 24 hours from `start`."""
        rows = np.concatenate([self._acquisitions(day - 1), self._acquisitions(day)])
        within = rows[(rows["date"] >= start) & (rows["date"] < start + DAY)]
        used = frequencies(np.unique(within["frequency_hz"]).tolist())
        return Origin.of_site(self._station.site)._replace(frequencies_hz=used)

    def _tally(self, day: int) -> Tally:
        """Count the acquisitions of a day and the day before, and the nearest on each side."""
        counts = Tally(self._station.gap_seconds)
        before, _ = days.neighbours(day - 1, self._observed)
        _, after = days.neighbours(day, self._observed)
        for number in (before, day - 1, day, after):
            if number is not None and (counted := self._counted(number)) is not None:
                # The caller adds meteors, which must not reach the cached day.
                counts.days[number] = replace(counted, good=Day().good, by_code={})
        counts.unknown = list(self._gaps_of_losses(counts))
        return counts

    def _count_acquisitions(self, day: int) -> Day | None:
        counts = Tally(self._station.gap_seconds)
        for date, locked in self._acquisitions(day)[["date", "locked"]].tolist():
            counts.add_acquisition(date, locked)
        return counts.days.get(day)

    def _gaps_of_losses(self, counts: Tally) -> Iterator[tuple[float, float]]:
        """Where events were lost, a gap between records does not show that the radar was off."""
        lost = [loss.span for loss in self._state.notes.losses if loss.span]
        for gap in counts.gaps(self._now):
            end = self._now if gap.end is None else gap.end
            if any(first < end and gap.start < last for first, last in lost):
                yield gap.start, end


def _stored_meteors(state: State, day: int, site: str | None = None) -> Table:
    """Read a day's file. One that is damaged, or is of another day or site, is set aside."""
    path = state.folder / (name := days.meteors_file(day, state.notes.form))
    with contextlib.suppress(DamagedError):
        stored = read_meteors(path, state.notes.form)
        is_of_the_day = (stored.meteors["time"].astype(np.int64) // 1000 // DAY == day).all()
        if is_of_the_day and (site is None or stored.site in (None, site)):
            return stored.meteors
    path.replace(path.with_name(f".{path.name}.{os.urandom(3).hex()}.damaged"))
    state.forget_file(name)
    return table.empty(0)


def _each_once(rows: Table) -> Table:
    """Keep the first row of each id, in their order."""
    _, firsts = np.unique(rows["id"], return_index=True)
    return rows if len(firsts) == len(rows) else rows.take(np.sort(firsts))
