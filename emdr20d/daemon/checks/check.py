"""The one shape of a check, and what it is shown."""

from collections.abc import Sequence
from typing import ClassVar

from msgspec import Struct

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.books import Counts
from emdr20d.daemon.ingest.reports import FolderState
from emdr20d.daemon.radar_clock import RadarClock
from emdr20d.events.alerts import Transition
from emdr20d.events.messages import Meteor, Severity
from emdr20d.host.disks import Space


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
