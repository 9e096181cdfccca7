import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import click
import msgspec

from emdr20d.archiver.days import Form
from emdr20d.archiver.site import Job, archive_site
from emdr20d.archiver.state import FILE_NAME as STATE_FILE
from emdr20d.cli.common import DAMAGED_INPUT, PATH, on_stop, say, say_json, warn
from emdr20d.cli.sites import chosen_sites, site_options
from emdr20d.client.link import make_room_for_many_links
from emdr20d.events.archived import Outcome
from emdr20d.text import plural, printable

OnProgress = Callable[[str, float], None]


@click.command("archive")
@click.argument("directory", metavar="DIR", type=PATH)
@site_options("A daemon: HOST, HOST:PORT or its replay endpoint. Give it once for each.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["parquet", "netcdf"], case_sensitive=False),
    help="Of the meteors. By default, what the folder has already, or else parquet.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each site.")
def command(
    directory: Path,
    connect: tuple[str, ...],
    sites: Path | None,
    key: str | None,
    server_keys: tuple[str, ...],
    form: Form | None,
    as_json: bool,
) -> None:
    """Bring a folder of daily meteors, winds and observed hours up to date.

    It fetches what is new from each daemon, and exits. The exit status is 1 if a site failed, and
    65 if something could not be had. It is safe to stop at any moment.
    """
    if not connect and sites is None:
        raise click.UsageError("name the daemons, with --connect HOST or --sites FILE")
    chosen, directory = chosen_sites(connect, sites, key, server_keys), directory.expanduser()
    if os.path.exists(directory / STATE_FILE):
        raise click.UsageError(f"{directory} is the folder of one site; give the folder above it")
    logging.getLogger("emdr20d.subscriber").disabled = True  # a fault that lasts is in the outcome
    make_room_for_many_links()
    outcomes = []
    with _progress() as (new_bar, end_bars), ThreadPoolExecutor(len(chosen)) as threads:
        on_stop(lambda: _stop_at_once(end_bars))
        jobs = [
            Job(directory, remote, name, form, new_bar(name or remote.endpoint), warn)
            for name, remote in chosen
        ]
        for done in as_completed([threads.submit(archive_site, job) for job in jobs]):
            outcomes.append(outcome := done.result())
            if as_json:
                say_json(msgspec.json.encode(outcome))
            else:
                _say_faults(outcome)
    for outcome in outcomes if sys.stdout.isatty() and not as_json else ():
        if outcome.fault is None:
            meteors, files = plural(outcome.new_meteors, "new meteor"), outcome.files_written
            say(f"{outcome.site}: {meteors}, {plural(files, 'file')} written")
    if any(each.fault for each in outcomes):
        sys.exit(1)
    if any(each.losses or each.unread for each in outcomes):
        sys.exit(DAMAGED_INPUT)


def _say_faults(outcome: Outcome) -> None:
    for warning in outcome.warnings:
        warn(f"{outcome.site}: warning: {warning}")
    for loss in outcome.losses:
        warn(f"{outcome.site}: {loss}")
    if outcome.unread:
        warn(f"{outcome.site}: the archive may not be whole, since {outcome.unread}")
    if outcome.fault:
        warn(f"{outcome.site}: {outcome.fault}")


def _stop_at_once(end_bars: Callable[[], None]) -> None:
    """Exit without waiting for a thread that waits for a link. A kill does no harm."""
    end_bars()
    os._exit(130)


@contextlib.contextmanager
def _progress() -> Iterator[tuple[Callable[[str], OnProgress], Callable[[], None]]]:
    """Give a function that adds a site's bar, and one that ends all. Only a terminal has bars."""
    if not sys.stderr.isatty():
        yield lambda _: lambda *_: None, lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    def new_bar(site: str) -> OnProgress:
        label = escape(printable(site))
        task = progress.add_task(f"{label}: connecting", total=1)
        return lambda words, done: progress.update(
            task, description=f"{label}: {words}", completed=done
        )

    with Progress(console=Console(stderr=True), redirect_stdout=False, transient=True) as progress:
        yield new_bar, progress.stop
