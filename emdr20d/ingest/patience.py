"""How long a file must lie still before what is at its end is believed.

Nearly always, no time at all. The waits are for ends that the next write could give a new meaning.
"""

from emdr20d.met.layout import WORD
from emdr20d.met.records import Item, Problem

MOMENT = 0.05
STILL = 1.0
SHARE_DELAY = 30.0
ABANDONED = 600.0


def patience(item: Item, sure_end: int, end: int) -> float:
    """For an item of a file whose bytes from `sure_end` to `end` are doubtful."""
    if isinstance(item, Problem):
        if item.offset + item.size < sure_end:
            return 0.0
        return ABANDONED if item.kind == "incomplete" else STILL
    doubtful = item.end - sure_end
    if doubtful <= 0:
        return 0.0
    if item.end < end and doubtful >= 2 * WORD:
        return SHARE_DELAY  # zeros that begin well inside a record and run on past its end
    # One honest record in 256 ends with the first byte of a magic, so that wait is short.
    return MOMENT if end - sure_end == 1 else STILL
