"""What `export` and `winds` share: the choice of meteors and of an output, and the warnings."""

import contextlib
import logging
import os
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

import click
from msgspec import Struct

from emdr20d.archive.sources.files import find_files, origin_of
from emdr20d.archive.sources.from_files import FromFiles
from emdr20d.archive.sources.selection import Filter, Selection, Source
from emdr20d.archive.sources.wholeness import out_of_reach
from emdr20d.archive.writing.formats import Format, format_of
from emdr20d.archive.writing.output import refuse_radar_file
from emdr20d.cli import common
from emdr20d.cli.common import DAMAGED_INPUT, PATH, F, key_option, server_key_option, warn
from emdr20d.config.settings import Config
from emdr20d.errors import Error
from emdr20d.met.records import Problem
from emdr20d.text import plural

_WARNINGS_A_FILE = 20


class Choice(Struct, kw_only=True):
    """The values that a person gave for the options that `options` adds."""

    paths: tuple[str, ...]
    connect: str | None = None
    key: str | None = None
    server_key: str | None = None
    since: str | None = None
    until: str | None = None
    config: Path | None
    output: str
    kind: str | None = None
    codes: tuple[int, ...] = ()


def options(kinds: Sequence[str]) -> Callable[[F], F]:
    decorators = [
        click.argument("paths", metavar="[PATH]...", nargs=-1),
        common.connect_option("A daemon's journal, in place of files."),
        key_option,
        server_key_option,
        click.option("--from", "since", metavar="TIME", help="From this time (UTC) on."),
        click.option("--to", "until", metavar="TIME", help="Only before this time."),
        click.option(
            "--config",
            type=PATH,
            metavar="FILE",
            help="The station's settings, which give its position and the limits of winds.",
        ),
        click.option(
            "--output",
            "-o",
            metavar="FILE",
            default="-",
            help="The file to write. By default, standard output.",
        ),
        click.option(
            "--format",
            "kind",
            type=click.Choice(kinds, case_sensitive=False),
            help=f"By default, what the output's name ends in, or else {kinds[0]}.",
        ),
    ]

    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def output_format(choice: Choice, settings: Config, kinds: Sequence[str]) -> Format:
    refuse_radar_file(choice.output, settings.watch.patterns)
    try:
        return format_of(choice.output, choice.kind, kinds)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


@contextlib.contextmanager
def selecting(
    choice: Choice, settings: Config, form: Format, whole_bins: bool = False
) -> Iterator[Selection]:
    """Yield the selection of meteors that the options ask for.

    After the `with` block, warn of anything that the output may lack, and exit with status 65 if
    the input had a fault.
    """
    if bool(choice.paths) == (choice.connect is not None):
        raise click.UsageError("give either the files and folders to read, or --connect ENDPOINT")
    unwind_when_stopped()
    wanted = _filter(choice).of_whole_bins() if whole_bins else _filter(choice)
    losses: Counter[str | None] = Counter()
    with (
        from_files(choice, settings, wanted, losses)
        if choice.connect is None
        else _from_daemon(choice, form, wanted, losses)
    ) as source:
        yield (selection := Selection(source, wanted, partial(_if_empty, choice, source, wanted)))
    if source.doubt:
        warn(f"warning: the output may not be whole, since {source.doubt}")
    if selection.guessed:
        guessed = plural(selection.guessed, "meteor")
        warn(f"warning: the layout of {guessed} was guessed; they have the flag unknown_layout")
    if not selection.selected:
        read = f"; {selection.seen:,} were read, and none passed the filters" * bool(selection.seen)
        warn(f"warning: no meteors were found, so the output is empty{read}")
    if losses:
        sys.stdout.flush()
        sys.exit(DAMAGED_INPUT)


def _if_empty(choice: Choice, source: Source, wanted: Filter) -> None:
    """Raise an Error if an empty result would replace a file, and the input misses the period.

    The existing output may have been made from other files that did cover the period, so it must
    not be lost.
    """
    if isinstance(source, FromFiles) and _would_replace(choice.output):
        why = out_of_reach(source.tally.runs(), wanted.since, wanted.until)
        if why is not None:
            raise Error(f"{choice.output} is kept as it was, since {why}")


