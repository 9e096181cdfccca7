"""The host's two clocks, behind one object that a test can replace."""

import time


class Clock:
    def time(self) -> float:
        """Give Unix time. It can jump, so it dates events and never drives a timer."""
        return time.time()

    def monotonic(self) -> float:
        """Give a count of seconds that only ever advances. Every timer runs on this count."""
        return time.monotonic()


class Timer:
    """A timer is due at once, and then every `period` seconds."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.due = float("-inf")

    def fires(self, now: float) -> bool:
        if now < self.due:
            return False
        self.due = now + self._period
        return True


class StepDetector:
    """A detector notices when Unix time is set, by comparing it with the monotonic clock."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._difference = clock.time() - clock.monotonic()

    def take(self) -> float:
        """Give the seconds by which Unix time has jumped since the last jump that was reported.

        A jump back is negative. A change of less than a second gives 0, which is the usual answer.
        """
        step = self._clock.time() - self._clock.monotonic() - self._difference
        if abs(step) < 1:
            return 0.0
        self._difference += step
        return step
