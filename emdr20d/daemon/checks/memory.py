"""What the checks remember across restarts, and how it is stored in the journal's state.

It is part of the journal's format: a new field needs a default, and a key keeps its name.
"""

from collections.abc import Mapping
from typing import TypeVar

import msgspec
from msgspec import Struct, field

from emdr20d.daemon.checks.accounts import Notices, Totals
from emdr20d.daemon.checks.active import Raised
from emdr20d.daemon.checks.counts import Counts, SlotCount
from emdr20d.daemon.checks.error_rate import ErrorRate
from emdr20d.daemon.checks.gps import Gps
from emdr20d.daemon.checks.heights import Heights
from emdr20d.daemon.checks.liveness import History
from emdr20d.daemon.checks.low_rate import LowRate, Norm
from emdr20d.daemon.checks.parameters import KnownParameters
from emdr20d.daemon.checks.stall import Stall
from emdr20d.daemon.checks.unreadable import Losses

T = TypeVar("T")


class Memory(Struct):
    """The part that is written at every commit."""

    active: dict[str, Raised] = {}
    last_record_time: float | None = None
    record_interval: float | None = None  # how long the radar is known to rest between writes
    history: History = field(default_factory=History)
    stall: Stall = field(default_factory=Stall)
    losses: Losses = field(default_factory=Losses)
    gps: Gps = field(default_factory=Gps)
    error_rate: ErrorRate = field(default_factory=ErrorRate)
    low_rate: LowRate = field(default_factory=LowRate)
    heights: Heights = field(default_factory=Heights)
    parameters: KnownParameters = field(default_factory=KnownParameters, name="settings")
    meteors_by_code: dict[str, int] = {}  # of live records, since the journal began
    totals: Totals = field(default_factory=Totals)


class Stored:
    def __init__(self, saved: Mapping[str, bytes]) -> None:
        self.memory = msgspec.json.decode(saved.get("checks", b"{}"), type=Memory)
        self.counts = Counts(_numbered(saved, "tally ", SlotCount))
        self.norm = Norm(_numbered(saved, "norm ", list[int]))
        self.notices = msgspec.json.decode(saved.get("notices", b"{}"), type=Notices)
        self._saved_notices = self.notices

    def changes(self) -> dict[str, bytes | None]:
        """What to commit with the events that the checks have just seen or made."""
        state: dict[str, object] = {"checks": self.memory}
        state |= {f"tally {n}": self.counts.slots.get(n) for n in sorted(self.counts.changed)}
        state |= {f"norm {n}": self.norm.hours.get(n) for n in self.norm.changed}
        if self.notices is not self._saved_notices:
            state["notices"] = self._saved_notices = self.notices
        self.counts.changed.clear()
        self.norm.changed.clear()
        return {key: None if v is None else msgspec.json.encode(v) for key, v in state.items()}


def _numbered(saved: Mapping[str, bytes], prefix: str, kind: type[T]) -> dict[int, T]:
    return {
        int(key.removeprefix(prefix)): msgspec.json.decode(value, type=kind)
        for key, value in saved.items()
        if key.startswith(prefix)
    }
