import contextlib
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import click

from emdr20d.archive.files import find_files
from emdr20d.archive.netcdf import write_netcdf
from emdr20d.archive.output import refuse_radar_file, replacing
from emdr20d.archive.selection import Filter, Selection
from emdr20d.archive.tables import write_csv, write_jsonl
from emdr20d.cli.common import DAMAGED_INPUT, PATH, on_stop, time, warn
from emdr20d.config import reader
from emdr20d.errors import Error
from emdr20d.met.records import Problem
from emdr20d.text import plural

_FORMATS = {".csv": "csv", ".nc": "netcdf", ".nc4": "netcdf"}
_WARNINGS_A_FILE = 20


@click.command("export")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["jsonl", "csv", "netcdf"]),
    help="By default, what the output's name ends in (.csv, .nc), or else jsonl.",
)
@click.option("--output", "-o", metavar="FILE", default="-", help="By default, standard output.")
@click.option("--from", "since", type=time, metavar="TIME", help="Only from this time (UTC) on.")
@click.option("--to", "until", type=time, metavar="TIME", help="Only before this time.")
@click.option("--error-code", "codes", type=int, multiple=True, help="Only with these codes.")
@click.option("--config", type=PATH, metavar="FILE", help="For the site's name and position.")
def command(
    paths: tuple[str, ...],
    kind: str | None,
    output: str,
    since: datetime | None,
    until: datetime | None,
    codes: tuple[int, ...],
    config: Path | None,
) -> None:
    """Write the meteors of files and folders, a row each.

    A damaged file gives its good records and a warning, and the exit status is then 65.
    """
    kind = kind or _FORMATS.get(Path(output).suffix.lower(), "jsonl")
    if kind == "netcdf" and output == "-":
        raise click.UsageError("NetCDF cannot go to standard output; give --output FILE")
    if since and until and since >= until:
        raise click.UsageError("--from must be before --to")
    settings = reader.read(config)
    refuse_radar_file(output, settings.watch.patterns)
    files = find_files(paths, settings.watch.patterns)
    if os.path.isfile(output) and any(os.path.samefile(output, file) for file in files):
        raise Error(f"{output} is one of the files to export, and would be lost")
    on_stop(lambda: sys.exit(130))  # as an exception, so that a partial output is removed

    problems: Counter[str] = Counter()

    def on_problem(path: str, problem: Problem) -> None:
        problems[path] += 1
        if problems[path] <= _WARNINGS_A_FILE:
            warn(f"warning: {path}: {problem}")
        elif problems[path] == _WARNINGS_A_FILE + 1:
            warn(f"warning: {path} has more problems, which `emdr20d inspect` lists")

    with _progress(len(files), output) as on_progress:
        wanted = Filter(since, until, frozenset(codes))
        selection = Selection(files, settings.site, wanted, on_problem, on_progress)
        _write(selection, kind, output)
    if selection.repeats:
        warn(f"left out {plural(selection.repeats, 'meteor')} that had been written already")
    if selection.guessed:
        guessed = plural(selection.guessed, "meteor")
        warn(f"warning: the layout of {guessed} was guessed; they have the flag unknown_layout")
    if problems:
        sys.stdout.flush()
        sys.exit(DAMAGED_INPUT)


def _write(selection: Selection, kind: str, output: str) -> None:
    write = write_csv if kind == "csv" else write_jsonl
    if output == "-":
        write(selection, sys.stdout.buffer)
        return
    with replacing(output) as path:
        if kind == "netcdf":
            write_netcdf(selection, path)
        else:
            with open(path, "wb") as file:
                write(selection, file)


@contextlib.contextmanager
def _progress(files: int, output: str) -> Iterator[Callable[[float], None]]:
    """A bar, if there is a terminal for it that the rows do not go to."""
    if not sys.stderr.isatty() or (output == "-" and sys.stdout.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(f"Exporting {plural(files, 'file')}", total=files)
        yield lambda done: progress.update(task, completed=done)
