"""The hourly messages `wind` and `revised_wind`, as a query of the journal.

The rule: new meteors mark their hour, in the commit that holds them. A marked hour that is over is
read from the journal and fitted, and its wind is committed together with the removal of the mark.
The first wind of an hour is `wind`. A later one is `revised_wind`, and is published only if it is
fitted to more echoes.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from datetime import datetime

import msgspec
import numpy as np
import structlog
from msgspec import Struct

from emdr20d.config.settings import Config
from emdr20d.daemon.journal.reader import recall, stored
from emdr20d.daemon.journal.writer import Journal, Transaction
from emdr20d.daemon.radar_clock import RadarClock
from emdr20d.events import winds
from emdr20d.events.build import Builder
from emdr20d.events.messages import Meteor, RevisedWind, Wind
from emdr20d.events.times import parse_time, stamp
from emdr20d.met.identity import digest

log = structlog.get_logger()

TOPICS = b"wind", b"revised_wind"
# An hour is fitted only when it has had no new meteor for this long, so that a file that is being
# copied into the folder does not give a wind for each record.
QUIET_SECONDS = 2.0
REVISION_QUIET_SECONDS = 7.0

_KEY = "marked hours"
_KEY_OF_1_1 = "winds"
_HOUR = 3600
# The steps of a fit are this far apart, so that the thread that reads the folder need not compete
# for Python's interpreter lock.
_STEP_SECONDS = 0.005
_ECHO = np.dtype(  # the types are those of a file, so that the result equals `fit_winds`'s
    [("time", "i8"), ("height_km", "f8"), *((name, "f4") for name in winds.ECHO_FIELDS[1:])]
)


class _Seen(Struct, gc=False):
    """The fields that a fit needs from a meteor's message, or from an earlier wind's."""

    time: datetime
    height_km: float | list[float] | None
    azimuth_deg: float | None = None
    zenith_deg: float | None = None
    radial_velocity_m_s: float | None = None
    meteors: list[int] = []


_seen = msgspec.json.Decoder(_Seen).decode


class _Mark(Struct):
    first_seq: int  # the seq at which the hour was marked; the only field that is stored
    last_seq: int  # no meteor of the hour has a later seq
    at: float = -math.inf  # when the hour's last new meteor came, on the monotonic clock
    has_wind: bool | None = None  # None until the journal has been asked


class _Fit(Struct):
    hour: int
    pages: Iterator[list[bytes]]
    seen: list[_Seen] = []


class Winds:
    """The marked hours, and the fits of their winds. An hour is the Unix time of its middle."""

    def __init__(
        self, config: Config, journal: Journal, builder: Builder, clock: RadarClock
    ) -> None:
        self._config = config
        self._journal = journal
        self._builder = builder
        self._clock = clock
        self._marks: dict[int, _Mark] = {}
        self._fit: _Fit | None = None  # the fit that is under way
        self._new_meteors = 0  # since the last `fit_before_pruning`
        self.due = math.inf

    def start(self, saved: Mapping[str, bytes], transaction: Transaction) -> None:
        """Restore the marks that the journal has stored.

        After an upgrade, or a time with winds turned off, no marks are stored. Any hour may then
        lack its wind, so every hour of the journal is marked.
        """
        transaction.state |= {_KEY_OF_1_1: None, _KEY: None}
        if not self._config.winds.enabled:
            return
        for text, first, last in self._journal.hours():
            with contextlib.suppress(ValueError):
                start, last = int(parse_time(text).timestamp()), last or self._journal.last_seq
                for hour in start, start + _HOUR:
                    mark = self._marks.get(hour, _Mark(first, last))
                    self._marks[hour] = _Mark(min(first, mark.first_seq), max(last, mark.last_seq))
        marked: dict[int, int] | None = recall(saved, _KEY, dict[int, int], None)
        if marked is not None and _KEY_OF_1_1 not in saved:
            known = self._marks
            self._marks = {h: _Mark(marked[h], known[h].last_seq) for h in marked if h in known}
        self.due = self._clock.now + QUIET_SECONDS
        self._save(transaction)

    def mark(self, meteors: list[Meteor], transaction: Transaction) -> None:
        """Mark the hours of new meteors. Call this after adding them to the transaction."""
        if not self._config.winds.enabled:
            return
        seq = self._journal.last_seq
        self._new_meteors += len(meteors)
        # The text of each time is cut to its tens of minutes. The meteors of one slice have few
        # such texts, so few times need to be parsed.
        for text in sorted({str(meteor.time)[:15] for meteor in meteors}):
            hour = _hour_of(parse_time(f"{text}0").timestamp())
            if (mark := self._marks.get(hour)) is None:
                mark = self._marks[hour] = _Mark(seq + 1, seq)
                self._save(transaction)
            mark.last_seq, mark.at = seq + len(transaction.events), self._clock.now
            self._fit = None if self._fit and self._fit.hour == hour else self._fit
        self.due = min(self.due, self._clock.now + QUIET_SECONDS)

    def step(self, transaction: Transaction) -> None:
        """Take one step in fitting an hour that is due, which reads a bounded number of events.

        Call this only when no record waits to be committed.
        """
        now, fit, self._fit = self._clock.now, self._fit, None
        # The next step comes within a minute in any case, since the journal may fail to be read, or
        # the PC's clock may jump.
        self.due = now + 60
        if fit is None and self._marks:
            due, hour = min((self._over_at(hour), hour) for hour in self._marks)
            if due > now:
                self.due = min(due, self.due)
                return
            fit = self._begin(hour)
        if fit is not None:
            if not self._go_on(fit, transaction):
                self._fit = fit
            self.due = now + _STEP_SECONDS

    def fit_before_pruning(self, events_kept: int, transaction: Transaction) -> None:
        """Fit at once the hours that are over, and whose events may soon be pruned.

        Only new meteors bring pruning nearer, so this reads a few events for each new meteor.
        """
        to_read, self._new_meteors = 3 * self._new_meteors, 0
        oldest_safe = self._journal.last_seq - events_kept
        for hour, mark in list(self._marks.items()):
            if to_read <= 0:
                break
            if mark.first_seq < oldest_safe and self._is_past(hour):
                fit, self._fit = self._begin(hour), None
                while not self._go_on(fit, transaction):
                    pass
                to_read -= len(fit.seen)

    def _is_past(self, hour: int) -> bool:
        """Say whether an hour can be taken as over, since no more of its meteors are expected.

        That is so if the radar's newest record is dated shortly after the hour's end. It is also so
        if that record is neither of this hour nor of the hour before, unless the hour ends within
        the next 24 hours of the radar's time.
        """
        date = self._clock.newest.date if self._clock.newest else None
        ahead = hour + _HOUR / 2 - self._clock.radar_time
        is_its_own = date is not None and hour - _hour_of(date) in (0, _HOUR)
        has_passed = date is not None and 0 <= date - (hour + _HOUR / 2) <= self._clock.tolerance
        return has_passed or not (is_its_own or 0 < ahead < 24 * _HOUR)

    def _over_at(self, hour: int) -> float:
        clock, has_wind = self._clock, self._has_wind(hour)
        quiet = self._marks[hour].at + (REVISION_QUIET_SECONDS if has_wind else QUIET_SECONDS)
        if has_wind or self._is_past(hour):
            return quiet
        # A radar that has stopped writes no record that would end its last hour. So that hour is
        # over once its end has passed, and the radar has been silent for data_stalled's limit.
        stalled_at = clock.silent_since + self._config.alerts.data_stalled.after_seconds
        ahead = hour + _HOUR / 2 - clock.radar_time
        return max(quiet, stalled_at, clock.now + ahead * (ahead < 24 * _HOUR))

    def _has_wind(self, hour: int) -> bool:
        if (mark := self._marks[hour]).has_wind is None:
            mark.has_wind = bool(self._journal.known([_identity(hour)]))
        return bool(mark.has_wind)

    def _begin(self, hour: int) -> _Fit:
        start, end = stamp(max(hour - _HOUR / 2, 0)), stamp(hour + _HOUR / 2)
        last = self._marks[hour].last_seq
        return _Fit(hour, self._journal.dated(start, end, (b"meteor.ok", *TOPICS), last))

    def _go_on(self, fit: _Fit, transaction: Transaction) -> bool:
        """Read the fit's next page of events, or finish the fit if no page is left.

        Say whether the fit is finished. The hour's mark has then been removed.
        """
        if (bodies := next(fit.pages, None)) is not None:
            with stored():
                fit.seen += map(_seen, bodies)
            return False
        hour, told = fit.hour, [sum(each.meteors) for each in fit.seen if each.meteors]
        has_wind = self._has_wind(hour)
        if self._marks[hour].first_seq < self._journal.first_seq or (has_wind and not told):
            log.info("no wind for an hour whose events have been pruned", hour=stamp(hour))
        else:
            echoes = [
                (1000 * hour, each.height_km, each.azimuth_deg, each.zenith_deg, velocity)
                for each in fit.seen
                if (velocity := each.radial_velocity_m_s) is not None
            ]
            result = winds.fit(np.array(echoes, _ECHO), self._config.winds)
            if (used := int(result["meteors"].sum())) > max(told, default=0):
                name = f"wind {self._config.site.name}" + (f" {used}" if has_wind else "")
                envelope = self._builder.envelope(hour, digest(hour % 2**32, name.encode()).hex())
                lists = {name: result[name].tolist() for name in (result.dtype.names or ())[1:]}
                transaction.events.append((RevisedWind if has_wind else Wind)(*envelope, **lists))
                transaction.digests.append(_identity(hour))
        del self._marks[hour]
        self._save(transaction)
        return True

    def _save(self, transaction: Transaction) -> None:
        marks = {hour: mark.first_seq for hour, mark in self._marks.items()}
        transaction.state[_KEY] = msgspec.json.encode(marks)


def _hour_of(time: float) -> int:
    return _HOUR * winds.hour_of(int(1000 * time))


def _identity(hour: int) -> bytes:
    """Give the digest which records that an hour has had its `wind`.

    The journal keeps this digest after it has pruned the event.
    """
    return digest(hour % 2**32, b"wind")
