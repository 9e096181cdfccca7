"""Which hours are still gathering echoes, and when each is over. No I/O; time is an argument.

The rule: only the radar's own live records open and close an hour. So a file that is copied in
later gives no wind, and ends no hour early.
"""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.config.settings import Winds
from emdr20d.events import winds
from emdr20d.events.winds import hour_of

_USUAL_STEP_HOURS = range(7)  # from one record to the next. Any other may be a wrong date.
_ECHO = np.dtype(  # as in a file, so that the result is that of `fit_winds`
    [("time", "i8"), ("height_km", "f8"), *((name, "f4") for name in winds.ECHO_FIELDS[1:])]
)


class Seen(Struct, gc=False):
    """What matters here of an acquisition, or of a meteor of the topic meteor.ok."""

    type: str
    seq: int
    time: datetime
    live: bool = True
    height_km: float | None = None
    azimuth_deg: float | None = None
    zenith_deg: float | None = None
    radial_velocity_m_s: float | None = None


class OpenHours(Struct):
    """It is stored in the journal's state, and so is part of the journal's format."""

    limits: Winds
    hour: int | None = None  # of the last live acquisition
    partial_hour: int | None = None  # whose first echoes were not seen
    sums: dict[int, list[list[float]]] = {}

    def add(self, events: Iterable[Seen]) -> list[NDArray[np.void]]:
        """Returns the winds of each hour that these events have closed."""
        closed: list[NDArray[np.void]] = []
        echoes: list[tuple[float | None, ...]] = []
        for event in events:
            hour = hour_of(time_ms := round(1000 * event.time.timestamp()))
            if event.type == "meteor":
                # An acquisition's last echoes may lie in the hour after its own.
                if self.hour is not None and hour - self.hour in (0, 1):
                    place = event.height_km, event.azimuth_deg, event.zenith_deg
                    echoes.append((time_ms, *place, event.radial_velocity_m_s))
            elif event.live and (hour != self.hour or self.sums.keys() - {hour, hour + 1}):
                self._sum(echoes)
                closed += self._advance(hour)
        self._sum(echoes)
        return closed

    def close_until(self, radar_time: float) -> list[NDArray[np.void]]:
        """For a radar that has stopped, and so writes no record to end its last hour."""
        return self._close({hour for hour in self.sums if hour < hour_of(int(1000 * radar_time))})

    def _advance(self, hour: int) -> list[NDArray[np.void]]:
        kept = {hour, hour + 1}
        if self.hour is not None and hour - self.hour not in _USUAL_STEP_HOURS:
            kept |= {self.hour, self.hour + 1}  # until the next record shows which date is true
        self.hour = hour
        return self._close(self.sums.keys() - kept)

    def _sum(self, echoes: list[tuple[float | None, ...]]) -> None:
        if echoes:
            for hour, sums in winds.sums_of(np.array(echoes, _ECHO), self.limits).items():
                self.sums[hour] = (sums + self.sums.get(hour, 0.0)).tolist()
        echoes.clear()

    def _close(self, hours: set[int]) -> list[NDArray[np.void]]:
        sums = {hour: np.array(self.sums.pop(hour)) for hour in sorted(hours)}
        whole = (hour for hour in sums if hour != self.partial_hour)
        fits = (winds.solve({hour: sums[hour]}, self.limits) for hour in whole)
        return [fit for fit in fits if len(fit)]
