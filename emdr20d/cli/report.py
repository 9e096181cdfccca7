import sys
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

import click

from emdr20d.archive.sources.selection import Filter
from emdr20d.archive.writing.export import write_text
from emdr20d.archive.writing.output import opened
from emdr20d.cli import selecting
from emdr20d.cli.common import (
    DAMAGED_INPUT,
    PATH,
    connect_option,
    daemon_at,
    key_option,
    say,
    server_key_option,
    warn,
)
from emdr20d.cli.periods import once_counted, period, period_options
from emdr20d.client.past import PastOf
from emdr20d.config import reader
from emdr20d.events import past, report_csv, tally
from emdr20d.events.tally import DAY, Row
from emdr20d.events.times import spoken

By = Literal["hour", "day", "month"]

_USUAL_DAYS = 30
_LINE_LENGTH = 80
_SHORTEST_BAR, _LONGEST_BAR = 5, 20
_TITLES = "Observed", "GPS locked", "Acquisitions", "Meteors", "Good"
_STARTS = {"hour": "%Y-%m-%d %H:%M", "day": "%Y-%m-%d", "month": "%Y-%m"}


@click.command("report")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@connect_option("A daemon, in place of files. With neither, this PC's.")
@key_option
@server_key_option
@period_options
@click.option(
    "--by",
    type=click.Choice(list(_STARTS)),
    default="day",
    show_default=True,
    help="What a row covers.",
)
@click.option(
    "--config", type=PATH, metavar="FILE", help="For files: their names, and what a gap is."
)
@click.option("--output", "-o", metavar="FILE", default="-", help="A CSV file.")
def command(
    paths: tuple[str, ...],
    connect: str | None,
    key: str | None,
    server_key: str | None,
    since: str | None,
    until: str | None,
    by: By,
    config: Path | None,
    output: str,
) -> None:
    """Show how much was observed, from files, folders or a daemon.

    It gives a row for each day, by default of the last 30. On a terminal that is a table, and
    otherwise CSV. A row is always of a whole hour, day or month, even if --from or --to falls
    within it. A TIME is like 2021-01-03, 2021-01-03T12:00, today, yesterday or 24h.

    Damaged files give their good records and a warning, and the exit status is then 65.
    """
    if paths and connect is not None:
        raise click.UsageError("give either the files and folders to read, or --connect ENDPOINT")
    start, end = period(since, until, usual=timedelta(days=_USUAL_DAYS))
    if since is None:
        # The start moves on to the next midnight, so that the first of the 30 days is whole.
        start = datetime.fromtimestamp(-(-start.timestamp() // DAY) * DAY, UTC)
    settings, losses = reader.read(config), Counter[str | None]()
    choice = selecting.Choice(paths=paths, config=config, output=output)
    form = selecting.output_format(choice, settings, ["csv"])
    selecting.unwind_when_stopped()
    # The output is opened before the work, so that a wrong name is reported before a long reading
    # and not after it.
    with ExitStack() as stack:
        if paths:
            wanted = Filter(until=end)
            with selecting.from_files(choice, settings, wanted, losses, is_quiet=True) as files:
                file = stack.enter_context(opened(output)).file
                counts = files.count_only()
            if since is None and until is None:
                start, end = _period_with_records(counts, start, end)
            rows = list(files.rows(list(tally.edges(start.timestamp(), end.timestamp(), by))))
        else:
            daemon = PastOf(*daemon_at(connect, key, server_key))
            file = stack.enter_context(opened(output)).file
            rows = _ask_daemon(daemon, start, end, by)
        if output == "-" and sys.stdout.isatty():
            _say_table(rows, by)
        else:
            write_text(report_csv.lines(rows), form, file)
    if losses:
        sys.stdout.flush()
        sys.exit(DAMAGED_INPUT)


def _period_with_records(
    counts: tally.Tally, start: datetime, end: datetime
) -> tuple[datetime, datetime]:
    """Give the period unchanged, or the files' last 30 days if they end before the period."""
    runs = [run for run in counts.runs() if run[0] < end.timestamp()]
    if not runs or runs[-1][1] >= start.timestamp():
        return start, end
    stop = (runs[-1][1] // DAY + 1) * DAY
    first = max(stop - _USUAL_DAYS * DAY, runs[0][0] // DAY * DAY)
    warn(f"the files end over {_USUAL_DAYS} days ago, so the report shows their last days")
    return datetime.fromtimestamp(first, UTC), datetime.fromtimestamp(stop, UTC)


def _ask_daemon(daemon: PastOf, start: datetime, end: datetime, by: By) -> list[Row]:
    pages = once_counted(lambda: daemon.report(start, end, by))
    for span in dict.fromkeys(span for page in pages for span in page.unknown):
        first, last = (spoken(datetime.fromtimestamp(edge, UTC)) for edge in span)
        why = "the daemon pruned those events before it had counted them"
        warn(f"warning: the counts lack {first} to {last}, since {why}")
    return [row for page in pages for row in page.rows]


def _say_table(rows: list[Row], by: By) -> None:
    lines = [
        (datetime.fromtimestamp(row.start, UTC).strftime(_STARTS[by]), row) for row in rows
    ] + [("Total", past.total(rows))]
    titles = [f"{by.capitalize()} (UTC)", *_TITLES]
    cells = [[label, *_cells(row)] for label, row in lines]
    widths = [max(map(len, column)) for column in zip(titles, *cells, strict=True)]
    # The bars take the room that the figures leave, so that a line fits the usual terminal.
    room = _LINE_LENGTH - sum(widths) - 2 * len(widths) + 1
    length = min(max(room, _SHORTEST_BAR), _LONGEST_BAR)
    say(_line(titles, widths, " " * length))
    for own, (_, row) in zip(cells, lines, strict=True):
        say(_line(own, widths, _bar(row.observed_percent, length)))
    if any(row.observed_percent is None for row in rows):
        say("A dash under Observed is for a time of which nothing is known.")


def _cells(row: Row) -> list[str]:
    percents = row.observed_percent, row.gps_locked_percent
    return [
        *("-" if percent is None else f"{percent:.1f}%" for percent in percents),
        *(f"{count:,}" for count in (row.acquisitions, row.meteors, row.good_meteors)),
    ]


def _bar(percent: float | None, length: int) -> str:
    if percent is None:
        return " " * length
    full, empty = "█░" if sys.stdout.encoding.lower().startswith("utf") else "#."
    return (full * int(percent * length / 100)).ljust(length, empty)


def _line(cells: list[str], widths: list[int], bar: str) -> str:
    observed, *others = map(str.rjust, cells[1:], widths[1:])
    return "  ".join([cells[0].ljust(widths[0]), f"{observed} {bar}", *others])
