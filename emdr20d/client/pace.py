"""How much to ask for, how long to wait, and when to try again, on any link. No I/O.

The rule: waiting costs nothing, and giving up wastes all the bytes that were on their way. So a
client asks for little until the link has shown its speed, and gives up only on a link that has
fallen silent.
"""

from emdr20d.wire.protocol import MAX_EVENTS

PATIENCE = 3.0  # seconds of silence that are allowed on the quickest link
# One reply should take this much of the link's time. A round trip is then a small part of that.
PAGE_SECONDS = 20.0
_FIRST_LIMIT = 4
_GROWTH = 8
_MOST_SLACK = 60.0
# A handshake counts as at most this many seconds, since one that seems longer may only have been
# noticed late.
_LONGEST_HANDSHAKE = 10.0

# Each pair below is the least and the most, in seconds.
# The daemon may hold a read for this long while it has no event. A link that has gone silent is
# noticed soon after that time.
_HOLD = 3.0, 30.0
# The longest pauses keep the traffic of failed attempts below that of a radar's meteors, which is
# about 60 bytes a second.
_PAUSE_UNREACHED = 0.05, 3.0  # an attempt that does not connect costs two empty packets
_PAUSE_REACHED = 1.0, 30.0  # an attempt that connects costs a handshake, of about 1 kB


class Pace:
    def __init__(self, patience: float = PATIENCE) -> None:
        self.limit = _FIRST_LIMIT
        # The first read is not held, so that a changed journal is noticed at once.
        self.wait = 0.0
        self._hold = _HOLD[0]
        self._least = patience
        self._slack = 0.0  # extra seconds after a timeout, in case the client gave up too soon
        self._handshake_seconds = 0.0
        self._page_seconds = 0.0  # the longest that a reply of `limit` events should take
        self._pause = 0.0

    @property
    def patience(self) -> float:
        """Give the seconds for which the link may be silent when a reply is due."""
        return self._least + self._slack + max(3 * self._handshake_seconds, 2 * self._page_seconds)

    def connected(self, seconds: float) -> None:
        self._handshake_seconds = min(seconds, _LONGEST_HANDSHAKE)

    def answered(self, events: int, seconds: float) -> None:
        is_full = events == self.limit
        # If the daemon did not hold a full reply back, `seconds` measures the link's speed.
        if is_full and not self.wait:
            growth = PAGE_SECONDS / max(seconds, PAGE_SECONDS / _GROWTH)
            self.limit = min(max(round(growth * events), 1), MAX_EVENTS)
            self._page_seconds = seconds * self.limit / events
        # An empty reply to the first read does not end the pauses, since a link that breaks after
        # each first reply is still failing.
        if events or self.wait:
            self.went_well()
        # While no events come, reads are held for longer. Each empty reply costs bytes, and a
        # shorter hold would bring no meteor sooner.
        if self.wait and not events:
            self._hold = min(2 * self._hold, _HOLD[1])
        self.wait = 0.0 if is_full else self._hold

    def went_well(self) -> None:
        """Note that the link works, so that earlier failures count for less."""
        self._pause, self._slack = 0.0, self._slack / 2

    def timed_out(self) -> None:
        self._slack = min(2 * self._slack + PATIENCE, _MOST_SLACK)

    def failed(self, reached: bool) -> float:
        """Note a failure, and give the seconds to pause before the next attempt.

        `reached` says whether a connection had been made.
        """
        least, most = _PAUSE_REACHED if reached and self._pause else _PAUSE_UNREACHED
        self._pause = min(max(2 * self._pause, least), most)
        self.limit, self._page_seconds = _FIRST_LIMIT, 0.0
        self.wait, self._hold = 0.0, _HOLD[0]
        return self._pause
