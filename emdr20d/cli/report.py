import sys
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

import click

from emdr20d.archive.output import opened
from emdr20d.archive.selection import Filter
from emdr20d.cli import selecting
from emdr20d.cli.common import (
    DAMAGED_INPUT,
    PATH,
    connect_option,
    key_option,
    say,
    server_key_option,
    warn,
)
from emdr20d.cli.periods import once_counted, period, period_options
from emdr20d.client.past import PastOf
from emdr20d.config import reader
from emdr20d.config.settings import DEFAULT_REPLAY, Config
from emdr20d.events import past, report_csv, tally
from emdr20d.events.tally import DAY, Row
from emdr20d.events.times import spoken
from emdr20d.host.clock import Clock

By = Literal["hour", "day", "month"]

_USUAL_DAYS = 30
_BAR_LENGTH = 20
_STARTS = {"hour": "%Y-%m-%d %H:%M", "day": "%Y-%m-%d", "month": "%Y-%m"}


@click.command("report")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@connect_option(f"A daemon, in place of files. With neither, {DEFAULT_REPLAY}.")
@key_option
@server_key_option
@period_options
@click.option("--by", type=click.Choice(list(_STARTS)), default="day", show_default=True)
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
    otherwise CSV. A TIME is like 2021-01-03, 2021-01-03T12:00, today, yesterday or 24h.

    Damaged files give their good records and a warning, and the exit status is then 65.
    """
    if paths and connect is not None:
        raise click.UsageError("give either the files and folders to read, or --connect ENDPOINT")
    start, end = period(since, until, usual=timedelta(days=_USUAL_DAYS))
    if since is None:  # the first of the 30 days is a whole one
        start = datetime.fromtimestamp(-(-start.timestamp() // DAY) * DAY, UTC)
    settings, losses = reader.read(config), Counter[str | None]()
    choice = selecting.Choice(paths=paths, config=config, output=output)
    if selecting.output_format(choice, settings, ["csv"]).gzip:
        raise click.UsageError("a report is small, and is not compressed; name it FILE.csv")
    if paths:
        counts = _count_files(choice, settings, end, losses)
        if since is None and until is None:
            start, end = _period_with_records(counts, start, end)
        rows = list(
            counts.rows(list(tally.edges(start.timestamp(), end.timestamp(), by)), Clock().time())
        )
    else:
        rows = _ask_daemon(PastOf(connect or DEFAULT_REPLAY, key, server_key), start, end, by)

    if output == "-" and sys.stdout.isatty():
        _say_table(rows, by)
    else:
        with opened(output) as written:
            written.file.writelines(report_csv.lines(rows))
    if losses:
        sys.stdout.flush()
        sys.exit(DAMAGED_INPUT)


def _count_files(
    choice: selecting.Choice, settings: Config, end: datetime, losses: Counter[str | None]
) -> tally.Tally:
    selecting.unwind_when_stopped()
    with selecting.from_files(choice, settings, Filter(until=end), losses, is_quiet=True) as files:
        return files.count_only()


def _period_with_records(
    counts: tally.Tally, start: datetime, end: datetime
) -> tuple[datetime, datetime]:
    """For files that end before the usual period, give the last 30 days that they have."""
    runs = [run for run in counts.runs() if run[0] < end.timestamp()]
    if not runs or runs[-1][1] >= start.timestamp():
        return start, end
    stop = (runs[-1][1] // DAY + 1) * DAY
    first = max(stop - _USUAL_DAYS * DAY, runs[0][0] // DAY * DAY)
    warn(f"the files have no record of the last {_USUAL_DAYS} days, so this is of their last days")
    return datetime.fromtimestamp(first, UTC), datetime.fromtimestamp(stop, UTC)


def _ask_daemon(daemon: PastOf, start: datetime, end: datetime, by: By) -> list[Row]:
    pages = once_counted(lambda: daemon.report(start, end, by))
    for span in dict.fromkeys(span for page in pages for span in page.unknown):
        first, last = (spoken(datetime.fromtimestamp(edge, UTC)) for edge in span)
        warn(f"warning: the counts lack {first} to {last}, whose events were pruned uncounted")
    return [row for page in pages for row in page.rows]


def _say_table(rows: list[Row], by: By) -> None:
    titles = "Observed", "", "GPS locked", "Acquisitions", "Meteors", "Good"
    say(_line(f"{by.capitalize()} (UTC)", *titles))
    for row in rows:
        say(_line(datetime.fromtimestamp(row.start, UTC).strftime(_STARTS[by]), *_cells(row)))
    say(_line("Total", *_cells(past.total(rows))))
    if any(row.observed_percent is None for row in rows):
        say("A dash under Observed is for a time of which nothing is known.")


def _cells(row: Row) -> list[str]:
    observed, locked = (
        "-" if percent is None else f"{percent:.1f}%"
        for percent in (row.observed_percent, row.gps_locked_percent)
    )
    counts = row.acquisitions, row.meteors, row.good_meteors
    return [observed, _bar(row.observed_percent), locked, *(f"{count:,}" for count in counts)]


def _bar(percent: float | None) -> str:
    if percent is None:
        return ""
    full, empty = "█░" if sys.stdout.encoding.lower().startswith("utf") else "#."
    return (full * int(percent * _BAR_LENGTH / 100)).ljust(_BAR_LENGTH, empty)


def _line(start: str, *cells: str) -> str:
    observed, bar, locked, acquisitions, meteors, good = cells
    return (
        f"{start:<16}{observed:>9} {bar:<{_BAR_LENGTH}}{locked:>11}"
        f"{acquisitions:>13}{meteors:>11}{good:>11}"
    )
