"""The meteors in a daemon's journal, fetched once the daemon has read what it can of the period."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice, pairwise

import msgspec
import numpy as np

from emdr20d.archive import table
from emdr20d.archive.origin import Origin, frequencies
from emdr20d.archive.sources import received, wholeness
from emdr20d.archive.sources.selection import Piece
from emdr20d.archive.table import Table
from emdr20d.client.link import Link, LinkError
from emdr20d.client.past import PastOf
from emdr20d.client.remotes import Remote
from emdr20d.client.status import ask_station, fetch_status
from emdr20d.client.subscriber import Subscriber
from emdr20d.errors import Error
from emdr20d.events.messages import Acquisition, Gap
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.events.tally import DAY, SLOT_SECONDS, Bin, edges
from emdr20d.host.clock import Clock
from emdr20d.text import duration

PATIENCE_SECONDS = 300.0
# These are the shortest and the longest time between two requests for the status. Each request
# opens a new connection over the radar's network link.
_POLL_SECONDS = 1.0, 30.0
# This wait gives the daemon time to look at all its files once more.
_SETTLE_SECONDS = 3.0
_STATUS_SECONDS = 10.0
# When no event has come for this long, the daemon must show that it is still there.
_QUIET_SECONDS = 30.0
# A subscriber whose stop time is this recent would wait for late records by itself. `FromDaemon`
# has waited already, so it then asks the subscriber to stop at the journal's end.
_RECENT = timedelta(minutes=15)
_EVENTS_A_PIECE = 4096
_SAMPLE = 128  # events
_LONGEST_BY_HOUR = 62 * DAY  # a longer period is checked by day, which needs less traffic

Events = Generator[tuple[str, bytes], None, None]  # topics and bodies


class FromDaemon:
    """A daemon as a source of meteors. Unlike a subscriber, it gives up if no answer comes."""

    def __init__(
        self,
        remote: Remote,
        start: str | datetime,
        until: datetime | None,
        on_missing: Callable[[str], None],
        on_wait: Callable[[str], None],
        with_frequencies: bool,
    ) -> None:
        """Make first contact with the daemon.

        If `with_frequencies` is true, the period's acquisitions will be fetched too, so that
        `origin` can list their frequencies.
        """
        self._remote, self._start, self._until = remote, start, until
        self._on_missing, self._on_wait = on_missing, on_wait
        self._topics = ["meteor.", "acquisition"] if with_frequencies else ["meteor."]
        self._clock = Clock()
        self._first = status = self._status()
        self.version = status.version
        self._told = self._ask_station()
        self.station = self._told or received.worked_back(status, table.empty(0))
        self.origin = Origin.of_site(self.station.site)
        self.doubt: str | None = None
        self.unread: str | None = None  # says how many radar files the daemon has not read

    def __iter__(self) -> Iterator[Piece]:
        status, until = self._wait(self._first), self._until
        sample = self._sample(status)
        self.station = self._told or received.worked_back(status, sample)
        # This piece has no rows. It tells the writer which columns the output has.
        yield Piece(sample[:0], list)

        counted, got = self._counted(status), Counter[int]()
        used: set[float | None] = set()  # frequencies
        reached = last = status.last_record_time
        stop: datetime | str = "end"
        if until and wholeness.has_passed(last, until) and status.time - until > _RECENT:
            # One second is added, since a subscriber's stop must be after its start.
            stop = until + timedelta(seconds=1)
        with contextlib.closing(self._events(self._topics, self._start, stop, True)) as events:
            while some := list(islice(events, _EVENTS_A_PIECE)):
                used |= self._frequencies([body for topic, body in some if topic == "acquisition"])
                bodies = [body for topic, body in some if topic != "acquisition"]
                meteors = received.meteors_of(bodies)
                moved = received.relocate(meteors, self.station)
                got.update(_by_half_hour(meteors))
                if last and reached:
                    reached = max(reached, _last_echo(meteors, last))
                yield Piece(meteors, partial(received.relocated_bodies, bodies, meteors, moved))
        self.origin = Origin.of_site(self.station.site)._replace(frequencies_hz=frequencies(used))
        if missing := self._missing(status, counted, got):
            self._on_missing(missing)
        self.unread = wholeness.unread(status, until)
        self.doubt = wholeness.daemons_doubt(reached, until)

    def _frequencies(self, bodies: list[bytes]) -> set[float | None]:
        found, until = received.decoded(bodies, Acquisition), self._until
        return {each.frequency_hz for each in found if until is None or each.time < until}

    def _counted(self, status: Status) -> list[tuple[int, int, int]]:
        """Ask the daemon how many meteors it has counted in each whole bin of the period.

        Give the start, the end and the count of each bin. The daemon keeps its counts after it has
        pruned the events, so the counts show which meteors are missing.
        """
        if self._told is None or not isinstance(self._start, datetime) or status.first_seq == 1:
            return []
        start, until = max(self._start.timestamp(), 0), (self._until or status.time).timestamp()
        if start >= (end := min(until, status.time.timestamp())):
            return []
        by: Bin = "wind_hour" if start % 3600 == SLOT_SECONDS else "hour"
        by = "day" if end - start > _LONGEST_BY_HOUR else by
        period = (datetime.fromtimestamp(edge, UTC) for edge in (start, end))
        pages = PastOf(*self._remote).report(next(period), next(period), by)
        meteors = {row.start: row.meteors for page in pages for row in page.rows}
        return [
            (first, last, meteors.get(first, 0))
            for first, last in pairwise(edges(start, end, by))
            if start <= first and (self._until is None or last <= until)
        ]

    def _missing(
        self, status: Status, counted: list[tuple[int, int, int]], got: Counter[int]
    ) -> str | None:
        """Say which part of the period the journal does not have, if there is such a part."""
        start, until = self._start, self._until
        if fault := wholeness.no_such_seq(start, status) or wholeness.pruned(counted, got):
            return fault
        is_empty = until is not None and not any(n * SLOT_SECONDS < until.timestamp() for n in got)
        # The counts, if there are any, have already shown that nothing of the period was pruned.
        may_be_pruned = status.first_seq > 1 and not counted
        may_begin_late = isinstance(start, datetime) and (may_be_pruned or status.files_too_old)
        if not (is_empty or may_begin_late):
            return None
        begins = self._first_date()
        if until and is_empty and (fault := wholeness.begins_after(begins, until)):
            return fault
        if begins is None or not isinstance(start, datetime):
            return None
        return wholeness.begins_late(begins, start, may_be_pruned, status, self.station)

    def _first_date(self) -> datetime | None:
        found = received.decoded(self._first_bodies("acquisition", "oldest", 1), Acquisition)
        return found[0].time if found else None

    def _wait(self, status: Status) -> Status:
        clock, said = self._clock, None
        ready = clock.monotonic()
        deadline = ready + PATIENCE_SECONDS
        if not wholeness.has_passed(status.last_record_time, self._until):
            # A daemon that has just started may not have seen its backlog yet.
            ready += _SETTLE_SECONDS - status.uptime_seconds
        while clock.monotonic() < deadline:
            if awaited := wholeness.awaited(status, self._until, clock.time()):
                if awaited != said:
                    self._on_wait(f"waiting up to {duration(PATIENCE_SECONDS)} for {awaited}")
                said, ready = awaited, clock.monotonic() + _SETTLE_SECONDS
            elif clock.monotonic() >= ready:
                return status
            waited = clock.monotonic() - (deadline - PATIENCE_SECONDS)
            time.sleep(min(max(waited / 2, _POLL_SECONDS[0]), _POLL_SECONDS[1]))
            with contextlib.suppress(Error):  # the daemon may be restarting
                status = self._status()
        return self._status()

    def _sample(self, status: Status) -> Table:
        """Give a few meteors of the journal, chosen with no regard to the period.

        They set the columns of the output, so that the columns do not depend on what the period
        holds.
        """
        lately, first = max(status.last_seq - _SAMPLE, status.first_seq), self._first_bodies
        if some := first("meteor.", lately, _SAMPLE) or first("meteor.", "oldest", _SAMPLE):
            return received.meteors_of(some)
        found = received.decoded(first("acquisition", lately, _SAMPLE), Acquisition)
        return table.empty(max((len(each.antenna_pairs or ()) for each in found), default=0))

    def _first_bodies(self, topic: str, start: str | int, count: int) -> list[bytes]:
        with contextlib.closing(self._events([topic], start, "end", False)) as events:
            return [body for _, body in islice(events, count)]

    def _events(
        self, topics: Sequence[str], start: str | int | datetime, stop: str | datetime, whole: bool
    ) -> Events:
        """Yield the topic and the body of each event from `start` to `stop`.

        If `whole` is true, events that the daemon prunes during the reading are reported as
        missing.
        """
        endpoint, key, server_key = self._remote
        with Subscriber(endpoint, topics, start, stop=stop, key=key, server_key=server_key) as raw:
            while not raw.finished:
                match raw.get_raw(_QUIET_SECONDS):
                    case None if not raw.finished:
                        self._status()
                    case "gap", body:
                        message = _pruned(msgspec.json.decode(body, type=Gap))
                        if whole:
                            self._on_missing(message)
                    case topic, body:
                        yield topic, body

    def _ask_station(self) -> Station | None:
        try:
            with contextlib.closing(Link(*self._remote, _STATUS_SECONDS)) as link:
                return ask_station(link)
        except LinkError as error:
            raise Error(f"no answer from {self._remote.endpoint}: {error}") from None

    def _status(self) -> Status:
        endpoint, key, server_key = self._remote
        try:
            status, _ = fetch_status(endpoint, _STATUS_SECONDS, key, server_key)
        except LinkError as error:
            raise Error(f"no answer from {endpoint}: {error}") from None
        if status.stream is None:
            raise Error(f"the daemon at {endpoint} cannot open its journal")
        return status


def _pruned(gap: Gap) -> str:
    if gap.reason != "expired":
        raise Error("the daemon's journal was replaced meanwhile; run this again")
    return gap.message


def _last_echo(meteors: Table, record: datetime) -> datetime:
    """Give the time of the latest echo of the record that is dated `record`.

    The radar is known to have observed up to that echo. Echoes of a later record are not used,
    since such a record may have a wrong date. With no echo, the result is the start of 1970.
    """
    seconds = meteors["time"].astype(int) / 1000
    own = seconds[abs(seconds - meteors["start_s"] - record.timestamp()) < 0.5]
    return datetime.fromtimestamp(own.max(initial=0), UTC)


def _by_half_hour(meteors: Table) -> dict[int, int]:
    slots = meteors["time"].astype(np.int64) // (1000 * SLOT_SECONDS)
    values, counts = np.unique(slots, return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
