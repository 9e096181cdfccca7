"""From a daemon's journal into the archive's state.

The rule: events and the cursor that points past them are committed together.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emdr20d.archive import table
from emdr20d.archive.sources import received
from emdr20d.archive.table import Table
from emdr20d.archiver.days import POSSIBLE_DAYS
from emdr20d.archiver.state import ACQUISITION, Break, Kind, State
from emdr20d.client.fetcher import Fetcher
from emdr20d.client.link import Link, LinkError
from emdr20d.client.subscription import Delivery, Step, Subscription, Wish
from emdr20d.errors import Error
from emdr20d.events.messages import Acquisition, Gap
from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.events.tally import DAY, HOUR
from emdr20d.host.clock import Clock

PATIENCE_SECONDS = 60.0  # for a daemon that stops answering, as it does while it restarts

_TOPICS = "acquisition", "meteor."
# A commit waits for the disk, so pages are gathered. A kill costs the link at most this much.
_COMMIT_SECONDS = 1.0
_NEWEST_METEORS = 128  # from which the site of an old daemon is worked back
_AHEAD_SECONDS = 600  # by which a radar's clock may be ahead of the daemon's


class Fetching:
    def __init__(self, link: Link, state: State, on_progress: Callable[[float], None]) -> None:
        self._state, self._on_progress = state, on_progress
        self._clock = Clock()
        self._fetcher = Fetcher(link, None, self._clock)
        self._announced_pairs = 0

    def fetch_new(self, status: Status, station: Station | None) -> None:
        """Fetch all up to the journal's end. `station` is None if the daemon does not tell it."""
        notes = self._state.notes
        self._take_station(station or self._worked_back(status, table.empty(0)))
        if notes.cursor is None and status.first_seq > 1 and not notes.breaks:
            message = f"the events before seq {status.first_seq} were pruned before the first run"
            notes.breaks.append(Break(message, True, None))
        first_seq = max(status.first_seq, notes.cursor.seq if notes.cursor else 0)
        commit_at = self._clock.monotonic() + _COMMIT_SECONDS
        try:
            for step in self._steps(Wish(notes.cursor or "oldest", topics=_TOPICS, stop="end")):
                meteors = self._add(step.deliveries, status)
                if station is None and len(meteors):
                    self._take_station(self._worked_back(status, meteors[-_NEWEST_METEORS:]))
                notes.cursor = cursor = step.subscription.cursor or notes.cursor
                if self._clock.monotonic() >= commit_at:
                    self._state.commit()
                    commit_at = self._clock.monotonic() + _COMMIT_SECONDS
                done = cursor.seq - first_seq if cursor else 0
                self._on_progress(min(max(done / max(status.last_seq - first_seq, 1), 0), 1))
        except LinkError:
            self._state.commit()
            raise
        if not (self._state.meteor_counts() or self._state.unfiled_days("meteors")):
            self._state.widen(self._announced_pairs)  # as an export does while there is no meteor
        self._state.commit()

    def fetch_day_again(self, day: int, status: Status) -> None:
        """Fetch what the journal still has of a day. This does not move the cursor."""
        start, end = (datetime.fromtimestamp(max(n, 0) * DAY, UTC) for n in (day, day + 1))
        is_over = end.timestamp() + HOUR < min(status.time.timestamp(), self._clock.time())
        wish = Wish(start, topics=("meteor.",), stop=end if is_over and day >= 0 else "end")
        for step in self._steps(wish):
            self._add([each for each in step.deliveries if each.topic != b"gap"], status)

    def _steps(self, wish: Wish) -> Iterator[Step]:
        subscription, give_up_at = Subscription(wish), math.inf
        while not subscription.finished:
            step = self._fetcher.exchange(subscription, math.inf)
            if (fault := self._fetcher.fault) is None:
                subscription, give_up_at = step.subscription, math.inf
                yield step
                continue
            give_up_at = min(give_up_at, self._clock.monotonic() + PATIENCE_SECONDS)
            if self._clock.monotonic() >= give_up_at:
                raise LinkError(fault)

    def _add(self, deliveries: Sequence[Delivery], status: Status) -> Table:
        """Put a page's events among the unfiled, and give its meteors."""
        notes = self._state.notes
        for each in deliveries:
            if each.topic == b"gap":  # a gap is alone on its page
                gap = msgspec.json.decode(each.body, type=Gap)
                words = _words(gap, status.first_seq)
                notes.breaks.append(Break(words, gap.reason == "expired", notes.newest))
        meteors = received.meteors_of(
            [d.body for d in deliveries if d.topic.startswith(b"meteor.")]
        )
        self._add_by_day("meteors", meteors, meteors["time"].astype(np.int64) // 1000)
        self._state.widen(table.pair_count(meteors))
        bodies = [each.body for each in deliveries if each.topic == b"acquisition"]
        self._add_acquisitions(received.decoded(bodies, Acquisition), status.time.timestamp())
        return meteors

    def _add_acquisitions(self, found: list[Acquisition], now: float) -> None:
        notes = self._state.notes
        with np.errstate(over="ignore"):
            rows = np.array(
                [(a.id.encode(), a.time.timestamp(), a.gps_locked, a.frequency_hz) for a in found],
                ACQUISITION,
            )
        self._add_by_day("acquisitions", rows, dates := rows["date"])
        pairs = (len(each.antenna_pairs or ()) for each in found)
        self._announced_pairs = max([self._announced_pairs, *pairs])
        for each in notes.breaks:
            each.is_bridged |= each.newest in dates
        if len(past := dates[dates <= now + _AHEAD_SECONDS]):
            notes.newest = max(int(past.max()), notes.newest or 0)

    def _add_by_day(self, kind: Kind, rows: Table, dates: NDArray[np.int64]) -> None:
        days = dates // DAY
        for day in np.unique(days).tolist():
            if day not in POSSIBLE_DAYS:
                raise Error("the daemon sent an event with a date that no radar can store")
            self._state.add_unfiled(day, kind, rows.compress(days == day))

    def _worked_back(self, status: Status, newest: Table) -> Station:
        """Keep the position that was worked back earlier, unless new meteors give another."""
        station, before = received.worked_back(status, newest), self._state.notes.station
        if before and (not len(newest) or received.is_same_place(before.site, station.site)):
            return replace(before, site=replace(before.site, name=status.site), is_worked_back=True)
        return replace(before, site=station.site, is_worked_back=True) if before else station

    def _take_station(self, station: Station) -> None:
        if station != self._state.notes.station:
            self._state.notes.station = station
            self._state.mark_all_changed()


def _words(gap: Gap, first_seq: int) -> str:
    if gap.reason == "expired":
        seqs = f"from seq {gap.first_missed} to {gap.last_missed}"
        return f"the events {seqs} were pruned before they were fetched"
    what = "has a new journal" if gap.reason == "wrong_stream" else "has a restored journal"
    if first_seq > 1:
        return f"the daemon {what}, whose events before seq {first_seq} were already pruned"
    return f"the daemon {what}, which was fetched from its start"
