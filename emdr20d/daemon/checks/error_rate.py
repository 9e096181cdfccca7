"""error_rate: the share of recent meteors that have an error code."""

from msgspec import Struct

from emdr20d.config import settings
from emdr20d.daemon.checks.transition import Transition
from emdr20d.text import duration, plural

_BUCKETS = 60  # which bounds the state, however short the acquisitions


class ErrorRate(Struct):
    times: list[float] = []
    meteors: list[int] = []
    errors: list[int] = []

    def update(
        self, limits: settings.ErrorRate, active: bool, time: float, meteors: int, errors: int
    ) -> Transition | None:
        self._add(limits.window_seconds, time, meteors, errors)
        total = sum(self.meteors)
        percent = 100 * sum(self.errors) / total
        if active:
            changed = percent < limits.clear_below_percent
        else:
            changed = percent > limits.raise_above_percent and total >= limits.min_meteors
        if not changed:
            return None
        return Transition(
            f"{percent:.0f}% of the {plural(total, 'meteor')} in "
            f"{duration(limits.window_seconds)} have an error code",
            {"percent": round(percent, 1), "meteors": total},
        )

    def _add(self, window: float, time: float, meteors: int, errors: int) -> None:
        # Either way, since the radar's clock can jump back.
        while self.times and abs(time - self.times[0]) >= window:
            del self.times[0], self.meteors[0], self.errors[0]
        if self.times and time - self.times[-1] < window / _BUCKETS:
            self.meteors[-1] += meteors
            self.errors[-1] += errors
        else:
            self.times.append(time)
            self.meteors.append(meteors)
            self.errors.append(errors)
