"""When a site may be asked again, so that watching it stays cheap. No I/O; time is an argument.

The rule: each byte on the link is paid for with time. A quiet site saves up a little, so that the
first few changes are shown at once.
"""

import math

BYTES_A_SECOND = 8.0  # 690 kB a day, which leaves room for TCP's keepalive within a megabyte
_MOST_SECONDS = 1800.0  # that a site can save up, or owe


class Budget:
    def __init__(self, longest_pause: float) -> None:
        """`longest_pause` is for a user who wants to hear of a silent site very soon."""
        self._longest_pause = longest_pause
        self._paid_at = -math.inf  # when all that has been spent will have been paid for

    def spend(self, size: int, now: float) -> None:
        paid_at = max(self._paid_at, now - _MOST_SECONDS) + size / BYTES_A_SECOND
        self._paid_at = min(paid_at, now + _MOST_SECONDS)

    def pause(self, at_least: float, now: float) -> float:
        return min(max(self._paid_at - now, at_least), self._longest_pause)
