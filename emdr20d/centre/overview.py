"""All that the centre knows at one moment. No I/O.

The loop makes a new overview at each turn. The alerts, the page and the metrics read nothing else,
so they agree, and any thread may read it.
"""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct, field

from emdr20d.events.alerts import Raised
from emdr20d.events.past import Entry
from emdr20d.events.status import Status
from emdr20d.events.tally import Row
from emdr20d.notify.sender import FAILING, Notifications
from emdr20d.text import plural

STUCK_SECONDS = 30.0

# A site is "unknown" from the centre's start until it has first answered or failed.
State = Literal["unreachable", "critical", "unknown", "warning", "ok"]
WORST_FIRST: tuple[State, ...] = "unreachable", "critical", "unknown", "warning", "ok"


class Week(Struct, frozen=True):
    """A site's last seven days."""

    time: float  # when it was fetched, by the centre's clock
    start: int = 0  # of the first hour
    hours: str = ""  # a letter for each; see `letters`
    entries: list[Entry] = []  # of the history, oldest first
    entries_left_out: int = 0
    fault: str | None = None  # why the site gives no past


class Known(Struct, frozen=True):
    """What is known of a site. It is stored, and its times are by the centre's clock."""

    status: Status | None = None  # the last that came
    answered_at: float | None = None
    fault: str | None = None  # why the last try failed; None if it was answered
    failing_since: float | None = None
    week: Week | None = None


class Archived(Struct, frozen=True):
    """How the archive of a site is."""

    whole_at: float | None = None  # the start of the last run that had no fault
    fault: str | None = None  # of the last run
    failures_to_reach: int = 0  # runs in a row whose fault was that the site did not answer
    has_run: bool = False  # since the centre started


class Relayed(Struct, frozen=True):
    events_behind: int | None = None  # as of the site's last status
    fault: str | None = None  # why this one site cannot be relayed
    has_worked: bool = False  # since the centre started


class Site(Struct, frozen=True):
    name: str
    endpoint: str
    known: Known
    is_tried: bool  # the site has answered or failed since the centre started
    archived: Archived | None = None  # None if the centre keeps no archive
    relayed: Relayed | None = None

    @property
    def state(self) -> State:
        if self.known.fault is not None:
            return "unreachable"
        return self.known.status.health if self.known.status and self.is_tried else "unknown"

    @property
    def answers(self) -> bool:
        return self.is_tried and self.known.fault is None


class Overview(Struct, frozen=True, kw_only=True):
    name: str
    made_at: float  # on the monotonic clock
    time: float
    sites: list[Site]
    relay_fault: str | None = None  # why no site can be relayed
    active: dict[str, Raised] = {}  # the centre's own alerts
    notifications: Notifications = field(default_factory=Notifications)
    faults: list[str] = []  # of the centre, for which there is no alert

    @property
    def is_critical(self) -> bool:
        return bool(self.active.keys() - {FAILING})

    def is_stale(self, now: float) -> bool:
        """Say whether the loop has stopped turning."""
        return now - self.made_at > STUCK_SECONDS

    def worst_first(self) -> list[Site]:
        return sorted(self.sites, key=lambda site: (WORST_FIRST.index(site.state), site.name))

    def summary(self) -> str:
        states = [site.state for site in self.sites]
        counts = (f"{states.count(each)} {each}" for each in WORST_FIRST if each in states)
        health = (
            "CRITICAL" if self.is_critical else "WARNING" if self.active or self.faults else "OK"
        )
        health += f" ({', '.join(self.active)})" if self.active else ""
        return "; ".join(
            [
                f"{health}: the centre watches {plural(len(states), 'site')}: {', '.join(counts)}",
                *self.faults,
            ]
        )


def letters(rows: Iterable[Row]) -> str:
    """Give a letter for each hour.

    It is "o" if all was observed, "p" if a part, "g" for a gap and "?" if that is not known. It is
    "u" if GPS was unlocked in any acquisition.
    """

    def letter(row: Row) -> str:
        if row.locked < row.acquisitions:
            return "u"
        return {None: "?", 0.0: "g", 100.0: "o"}.get(row.observed_percent, "p")

    return "".join(map(letter, rows))