def _would_replace(output: str) -> bool:
    return output != "-" and os.path.isfile(output) and os.path.getsize(output) > 0


def unwind_when_stopped() -> None:
    """Make SIGTERM, Ctrl-C and SIGHUP end the command by an exception.

    The exception removes a partial output, on a disk where such a file has to have a name. SIGHUP
    stays ignored if it is ignored already, as under `nohup`.
    """
    common.on_stop(lambda: sys.exit(130))
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, lambda *_: sys.exit(130))


@contextlib.contextmanager
def from_files(
    choice: Choice,
    settings: Config,
    wanted: Filter,
    losses: Counter[str | None],
    is_quiet: bool = False,
) -> Iterator[FromFiles]:
    """Yield the chosen files as a source, which warns of problems and counts them in `losses`.

    `is_quiet` says that no rows are printed during the reading, so a progress bar may be shown.
    """

    def on_problem(problem: Problem, costly: bool) -> None:
        losses.update([problem.file] * costly)
        if not costly:
            warn(f"passed over {problem}")
        elif losses[problem.file] <= _WARNINGS_A_FILE:
            warn(f"warning: {problem}")
        elif losses[problem.file] == _WARNINGS_A_FILE + 1:
            warn(f"warning: {problem.file} has more problems, which `emdr20d inspect` lists")

    files, output = find_files(choice.paths, settings.watch.patterns, on_problem), choice.output
    present = filter(os.path.exists, files)  # a link may lead nowhere
    if os.path.isfile(output) and any(os.path.samefile(output, file) for file in present):
        raise Error(f"{output} is one of the files to read, and would be lost")
    origin = origin_of(settings.site, choice.config)
    with _progress(len(files), prints_rows=output == "-" and not is_quiet) as on_progress:
        source = FromFiles(
            files, settings, origin, wanted.until, on_problem, on_progress, wanted.since
        )
        yield source
    if source.repeats:
        warn(f"left out {plural(source.repeats, 'meteor')} that had been read already")


@contextlib.contextmanager
def _from_daemon(
    choice: Choice, form: Format, wanted: Filter, losses: Counter[str | None]
) -> Iterator[Source]:
    from emdr20d.archive.sources.from_daemon import FromDaemon
    from emdr20d.client.remotes import Remote

    def on_missing(message: str) -> None:
        # The existing output may have been made while the daemon still had all the meteors.
        if _would_replace(choice.output):
            raise Error(f"{choice.output} is kept as it was, since {message}")
        losses[choice.connect] += 1
        warn(f"warning: {message}")

    logging.basicConfig(format="emdr20d: warning: %(message)s")
    remote = Remote(choice.connect or "", choice.key, choice.server_key)
    start = wanted.since or choice.since or "oldest"
    yield (source := FromDaemon(remote, start, wanted.until, on_missing, warn, not form.is_text))
    if source.unread:
        losses[choice.connect] += 1
        warn(f"warning: the output may not be whole, since {source.unread}")


def _filter(choice: Choice) -> Filter:
    first, last = ((word or "").strip().lower() for word in (choice.since, choice.until))
    is_seq = choice.connect is not None and (first.isdecimal() or first in ("", "oldest"))
    since, until = None if is_seq else choice.since, None if last == "end" else choice.until
    wanted = Filter(_time(since, "--from"), _time(until, "--to"), frozenset(choice.codes))
    if wanted.since and wanted.until and wanted.since >= wanted.until:
        raise click.UsageError("--from must be before --to")
    return wanted


def _time(text: str | None, flag: str) -> datetime | None:
    try:
        return None if text is None else common.time(text)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=f"'{flag}'") from None


@contextlib.contextmanager
def _progress(files: int, prints_rows: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows progress, given the number of files that are done.

    A bar is drawn only if standard error is a terminal, and no rows are printed to a terminal.
    """
    if not sys.stderr.isatty() or (prints_rows and sys.stdout.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(f"Reading {plural(files, 'file')}", total=files)
        yield lambda done: progress.update(task, completed=done)
