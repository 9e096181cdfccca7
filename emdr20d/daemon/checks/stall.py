"""data_stalled, and the evidence that health needs: when the radar was last known to be working.

All times here are by the PC's clock, so that they last across restarts.
"""

from msgspec import Struct

from emdr20d.config.settings import DataStalled
from emdr20d.daemon.checks.transition import Transition
from emdr20d.text import duration


class Stall(Struct):
    heard_at: float | None = None  # the last sign of life, or else when the wait for one began
    record_at: float | None = None  # when the last live record was made
    present_at: float | None = None  # and the last one that was read in its own time

    def hear_present(self, at: float) -> None:
        self.heard_at = self.record_at = self.present_at = max(at, self.present_at or at)

    def hear_backlog(self, dated: float, file_modified: float, stalled: bool) -> None:
        self.record_at = dated
        if self.present_at is None and not stalled:
            # An old date in a file that has just changed may be a wrong clock, not a dead radar.
            self.heard_at = max(dated, file_modified)
        else:
            self.heard_at = max(dated, self.heard_at or dated)

    def shift(self, seconds: float) -> None:
        for name in self.__struct_fields__:
            if (time := getattr(self, name)) is not None:
                setattr(self, name, time + seconds)

    def silence(self, time: float) -> float:
        return 0.0 if self.heard_at is None else time - self.heard_at

    def update(
        self, limits: DataStalled, active: bool, time: float, hint: str | None = None
    ) -> Transition | None:
        """`hint` is what is wrong with the folder, if anything is."""
        if active == (self.silence(time) >= limits.after_seconds):
            return None
        if active:
            return Transition("records are arriving again")
        seconds = self.silence(time) if self.record_at is None else time - self.record_at
        message = f"no new record has come for {duration(seconds)}" + (f"; {hint}" if hint else "")
        return Transition(message, {"silent_seconds": round(seconds, 3)}, since=time - seconds)
