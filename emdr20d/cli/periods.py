"""What `history` and `report` share: a period, and the wait for a daemon that is still counting."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import click

from emdr20d.archive.wholeness import daemons_doubt
from emdr20d.cli import common
from emdr20d.cli.common import F, warn
from emdr20d.client.past import PastOf
from emdr20d.events.past import Page
from emdr20d.host.clock import Clock
from emdr20d.wire.protocol import LAST_TIME

P = TypeVar("P", bound=Page)

_PATIENCE_SECONDS = 60.0
_BACKLOG_SECONDS = 3.0  # a file that was written a moment ago is read well within this
_EARLIEST, _LATEST = (datetime.fromtimestamp(edge, UTC) for edge in (0, LAST_TIME))


def period_options(command: F) -> F:
    since = click.option("--from", "since", metavar="TIME", help="From this time (UTC) on.")
    until = click.option("--to", "until", metavar="TIME", help="Only before this time.")
    return since(until(command))


def period(since: str | None, until: str | None, usual: timedelta) -> tuple[datetime, datetime]:
    """By default a period ends now, and has its usual length."""
    end = _time(until or "now", "--to")
    start = max(end - usual, _EARLIEST) if since is None else _time(since, "--from")
    if start >= end:
        raise click.UsageError("--from must be before " + ("--to" if until else "now"))
    return start, end


def warn_of_unread_files(daemon: PastOf) -> None:
    """Warn if the daemon has records left to read, since their time looks like a gap."""
    clock, status = Clock(), daemon.status()
    deadline = clock.monotonic() + _BACKLOG_SECONDS
    while status.backlog_files and clock.monotonic() < deadline:
        time.sleep(_BACKLOG_SECONDS / 4)
        status = daemon.status()
    if doubt := daemons_doubt(status, reached=None, until=None):
        warn(f"warning: the output may not be whole, since {doubt}")


def once_counted(ask: Callable[[], list[P]]) -> list[P]:
    """Ask again while the daemon counts a backlog of events, as it does after an upgrade."""
    clock, pause = Clock(), 0.1
    began, has_said = clock.monotonic(), False
    pages = ask()
    while any(page.is_counting for page in pages):
        waited = clock.monotonic() - began
        if waited > _PATIENCE_SECONDS:
            warn("warning: the output is not whole, since the daemon is still counting its events")
            break
        if waited > 1 and not has_said:
            warn("waiting up to a minute for the daemon to count its events")
            has_said = True
        time.sleep(pause := min(2 * pause, 10))
        pages = ask()
    return pages


def _time(text: str, flag: str) -> datetime:
    try:
        moment = common.time(text)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=f"'{flag}'") from None
    if not _EARLIEST <= moment <= _LATEST:
        raise click.BadParameter("it must be in the years 1970 to 2199", param_hint=f"'{flag}'")
    return moment
