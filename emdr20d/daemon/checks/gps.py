"""gps_unlocked: judged from each parameter record, so also when no meteor was seen."""

from msgspec import Struct

from emdr20d.config.settings import GpsUnlocked
from emdr20d.daemon.checks.transition import Transition


class Gps(Struct):
    locked: bool | None = None
    run: int = 0  # acquisitions in a row with that state
    since: float = 0.0  # the time of the first of them

    def update(
        self, limits: GpsUnlocked, active: bool, time: float, locked: bool
    ) -> Transition | None:
        if locked != self.locked:
            self.locked, self.run, self.since = locked, 0, time
        self.run += 1
        if not active and not locked and self.run >= limits.raise_after:
            return Transition("GPS is not locked", since=self.since)
        if active and locked and self.run >= limits.clear_after:
            return Transition("GPS is locked again")
        return None
