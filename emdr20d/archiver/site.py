"""One run for one site: fetch what is new, file it, and say what could not be had."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from msgspec import Struct

from emdr20d.archive.sources import wholeness
from emdr20d.archive.writing.export import need_libraries
from emdr20d.archive.writing.output import opened
from emdr20d.archiver import days, losses
from emdr20d.archiver.days import Form
from emdr20d.archiver.fetching import Fetching
from emdr20d.archiver.filing import Filing, check_files
from emdr20d.archiver.state import State
from emdr20d.client.link import Link, LinkError
from emdr20d.client.past import PastOf
from emdr20d.client.remotes import Remote
from emdr20d.client.status import ask_station, ask_status
from emdr20d.errors import Error, reason
from emdr20d.events.archived import Outcome
from emdr20d.events.past import FIRST_RELEASE
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.events.tally import DAY, Row
from emdr20d.host.clock import Clock

BACKLOG_SECONDS = 300.0  # the longest wait for a daemon that is reading a backlog

_LINK_PATIENCE_SECONDS = 10.0
_SETTLE_SECONDS = 3.0  # a daemon that has just started may not have seen its backlog yet
_LOSSES_FILE = "missing.txt"
# The NetCDF library may be used by only one thread at a time. This also bounds the memory.
_AT_THE_FILES = threading.Lock()


class Job(Struct, frozen=True):
    directory: Path
    remote: Remote
    name: str | None  # from a sites file; otherwise the daemon's own name is used
    form: Form | None  # None for what the folder has already
    on_progress: Callable[[str, float], None]  # is given a few words, and the share that is done
    on_wait: Callable[[str], None]


def archive_site(job: Job) -> Outcome:
    """Do the job. A fault is a part of the outcome, and is not raised."""
    outcome = Outcome(job.name or job.remote.endpoint)
    try:
        with contextlib.closing(Link(*job.remote, _LINK_PATIENCE_SECONDS)) as link:
            status = _status(link)
            outcome.site = job.name or status.site
            folder = job.directory / days.folder_name(outcome.site)
            waiting = f"waiting for another run, which is at work on {folder}"
            with contextlib.closing(State(folder, job.form, lambda: job.on_wait(waiting))) as state:
                _Run(job, link, state, outcome).run()
    except LinkError as error:
        is_named = outcome.site != job.remote.endpoint
        source = f" from {job.remote.endpoint}" if is_named else ""
        outcome.fault = f"no answer{source}: {error}"
        outcome.is_unreachable = True
    except Error as error:
        outcome.fault = str(error)
    except OSError as error:
        outcome.fault = f"{error.filename or job.directory} cannot be written: {reason(error)}"
    return outcome


class _Run:
    def __init__(self, job: Job, link: Link, state: State, outcome: Outcome) -> None:
        self._job, self._link, self._state, self._outcome = job, link, state, outcome
        self._fetching = Fetching(link, state, lambda done: job.on_progress("fetching", done))
        self._clock = Clock()

    def run(self) -> None:
        # The status is asked for again, since the wait for another run may have been long.
        status, station = _status(self._link), ask_station(self._link)
        notes = self._state.notes
        self._claim_folder(status)
        self._outcome.is_first = notes.cursor is None
        if station is None and notes.station is None:
            self._outcome.warnings.append(
                f"the daemon runs {status.version}, which does not tell its [winds] limits or "
                f"[site.attributes]; the defaults are used until it runs {FIRST_RELEASE}"
            )
        with _AT_THE_FILES:
            short_days = check_files(self._state)
        try:
            for day in short_days:
                self._fetching.fetch_day_again(day, status)
            status = self._fetch_all(status, station)
            counted = self._counted_by_daemon(status) if notes.breaks and station else []
            if counted:  # the archive must then have all that the daemon had when it counted
                self._fetching.fetch_new(status, station)
        except LinkError:
            self._file(now=notes.newest or 0)  # the time after that record is not known
            raise
        self._file(now := status.time.timestamp())
        if notes.breaks:
            self._turn_breaks_into_losses(counted, now)
            self._file(now)
        self._say_losses()
        if doubt := wholeness.unread(status):
            self._outcome.unread = doubt

    def _claim_folder(self, status: Status) -> None:
        """Refuse a folder of another format, or of another radar that has the same name."""
        notes, endpoint = self._state.notes, self._job.remote.endpoint
        if self._job.form not in (None, notes.form):
            raise Error(
                f"{self._state.folder} holds {notes.form} files; ask for that format, or use "
                f"another folder for {self._job.form}"
            )
        for kind in ("netcdf", notes.form):
            need_libraries(kind)
        is_other = notes.cursor and notes.cursor.stream != status.stream
        if is_other and notes.station and (name := notes.station.site.name) != status.site:
            raise Error(
                f"{self._state.folder} is of the site {name}, and {endpoint} is {status.site} with "
                "another journal. Check the address. If it is the same radar, let it have its "
                "earlier site.name for one run"
            )
        if is_other and notes.endpoint != endpoint and self._job.name is None:
            raise Error(
                f"{self._state.folder} is from {notes.endpoint}, and {endpoint} has the same site "
                "name and another journal. If they are two radars, give each a site.name of its "
                "own. If the radar has moved to this address, name it in a --sites file"
            )
        notes.endpoint = endpoint

    def _fetch_all(self, status: Status, station: Station | None) -> Status:
        """Fetch until the daemon has no backlog. Give the status from before the last fetch."""
        began = self._clock.monotonic()
        while True:
            self._fetching.fetch_new(status, station)
            waited = self._clock.monotonic() - began
            is_settled = not status.backlog_files and status.uptime_seconds >= _SETTLE_SECONDS
            if is_settled or waited > BACKLOG_SECONDS:
                return status
            time.sleep(min(max(waited / 10, 0.5), 10))
            status = _status(self._link)

    def _counted_by_daemon(self, status: Status) -> list[Row]:
        """Ask for the counts of each day since the archive's first. They outlive the events."""
        state = self._state
        first = min([*state.observed_days(), *state.unfiled_days("acquisitions")], default=None)
        if first is None or first * DAY >= status.time.timestamp():
            return []
        start = datetime.fromtimestamp(max(first, 0) * DAY, UTC)
        pages = PastOf(*self._job.remote).report(start, status.time, "day")
        return [row for page in pages for row in page.rows]

    def _file(self, now: float) -> None:
        if (station := self._state.notes.station) is None:
            return  # nothing has ever been fetched
        with _AT_THE_FILES:
            filing = Filing(self._state, station, now)
            filing.run(lambda done: self._job.on_progress("filing", done))
        self._outcome.new_meteors += filing.new_meteors
        self._outcome.files_written += filing.files_written

    def _turn_breaks_into_losses(self, counted: list[Row], now: float) -> None:
        state, notes = self._state, self._state.notes
        gap_seconds = notes.station.gap_seconds if notes.station else 0
        found = []
        for each in notes.breaks:
            next_date = self._first_date_between(each.newest, now)
            if loss := losses.of_break(each, next_date, gap_seconds, now):
                found.append(loss)
            else:
                self._outcome.warnings.append(each.message)
        found += losses.of_report(counted, state.meteor_counts())
        for loss in found:
            if state.add_loss(loss):
                state.mark_changed(int(edge // DAY) for edge in loss.span or ())
        notes.breaks = []
        state.commit()

    def _first_date_between(self, date: int | None, now: float) -> int | None:
        """Give the date of the next record. One that is dated in the future ends no loss."""
        after = -math.inf if date is None else date
        for day in self._state.observed_days():
            if (day + 1) * DAY > after:
                dates = self._state.acquisitions(day)["date"]
                if len(later := dates[(after < dates) & (dates <= now)]):
                    return int(later.min())
        return None

    def _say_losses(self) -> None:
        """Put each new loss in this run's outcome, and in missing.txt, where it stays."""
        notes = self._state.notes
        if new := [loss for loss in notes.losses if loss.said_at is None]:
            for loss in new:
                loss.said_at = self._clock.time()
            path = self._state.folder / _LOSSES_FILE
            earlier = path.read_bytes() if path.exists() else b""
            with opened(str(path)) as output:
                output.file.write(losses.listed(notes.losses, earlier))
            self._outcome.losses = [loss.message for loss in new]
        self._state.commit()


def _status(link: Link) -> Status:
    answer = ask_status(link, math.inf, None)
    assert answer is not None  # there is no deadline and no interrupt
    if answer[0].stream is None:
        raise Error(f"the daemon at {link.endpoint} cannot open its journal")
    return answer[0]
