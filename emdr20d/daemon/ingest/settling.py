"""When the end of a growing file is believed. No I/O; time is an argument.

Nearly always, at once. If the last bytes could be an unfinished write, the file must first stop
changing for one of the times below.
"""

from emdr20d.met.layout import WORD
from emdr20d.met.records import Item, Problem

MOMENT = 0.05
STILL = 1.0
SHARE_DELAY = 30.0
ABANDONED = 600.0


class Settling:
    """How long one file has been unchanged, and what follows from that."""

    def __init__(self) -> None:
        self.signature: int | None = None
        self._changed_at = 0.0
        self._filled_to: int | None = None  # where the zeros at its end begin
        self._read_whole_as: int | None = None  # the signature at the last read from the start

    def observe(self, signature: int, now: float) -> None:
        if signature != self.signature:
            self.signature, self._changed_at, self._filled_to = signature, now, None

    def observe_filling(self, filled_to: int, now: float) -> None:
        """A writer that uses mmap fills in zeros with no event, and no change of status."""
        if self._filled_to is not None and filled_to > self._filled_to:
            self._changed_at = now
        self._filled_to = max(filled_to, self._filled_to or 0)

    def note_read_from_start(self) -> None:
        self._read_whole_as = self.signature

    def is_reread_due(self, now: float) -> bool:
        """For a file with holes. They may have been filled, so it is read again after a change."""
        return self._read_whole_as != self.signature and now - self._changed_at >= STILL

    def believed(
        self, items: list[Item], sure_end: int, end: int, now: float
    ) -> tuple[list[Item], float | None]:
        """The items that can be believed now, and how long the next one needs the file unchanged.

        The bytes from `sure_end` to `end` could be an unfinished write.
        """
        for index, item in enumerate(items):
            if (wait := _wait_seconds(item, sure_end, end)) > now - self._changed_at:
                return items[:index], wait
        return items, None

    def next_look(
        self, wait: float | None, has_holes: bool, now: float, longest: float
    ) -> float | None:
        """When to read again even if the file shows no change. None if nothing is left to do."""
        unchanged = now - self._changed_at
        owes_reread = has_holes and self._read_whole_as != self.signature
        if owes_reread and (wait is None or unchanged < STILL):
            wait = min(wait or STILL, STILL)
        if wait is None:
            return None
        # Ever more rarely until then, and at most `longest` apart.
        return min(now + min(max(unchanged, MOMENT), longest), self._changed_at + wait + 0.001)


def _wait_seconds(item: Item, sure_end: int, end: int) -> float:
    if isinstance(item, Problem):
        if item.offset + item.size < sure_end:
            return 0.0
        return ABANDONED if item.kind == "incomplete" else STILL
    doubtful = item.end - sure_end
    if doubtful <= 0:
        return 0.0
    if item.end < end and doubtful >= 2 * WORD:
        return SHARE_DELAY  # zeros that begin well inside a record and run on past its end
    # One sound record in 256 ends with the first byte of a magic, so that wait is short.
    return MOMENT if end - sure_end == 1 else STILL
