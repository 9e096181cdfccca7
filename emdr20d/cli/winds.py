from typing import Any

import click

from emdr20d.archive.export import write_winds
from emdr20d.cli.common import warn
from emdr20d.cli.selecting import Choice, options, output_format, selecting
from emdr20d.config import reader
from emdr20d.text import plural

_KINDS = "csv", "netcdf"


@click.command("winds")
@options(_KINDS)
def command(**values: Any) -> None:
    """Fit hourly winds to the meteors of files, folders or a daemon.

    The output is CSV, or a NetCDF grid if its name ends in .nc. The options are those of export.
    """
    choice = Choice(**values)
    settings = reader.read(choice.config)
    form = output_format(choice, settings, _KINDS)
    with selecting(choice, settings) as selection:
        if not write_winds(selection, settings.winds, form, choice.output) and selection.selected:
            meteors = plural(selection.selected, "meteor")
            warn(f"warning: no bin has a wind, so the output is empty; {meteors} were read")
