"""What `history` and `report` share: a period, and the wait for a daemon that is still counting."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import click

from emdr20d.cli import common
from emdr20d.cli.common import F, warn
from emdr20d.events.past import Page
from emdr20d.host.clock import Clock
from emdr20d.text import plural
from emdr20d.wire.protocol import LAST_TIME

P = TypeVar("P", bound=Page)

_PATIENCE_SECONDS = 60.0
_BACKLOG_SECONDS = 3.0  # the daemon reads a file that was just written well within this time
_EARLIEST, _LATEST = (datetime.fromtimestamp(edge, UTC) for edge in (0, LAST_TIME))


def period_options(command: F) -> F:
    since = click.option("--from", "since", metavar="TIME", help="From this time (UTC) on.")
    until = click.option("--to", "until", metavar="TIME", help="Only before this time.")
    return since(until(command))


def period(since: str | None, until: str | None, usual: timedelta) -> tuple[datetime, datetime]:
    """Give the start and the end of the period that --from and --to ask for.

    By default a period ends now, and has the length `usual`.
    """
    end = _time(until or "now", "--to")
    start = max(end - usual, _EARLIEST) if since is None else _time(since, "--from")
    if start >= end:
        raise click.UsageError("--from must be before " + ("--to" if until else "now"))
    return start, end


def once_counted(ask: Callable[[], list[P]]) -> list[P]:
    """Give the pages from `ask`, and ask again while the daemon is still counting or reading.

    A daemon has a backlog of events to count after an upgrade, for example. The wait is limited. If
    the last answer may still lack records, a warning says why.
    """
    clock, pause, has_said = Clock(), 0.1, False
    began = clock.monotonic()
    while True:
        pages, waited = ask(), clock.monotonic() - began
        is_counting = any(page.is_counting for page in pages)
        patience = _PATIENCE_SECONDS if is_counting else _BACKLOG_SECONDS
        if not (is_counting or pages[-1].backlog_files) or waited > patience:
            break
        if is_counting and waited > 1 and not has_said:
            warn("waiting up to a minute for the daemon to count its events")
            has_said = True
        time.sleep(pause := min(2 * pause, 10))
    if doubt := _doubt(pages[-1], is_counting):
        warn(f"warning: the output may not be whole, since {doubt}")
    return pages


def _doubt(last: Page, is_counting: bool) -> str | None:
    if last.backlog_files:
        return f"the daemon has yet to read {plural(last.backlog_files, 'file')}"
    if last.files_unreadable:
        return f"the daemon cannot read {plural(last.files_unreadable, 'file')}"
    return "the daemon is still counting its events" if is_counting else None


def _time(text: str, flag: str) -> datetime:
    try:
        moment = common.time(text)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=f"'{flag}'") from None
    if not _EARLIEST <= moment <= _LATEST:
        raise click.BadParameter("it must be in the years 1970 to 2199", param_hint=f"'{flag}'")
    return moment
