"""Following the journal, as a subscriber would, to put each hour's wind into it.

The rule: a wind, the digest of its hour and the place in the journal are committed together. After
a crash, the events behind that place are read again, and an hour with a digest gives nothing.
"""

import math
from collections.abc import Mapping
from datetime import UTC, datetime

import msgspec
import numpy as np
import structlog
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.config.settings import Config
from emdr20d.daemon.journal.reader import stored
from emdr20d.daemon.journal.writer import EVENTS_A_BLOCK, Journal, Transaction
from emdr20d.daemon.winds.open_hours import OpenHours, Seen
from emdr20d.events.build import Builder
from emdr20d.events.messages import Wind
from emdr20d.events.times import spoken, stamp
from emdr20d.events.winds import HOUR_MS, hour_of
from emdr20d.met.identity import digest

log = structlog.get_logger()

_KEY = "winds"
_TOPICS = b"acquisition", b"meteor.ok"
_EVENTS_A_STEP = 512
_DELAY_SECONDS = 0.1  # after new meteors, so that they are well on their way
_STEP_SECONDS = 0.01  # apart, so that a file event need not fight for the interpreter
_HOURS_KEPT = 25  # for the page

Recent = dict[int, list[tuple[float, float, float]]]  # by Unix time: height, eastward, northward

_seen = msgspec.json.Decoder(Seen).decode


class _State(Struct):
    hours: OpenHours
    after: int  # every event up to this seq is in `hours`
    recent: Recent = {}


class WindFollower:
    def __init__(self, config: Config, journal: Journal, builder: Builder) -> None:
        self._limits = config.winds
        self._site = config.site.name
        self._journal = journal
        self._builder = builder
        self._state = _State(OpenHours(config.winds), journal.last_seq)
        self._heard_at: float | None = None  # when events last came
        self.due = math.inf

    @property
    def recent(self) -> Recent:
        return self._state.recent

    @property
    def events_behind(self) -> int:
        return self._journal.last_seq - self._state.after if self._limits.enabled else 0

    def resume(
        self, state: Mapping[str, bytes], last_record_time: float | None, transaction: Transaction
    ) -> None:
        journal = self._journal
        with stored():
            saved = msgspec.json.decode(state.get(_KEY, b"null"), type=_State | None)
        if saved and saved.hours.limits == self._limits and saved.after >= journal.first_seq - 1:
            self._state = saved
        elif last_record_time is not None and self._limits.enabled:
            self._begin_with(hour_of(int(1000 * last_record_time)))
        transaction.state[_KEY] = msgspec.json.encode(self._state)

    def is_due(self, now: float) -> bool:
        if self.events_behind and self.due == math.inf:
            self.due = now + _DELAY_SECONDS
        return now >= self.due

    def step(self, now: float, transaction: Transaction) -> None:
        """Read a bounded number of events, and add to `transaction` what comes of them."""
        self.due = math.inf  # so that a journal that cannot be read is not tried without a pause
        if self._state.after < self._journal.first_seq - 1:
            log.warning("events were pruned before their winds were fitted")
            self._begin_with(self._state.hours.hour or 0)
        state, hour = self._state, self._state.hours.hour
        frames, after = self._journal.events(state.after, _TOPICS, _EVENTS_A_STEP)
        with stored():
            closed = state.hours.add([_seen(body) for _, body in frames])
        state.after, self._heard_at = after, now if frames else self._heard_at
        if closed or state.hours.hour != hour:
            self._save(closed, transaction)
        self.due = now + _STEP_SECONDS if self.events_behind else math.inf

    def close_if_quiet(
        self, now: float, seconds: float, radar_time: float, transaction: Transaction
    ) -> None:
        self._heard_at = now if self._heard_at is None else self._heard_at
        is_quiet = not self.events_behind and now - self._heard_at >= seconds
        if is_quiet and (closed := self._state.hours.close_until(radar_time)):
            self._save(closed, transaction)

    def _begin_with(self, hour: int) -> None:
        """Go back to the start of the hour, as after an upgrade or a change of the limits."""
        journal = self._journal
        state = self._state = _State(OpenHours(self._limits, hour), journal.last_seq, self.recent)
        start = datetime.fromtimestamp(max(hour - 0.5, 0) * HOUR_MS / 1000, UTC)
        first = journal.first_from(stamp(start), stamp(start.timestamp() + 3600))
        if first is None or first < journal.first_seq:
            state.hours.partial_hour = hour
            log.info("no wind for the hour whose start has been pruned", start=spoken(start))
            return
        with stored():
            frames, _ = journal.events(first - 1, _TOPICS, EVENTS_A_BLOCK)
            events = (_seen(body) for _, body in frames)
            state.after = next((e.seq - 1 for e in events if e.time >= start), first - 1)

    def _save(self, closed: list[NDArray[np.void]], transaction: Transaction) -> None:
        for fit in closed:
            time = int(fit["time"].astype(np.int64)[0]) // 1000
            identity = digest(time % 2**32, b"wind")
            if identity in transaction.digests or self._journal.known([identity]):
                continue
            own_id = digest(time % 2**32, f"wind {self._site}".encode()).hex()
            lists = {name: fit[name].tolist() for name in (fit.dtype.names or ())[1:]}
            transaction.events.append(Wind(*self._builder.envelope(time, own_id), **lists))
            transaction.digests.append(identity)
            rows = fit[["height_km", "eastward_m_s", "northward_m_s"]].tolist()
            # A new dict, since snapshots share the old one with other threads.
            self._state.recent = dict([*self.recent.items(), (time, rows)][-_HOURS_KEPT:])
        transaction.state[_KEY] = msgspec.json.encode(self._state)
