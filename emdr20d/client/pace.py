"""How much to ask for, and how long to wait, on a link of unknown speed. No I/O."""

from emdr20d.wire.protocol import MAX_EVENTS

# Each is the least and the most, in seconds.
WAIT = 3.0, 30.0  # that the daemon may hold a read. A silent link shows soon after.
TIMEOUT = 3.0, 30.0  # for a reply, beyond that
PAUSE = 0.05, 1.0  # between attempts


class Pace:
    def __init__(self) -> None:
        self.limit = MAX_EVENTS
        self.wait = 0.0  # at first, so that a changed journal shows at once
        self.timeout = TIMEOUT[0]
        self._pause = PAUSE[0]

    def answered(self, events: int, seconds: float) -> None:
        if events == self.limit and seconds < self.timeout / 4:
            self.limit = min(2 * self.limit, MAX_EVENTS)
        if not events:
            self.timeout = max(self.timeout / 2, TIMEOUT[0])
        # An idle link costs bytes for each read that comes back empty, and no meteor comes sooner.
        in_vain = not events and seconds >= 0.9 * self.wait
        self.wait = min(max(2 * self.wait if in_vain else self.wait, WAIT[0]), WAIT[1])
        self._pause = PAUSE[0]

    def timed_out(self) -> None:
        """The link may be too slow for a full reply, so ask for less, and then allow longer."""
        if self.limit <= 16:
            self.timeout = min(1.5 * self.timeout, TIMEOUT[1])
        self.limit = max(self.limit // 4, 4)

    def failed(self) -> float:
        """Returns how long to pause."""
        pause, self._pause, self.wait = self._pause, min(2 * self._pause, PAUSE[1]), 0.0
        return pause
