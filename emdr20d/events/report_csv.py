"""A report as CSV, for the command and for the status page."""

from collections.abc import Iterable, Iterator

from emdr20d.events.tally import Row
from emdr20d.events.times import stamp

COLUMNS = (
    "start",
    "observed_percent",
    "gps_locked_percent",
    "acquisitions",
    "meteors",
    "good_meteors",
)


def lines(rows: Iterable[Row]) -> Iterator[bytes]:
    """Give the lines of the CSV file. A percentage whose total is zero is an empty cell."""
    yield ",".join(COLUMNS).encode() + b"\n"
    for row in rows:
        values = (getattr(row, name) for name in COLUMNS[1:])
        cells = stamp(row.start), *("" if value is None else str(value) for value in values)
        yield ",".join(cells).encode() + b"\n"
