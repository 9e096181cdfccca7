"""The host's two clocks, behind one object that a test can replace."""

import time


class Clock:
    def time(self) -> float:
        """Unix time. It can step, so it labels events and never times anything."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds that only ever advance. Every timer runs on these."""
        return time.monotonic()


class Timer:
    """Comes due at once, and then every `period` seconds."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.due = float("-inf")

    def fires(self, now: float) -> bool:
        if now < self.due:
            return False
        self.due = now + self._period
        return True


class StepDetector:
    """Notices when Unix time is set, by how it moves against the monotonic clock."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._difference = clock.time() - clock.monotonic()

    def take(self) -> float:
        """The seconds by which it has stepped forward since the last step. Usually 0."""
        step = self._clock.time() - self._clock.monotonic() - self._difference
        if abs(step) < 1:
            return 0.0
        self._difference += step
        return step
