"""All the checks together: what each is shown, and how their memory is stored.

That memory is part of the journal's format: a new field needs a default, and a key keeps its name.
Nothing here does I/O, except that `recall` logs a stored value that it cannot read.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, cast

import msgspec
from msgspec import Raw, Struct, field
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon import radar_clock
from emdr20d.daemon.checks import books
from emdr20d.daemon.checks.books import Counts, KnownParameters, Notices, SlotCount, Totals
from emdr20d.daemon.checks.catalog import ALERTS, GpsUnlocked
from emdr20d.daemon.checks.check import Announced, Check, Facts, Outcome
from emdr20d.daemon.checks.unreadable import DataUnreadable
from emdr20d.daemon.ingest.reports import FolderState
from emdr20d.daemon.journal.reader import recall
from emdr20d.daemon.radar_clock import Dated, Kind, Moment, RadarClock
from emdr20d.events.alerts import Raised, Transition, alert
from emdr20d.events.build import Builder
from emdr20d.events.messages import Acquisition, Alert, Event, Meteor, Notice
from emdr20d.host.disks import Space
from emdr20d.met.error_codes import code_label

# Heights are capped at this, since a file may give any range, and height_anomaly stores each height
# as a 32-bit float.
_HIGHEST_KM = 1e6
_STORED_AS = {"gps_unlocked": "gps", "data_unreadable": "losses", "height_anomaly": "heights"}


class Summary(Struct, frozen=True):
    """A copy of what the checks know, for the health snapshot."""

    active: dict[str, Raised] = {}
    gps_locked: bool | None = None
    last_record_time: float | None = None
    heard: Moment | None = None  # the last arrival that showed the radar to be working
    not_judging: dict[str, str] = {}  # the checks that have too little data to judge, and why
    losing: bool = False  # the latest meteors that were announced did not come out whole
    meteors_by_code: dict[str, int] = {}
    first_hour: int = 0  # the Unix time at which the first of `slots` begins
    slots: list[SlotCount | None] = []  # these cover the 24 hours that end with the present hour
    totals: Totals = field(default_factory=Totals)
    notices: Notices = Notices()

    @property
    def hours(self) -> dict[int, dict[str, int]]:
        """Give each hour's number of meteors by error code, under the hour's Unix time."""
        hours: dict[int, dict[str, int]] = {}
        for index, slot in enumerate(self.slots):
            hour = hours.setdefault(self.first_hour + index // books.SLOTS_AN_HOUR * 3600, {})
            for code, count in slot.by_code.items() if slot else ():
                hour[code] = hour.get(code, 0) + count
        return hours


class Checks:
    def __init__(
        self, config: Config, builder: Builder, saved: Mapping[str, bytes], clock: RadarClock
    ) -> None:
        memory: dict[str, Raw] = recall(saved, "checks", dict[str, Raw], {})
        self.active: dict[str, Raised] = recall(memory, "active", dict[str, Raised], {})
        self.totals = recall(memory, "totals", Totals, Totals())
        self._checks: dict[str, Check] = {
            name: recall(memory, _STORED_AS.get(name, name), kind, kind())
            for name, kind in ALERTS.items()
        }
        self._awaited: Announced | None = recall(memory, "awaited", Announced | None, None)
        self._parameters = recall(memory, "settings", KnownParameters, KnownParameters())
        self._by_code: dict[str, int] = recall(memory, "meteors_by_code", dict[str, int], {})
        self._notices = recall(saved, "notices", Notices, Notices())
        self._builder, self._clock = builder, clock
        counts = Counts(
            _numbered(saved, "tally ", SlotCount, SlotCount()),
            _numbered(saved, "norm ", list[int], []),
        )
        self._facts = Facts(config, clock, counts, FolderState())

    def start(self, believed: Mapping[str, Raised]) -> list[Alert]:
        """Start the checks, and clear the alert of any check that has been turned off.

        `believed` has the alerts that people were last told are raised. Those that this journal
        does not know become active too, so that only evidence clears them.
        """
        self.active |= {name: each for name, each in believed.items() if name not in self.active}
        off = Transition("this check has been turned off")
        names = [name for name in self.active if not self._is_enabled(name)]
        return [self._alert(name, off) for name in names] + self._ask("on_start")

    def acquisition(self, event: Acquisition, record: Dated, kind: Kind) -> list[Event]:
        """Take in a new acquisition, whose record has just been given to the radar clock."""
        self.totals.meteors_announced += event.meteor_count
        date, is_newest = record.date, self._clock.newest is record
        if kind is Kind.OLD:
            self.totals.acquisitions_not_live += 1
            event.live = False
            return []
        events: list[Event] = [*self._settle([], "the data record is missing or damaged")]
        self._awaited = Announced(
            event.id, event.meteor_count, event.file, date, event.gps_locked, is_newest
        )
        events += self._ask("on_acquisition", self._awaited)
        if changes := self._parameters.changes(event):
            message = ", ".join(
                f"{name} changed from {each['from']} to {each['to']}"
                for name, each in changes.items()
            )
            events.append(self._builder.notice(date, "parameters_changed", message, **changes))
        return events if event.meteor_count else events + self._settle([], None)

    def meteors(
        self, acquisition_id: str, meteors: Sequence[Meteor], fault: str | None
    ) -> list[Alert]:
        """Take in the new meteors of an acquisition.

        `fault` says why the meteors were lost, or why their layout had to be guessed.
        """
        self.totals.meteors_published += len(meteors)
        self.totals.meteors_unknown_layout += len(meteors) if fault else 0
        is_awaited = self._awaited is not None and self._awaited.id == acquisition_id
        return self._settle(meteors, fault) if is_awaited else []

    def look(self, folder: FolderState, journal_space: Space | None) -> list[Alert]:
        self._facts.folder, self._facts.journal_space = folder, journal_space
        return self._ask("on_look")

    def changes(self, notices: Sequence[Notice]) -> dict[str, bytes | None]:
        """Give the state to commit with the events that the checks have just seen or made."""
        counts = self._facts.counts
        memory = {_STORED_AS.get(name, name): check for name, check in self._checks.items()} | {
            "active": self.active,
            "awaited": self._awaited,
            "clock": self._clock.saved(),
            "last_record_time": self._last_date,  # for release 1.1, after a rollback
            "meteors_by_code": self._by_code,
            "settings": self._parameters,
            "totals": self.totals,
        }
        state: dict[str, object] = {"checks": memory}
        state |= {f"tally {n}": counts.slots.get(n) for n in sorted(counts.changed_slots)}
        state |= {f"norm {n}": counts.norm.get(n) for n in counts.changed_norms}
        counts.changed_slots.clear()
        counts.changed_norms.clear()
        if notices:
            state["notices"] = self._notices = self._notices.after(notices)
        return {key: None if v is None else msgspec.json.encode(v) for key, v in state.items()}

    def summary(self) -> Summary:
        gps = cast(GpsUnlocked, self._checks["gps_unlocked"])
        unreadable = cast(DataUnreadable, self._checks["data_unreadable"])
        first_hour = (int(self._clock.radar_time) // 3600 - 23) * 3600
        slots = range(first := books.slot_of(first_hour), first + books.SLOTS_A_DAY)
        return Summary(
            active=self.active.copy(),
            gps_locked=gps.locked,
            last_record_time=self._last_date,
            heard=self._clock.heard,
            not_judging=self._not_judging(),
            losing=unreadable.is_losing,
            meteors_by_code=self._by_code,
            first_hour=first_hour,
            slots=list(map(self._facts.counts.slots.get, slots)),
            totals=replace(self.totals),
            notices=self._notices,
        )

    @property
    def _last_date(self) -> float | None:
        return self._clock.newest.date if self._clock.newest else None

    def _not_judging(self) -> dict[str, str]:
        return {
            name: why
            for name, cannot_judge in _those_with("cannot_judge")
            if (why := cannot_judge(self._checks[name], self._facts)) and self._is_enabled(name)
        }

    def _settle(self, meteors: Sequence[Meteor], fault: str | None) -> list[Alert]:
        awaited, self._awaited = self._awaited, None
        if awaited is None:
            return []
        heights = [
            height if (height := meteor.height_km or 0.0) < _HIGHEST_KM else _HIGHEST_KM
            for meteor in meteors
            if not meteor.error_code and "out_of_range" not in meteor.flags
        ]
        codes = [code_label(meteor.error_code) for meteor in meteors]
        self._facts.counts.add(awaited.time, len(heights), codes)
        self._by_code = books.counted(self._by_code, codes)
        return self._ask("on_outcome", Outcome(awaited, meteors, heights, fault))

    def _ask(self, method: str, *shown: object) -> list[Alert]:
        return [
            self._alert(name, change)
            for name, answer in _those_with(method)
            if (change := answer(self._checks[name], name in self.active, self._facts, *shown))
            and self._is_enabled(name)
        ]

    def _alert(self, name: str, change: Transition) -> Alert:
        severity = ALERTS[name].severity
        return alert(name, severity, change, self.active, self._builder, self._clock.time)

    def _is_enabled(self, name: str) -> bool:
        return bool(getattr(self._facts.config.alerts, name).enabled)


def _numbered(saved: Mapping[str, bytes], prefix: str, kind: Any, default: Any) -> dict[int, Any]:
    keys = (key for key in saved if key.startswith(prefix))
    return {int(key.removeprefix(prefix)): recall(saved, key, kind, default) for key in keys}


def saved_clock(saved: Mapping[str, bytes]) -> radar_clock.Saved:
    """Give the radar clock's memory, which is stored with that of the checks."""
    memory: dict[str, Raw] = recall(saved, "checks", dict[str, Raw], {})
    return recall(memory, "clock", radar_clock.Saved, _clock_of_release_1_1(memory))


def _clock_of_release_1_1(memory: Mapping[str, Raw]) -> radar_clock.Saved:
    """Make the radar clock's memory from what releases 1.0 and 1.1 stored.

    For a new journal, the memory is empty.
    """
    date: float | None = recall(memory, "last_record_time", float | None, None)
    history: dict[str, Any] = recall(memory, "history", dict[str, Any], {})
    stall: dict[str, float | None] = recall(memory, "stall", dict[str, float | None], {})
    skew, live = history.get("skew") or None, history.get("live") or {}
    arrived = stall.get("heard_at") or (None if date is None else date - (skew or 0))
    file, offset = live.get("file", ""), live.get("offset", 0)
    return radar_clock.Saved(skew, arrived, date=date, file=file, offset=offset)


@cache
def _those_with(method: str) -> list[tuple[str, Callable[..., Any]]]:
    return [(name, vars(kind)[method]) for name, kind in ALERTS.items() if method in vars(kind)]
