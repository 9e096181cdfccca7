"""What the notifier knows of the program that it speaks for: a station's daemon, or a centre."""

from collections.abc import Callable, Collection, Mapping
from typing import Literal, NamedTuple

from msgspec import Struct

from emdr20d.config.settings import Notify
from emdr20d.events.alerts import Raised
from emdr20d.events.messages import Severity


class Kind(NamedTuple):
    severity: Severity
    advice: str  # what the reader of the alert should look at


# The notifier raises this alert itself, for any program.
FAILING = "notifications_failing"
FAILING_KIND = Kind(
    "warning",
    "Run `sudo emdr20d test-alert`, which gives the cause. Look at that recipient's URL, its "
    "password or token, and the network.",
)


class Catalog(Struct, frozen=True):
    """The alerts that a program can raise."""

    kinds: Mapping[str, Kind]
    how_to_silence: Callable[[str], str]  # gives a sentence, for an alert's name
    unjournalled: Collection[str] = ()  # the alerts whose changes the program cannot store

    def has(self, name: str) -> bool:
        return kind_of(name) in self.kinds

    def is_journalled(self, name: str) -> bool:
        return self.has(name) and name not in self.unjournalled


class Sender(Struct, frozen=True):
    name: str  # of the site, or of the centre
    state_directory: str
    settings: Notify
    catalog: Catalog
    warns_of_failing: bool  # the alert notifications_failing is on


class View(Struct, frozen=True, kw_only=True):
    """The program's state at one moment."""

    now: float  # on the monotonic clock
    time: float
    active: Mapping[str, Raised]  # the most serious first
    stream: str | None  # these two are of the newest stored event
    last_seq: int
    unsettled: Collection[str] = ()  # the alerts that may be out of date
    is_reading: bool = False  # what waited at the start is still being read
    is_blind: bool = False  # nothing can be read now, so the active alerts may be out of date
    forbids_pings: bool = False  # there is a fault for which no alert will reach a person


class Recipient(NamedTuple):
    label: str
    gets: Literal["all", "critical", "pings"]
    last_sent: float | None  # for pings, since this start


class Notifications(Struct, frozen=True):
    """What the notifier has to report to its program."""

    waiting: int = 0  # changes that some recipient has yet to be told of
    faults: list[str] = []
    silenced: dict[str, float] = {}  # names, with the Unix time at which that ends
    silence_notes: dict[str, str] = {}  # who set each silence, and why
    active: dict[str, Raised] = {}  # notifications_failing, while it stands
    recipients: list[Recipient] = []


def kind_of(name: str) -> str:
    """An alert of which there is one for each site has a name like "site_unreachable:davis"."""
    return name.partition(":")[0]
