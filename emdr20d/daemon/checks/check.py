"""The class that every check extends, and the facts that a check is given."""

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
    """A current acquisition, as its parameter record describes it."""

    id: str
    meteors: int
    file: str
    time: float  # by the radar's clock
    gps_locked: bool = True
    is_newest: bool = True  # False if another experiment's file has already told of a later time


class Outcome(Struct, frozen=True):
    """The meteors that a current acquisition gave, and any fault in reading them."""

    acquisition: Announced
    meteors: Sequence[Meteor]
    good_heights_km: Sequence[float]
    fault: str | None  # why the meteors were lost, or their layout had to be guessed


class Check(Struct):
    """The state machine of one alert. Its fields are its memory, and are stored in the journal.

    Each `on_` method is told whether the alert is active. It gives a Transition to raise an
    inactive alert or to clear an active one, and None to leave the alert as it is.
    """

    severity: ClassVar[Severity]
    # This is True if the check judges records. Late records may then raise its alert for a fault
    # that is already over.
    judges_records: ClassVar[bool] = False
    advice: ClassVar[str]  # what the reader of the alert should look at

    def on_start(self, active: bool, facts: Facts) -> Transition | None:
        """React to a start of the checks, at which the settings may have changed."""

    def on_acquisition(self, active: bool, facts: Facts, new: Announced) -> Transition | None:
        """Judge a current acquisition, when its parameter record has been read."""

    def on_outcome(self, active: bool, facts: Facts, outcome: Outcome) -> Transition | None:
        """Judge a current acquisition again, once its meteors have come or are known to be lost."""

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        """Judge the present state, after each read and after each look at the folder."""

    def cannot_judge(self, facts: Facts) -> str | None:
        """Say why the check has too little data to judge, or give None if it has enough."""
