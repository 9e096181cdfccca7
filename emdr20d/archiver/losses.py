"""What a break in a daemon's journal has cost the archive. No I/O."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime

from emdr20d.archiver.days import iso_date
from emdr20d.archiver.state import Break, Loss
from emdr20d.events.tally import DAY, Row
from emdr20d.events.times import spoken
from emdr20d.text import plural


def of_break(found: Break, next_date: int | None, gap_seconds: float, now: float) -> Loss | None:
    """Give what a break has cost, if anything.

    `next_date` is that of the first record that the archive now has after the break's newest.
    A new or restored journal costs nothing if it goes on where the archive had ended.
    """
    end = now if next_date is None else next_date
    if found.newest is None:
        begins = "" if next_date is None else f"; the fetched records begin at {_when(next_date)}"
        return Loss(found.message + begins, (0, end)) if found.is_loss else None
    has_gap = end - found.newest > gap_seconds
    if not found.is_loss and (found.is_bridged or not has_gap):
        return None
    if not has_gap:
        return Loss(found.message)
    lacking = f"the archive has no record from {_when(found.newest)} to {_when(end)}"
    return Loss(f"{found.message}; {lacking}", (found.newest, end))


def of_report(rows: Iterable[Row], meteors: Mapping[int, int]) -> Iterator[Loss]:
    """Name the days of which the daemon has counted more meteors than the archive has."""
    for row in rows:
        day = row.start // DAY
        if (lacking := row.meteors - meteors.get(day, 0)) > 0:
            words = f"{iso_date(day)} lacks {lacking:,} of its {plural(row.meteors, 'meteor')}"
            yield Loss(words, (row.start, row.start + DAY))


def listed(losses: Iterable[Loss], earlier: bytes) -> bytes:
    """Give the text of missing.txt: a line for each loss, after the time when it was found.

    The earlier text is kept, since it may hold losses that a new state does not know.
    """
    lines = [earlier]
    for loss in losses:
        if (words := f": {loss.message}\n".encode()) not in earlier:
            lines.append(_when(loss.said_at or 0).encode() + words)
    return b"".join(lines)


def _when(time: float) -> str:
    return spoken(datetime.fromtimestamp(time, UTC))
