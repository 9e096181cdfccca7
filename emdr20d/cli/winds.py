from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import click
import numpy as np

from emdr20d.archive.grid import PERCENTAGES, RowsOf
from emdr20d.archive.sources.from_files import FromFiles
from emdr20d.archive.sources.selection import Source
from emdr20d.archive.writing.export import write_winds
from emdr20d.cli.common import warn
from emdr20d.cli.selecting import Choice, options, output_format, selecting
from emdr20d.config import reader
from emdr20d.config.settings import Winds
from emdr20d.events.tally import HOUR, Row
from emdr20d.text import plural

_KINDS = "csv", "netcdf"
_HOURS_A_YEAR = 8766
_EPOCH = datetime.fromtimestamp(0, UTC)


@click.command("winds")
@options(_KINDS)
def command(**values: Any) -> None:
    """Fit hourly winds to the meteors of files, folders or a daemon.

    The output is CSV, or a NetCDF grid if its name ends in .nc. The options are those of export,
    but --from and --to choose whole bins, by the time of their middle. For a daemon, the limits
    of the fit are the station's own, unless --config is given.
    """
    choice = Choice(**values)
    settings = reader.read(choice.config)
    form = output_format(choice, settings, _KINDS)
    with selecting(choice, settings, form, whole_bins=True) as selection:
        rows_of: RowsOf | None = None
        limits = settings.winds
        if isinstance(selection.source, FromFiles):
            rows_of = selection.source.rows
        else:
            limits = limits if choice.config else _limits_of_daemon(selection.source)
            rows_of = None if form.is_text else _rows_of_daemon(choice)
        hours = write_winds(selection, limits, form, choice.output, rows_of)
        if not hours and selection.selected:
            meteors = plural(selection.selected, "meteor")
            warn(f"warning: no bin has a wind, so the output is empty; {meteors} were read")
        for before, after in pairwise(hours):
            if after - before > _HOURS_A_YEAR and not form.is_text:
                gap = f"{np.datetime64(before, 'h')} and {np.datetime64(after, 'h')}"
                warn(f"warning: no wind between {gap}; if a date is wrong, give --from and --to")


def _limits_of_daemon(source: Source) -> Winds:
    from emdr20d.archive.sources.from_daemon import FromDaemon

    assert isinstance(source, FromDaemon)
    if source.station.is_worked_back:
        warn(
            f"warning: the daemon runs {source.version}, which does not tell its [winds] limits, "
            "so the defaults are used; for others, give --config FILE"
        )
    return source.station.winds


def _rows_of_daemon(choice: Choice) -> RowsOf | None:
    """Give a function that fetches a grid's percentages from the daemon's report.

    If the daemon's release is too old to keep a report, warn and give None.
    """
    from emdr20d.cli.periods import once_counted
    from emdr20d.client.past import PastOf, TooOldError
    from emdr20d.wire.protocol import LAST_TIME

    daemon = PastOf(choice.connect or "", choice.key, choice.server_key)
    try:
        daemon.report(_EPOCH, _EPOCH + timedelta(seconds=1), "wind_hour")
    except TooOldError as error:
        warn(f"warning: the grid has no {' or '.join(PERCENTAGES)}, since {error}")
        return None
    has_given_up = False

    def rows_of(edges: range) -> list[Row]:
        nonlocal has_given_up
        # A grid may reach beyond the years that a daemon accepts in a request.
        first, last = max(edges[0], -HOUR // 2), min(edges[-1], LAST_TIME)
        if first >= last or has_given_up:
            return []
        start, end = (_EPOCH + timedelta(seconds=at) for at in (first, last))
        pages = once_counted(lambda: daemon.report(start, end, "wind_hour"))
        has_given_up = any(page.is_counting for page in pages)
        return [row for page in pages if not page.is_counting for row in page.rows]

    return rows_of
