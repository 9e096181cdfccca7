"""The one shape of a check, what it is shown, and how its answer becomes an alert."""

from collections.abc import Sequence
from typing import ClassVar

from msgspec import Struct

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.books import Counts
from emdr20d.daemon.ingest.reports import FolderState
from emdr20d.daemon.radar_clock import RadarClock
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert, Meteor, Severity
from emdr20d.events.times import stamp
from emdr20d.host.disks import Space
from emdr20d.text import duration, printable


class Facts(Struct):
    """What every check may know."""

    config: Config
    clock: RadarClock
    counts: Counts
    folder: FolderState
    journal_space: Space | None = None


class Announced(Struct, frozen=True):
    """A current acquisition."""

    id: str
    meteors: int
    file: str
    time: float  # by the radar's clock
    gps_locked: bool = True
    is_newest: bool = True  # False if another experiment's file has already told of a later time


class Outcome(Struct, frozen=True):
    """What came of a current acquisition."""

    acquisition: Announced
    meteors: Sequence[Meteor]
    good_heights_km: Sequence[float]
    fault: str | None  # why its meteors did not come out whole


class Transition(Struct, frozen=True):
    """What a check says when its alert should begin or end."""

    message: str
    details: dict[str, object] = {}
    time: float | None = None  # the date of the record that showed it, if one did
    since: float | None = None  # when the condition began, if that was before it could be known


class Raised(Struct, frozen=True):
    since: float
    message: str


class Check(Struct):
    """Its fields are what it remembers, and are stored in the journal.

    Each method is told whether the alert is active, and answers only to change that.
    """

    severity: ClassVar[Severity]
    judges_records: ClassVar[bool] = False  # so late records may raise it for a fault that is over
    advice: ClassVar[str]  # what the reader of the alert should look at

    def on_start(self, active: bool, facts: Facts) -> Transition | None:
        """The settings may have changed."""

    def on_acquisition(self, active: bool, facts: Facts, new: Announced) -> Transition | None:
        """For each current parameter record."""

    def on_outcome(self, active: bool, facts: Facts, outcome: Outcome) -> Transition | None:
        """For each of those again, once its meteors have come or are known to be lost."""

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        """After each read, and after each look at the folder."""

    def cannot_judge(self, facts: Facts) -> str | None:
        """Say why the check has too little to go on, if it has."""


def alert(
    name: str,
    severity: Severity,
    change: Transition,
    active: dict[str, Raised],
    builder: Builder,
    time: float,
) -> Alert:
    """Raise the alert if it is not active, or clear it if it is."""
    time = time if change.time is None else change.time
    message, details = printable(change.message), change.details
    if (raised := active.pop(name, None)) is None:
        since = time if change.since is None else change.since
        active[name] = Raised(since, message)
    else:
        since = raised.since
        # The duration is that between the times as published. A clock may have been set back.
        lasted = max(round(time, 3) - round(since, 3), 0.0)
        message += f"; the alert lasted {duration(lasted)}"
        details = {**details, "duration_seconds": round(lasted, 3)}
    return Alert(
        *builder.envelope(time),
        name=name,
        state="raised" if raised is None else "cleared",
        severity=severity,
        since=stamp(since),
        message=message,
        details={k: printable(v) if isinstance(v, str) else v for k, v in details.items()},
    )
