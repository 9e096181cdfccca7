from typing import Any

import click

from emdr20d.archive.writing.export import write_meteors
from emdr20d.cli.selecting import Choice, options, output_format, selecting
from emdr20d.config import reader

_KINDS = "jsonl", "csv", "netcdf", "parquet"


@click.command("export")
@options(_KINDS)
@click.option("--error-code", "codes", type=int, multiple=True, help="Only with these codes.")
def command(**values: Any) -> None:
    """Write the meteors of files, folders or a daemon, a row each.

    The output's name may end in .jsonl or .csv, either with .gz, or in .nc or .parquet. A TIME is
    like 2021-01-03, 2021-01-03T12:00, today, yesterday or 24h.

    A damaged file gives its good records and a warning, and the exit status is then 65.
    """
    choice = Choice(**values)
    settings = reader.read(choice.config)
    form = output_format(choice, settings, _KINDS)
    with selecting(choice, settings, form) as selection:
        write_meteors(selection, form, choice.output)
