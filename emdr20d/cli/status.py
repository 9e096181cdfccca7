import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import click
import msgspec

from emdr20d.cli import site_rows
from emdr20d.cli.common import Number, daemon_at, say, say_json
from emdr20d.cli.site_rows import Answer
from emdr20d.cli.sites import chosen_sites, site_options
from emdr20d.client.link import make_room_for_many_links
from emdr20d.client.remotes import Remote
from emdr20d.client.status import fetch_status
from emdr20d.config.settings import DEFAULT_REPLAY
from emdr20d.errors import Error
from emdr20d.events.status import Status
from emdr20d.events.times import parse_time, spoken
from emdr20d.text import duration, plural, size

_EXIT_STATUS = {"ok": 0, "warning": 1, "critical": 2, "unknown": 3}
_UNKNOWN = _EXIT_STATUS["unknown"]


class _Plugin(click.Command):
    """To Nagios, click's status for a wrong option would mean a critical radar."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            error.show()
            ctx.exit(_UNKNOWN)


@click.command("status", cls=_Plugin)
@site_options("A daemon: HOST, HOST:PORT or its replay endpoint.  [default: this PC's]")
@click.option(
    "--timeout",
    type=Number(0, 3600),
    help="Wait so many seconds, and no more. By default, as long as the link needs.",
)
@click.option("--json", "as_json", is_flag=True, help="The daemon's reply, as it came.")
def command(
    connect: tuple[str, ...],
    sites: Path | None,
    key: str | None,
    server_keys: tuple[str, ...],
    timeout: float | None,
    as_json: bool,
) -> None:
    """Show the radar's health at a glance. With many daemons, show a row for each.

    The exit status is 0 if all is well, 1 for a warning, 2 if critical and 3 for no answer. Of
    many daemons it is the worst, and a critical one counts as worse than one with no answer.
    """
    if sites is None and len(connect) < 2 and len(server_keys) < 2:
        remote = daemon_at(next(iter(connect), None), key, next(iter(server_keys), None))
        sys.exit(_say_one(_ask(None, remote, timeout), as_json))
    try:
        chosen = chosen_sites(connect or (DEFAULT_REPLAY,) * (not sites), sites, key, server_keys)
    except (Error, click.UsageError) as error:
        say(_without_bars(f"UNKNOWN: {error}"))
        sys.exit(_UNKNOWN)
    make_room_for_many_links()
    with ThreadPoolExecutor(len(chosen)) as threads:
        answers = list(threads.map(lambda each: _ask(each[0], each[1], timeout), chosen))
    answers.sort(key=lambda answer: site_rows.WORST_FIRST.index(answer.health))
    if as_json:
        for answer in answers:
            say_json(site_rows.as_json(answer))
    else:
        for line in site_rows.lines(answers):
            say(_without_bars(line))
    sys.exit(_EXIT_STATUS[answers[0].health])


def _ask(name: str | None, remote: Remote, timeout: float | None) -> Answer:
    endpoint, key, server_key = remote
    try:
        if timeout is None:
            status, body = fetch_status(endpoint, key=key, server_key=server_key)
        else:
            status, body = fetch_status(endpoint, timeout, key, server_key, timeout=timeout)
    except Error as error:
        return Answer(name or endpoint, endpoint, fault=f"no answer from {endpoint}: {error}")
    return Answer(name or status.site, endpoint, status, body)


def _say_one(answer: Answer, as_json: bool) -> int:
    """Print all of one daemon's status, and give the exit status."""
    if (status := answer.status) is None:
        summary = f"UNKNOWN: {answer.fault}"
        if as_json:
            say_json(msgspec.json.encode({"health": "unknown", "summary": summary}))
        else:
            say(_without_bars(summary))
    elif as_json:
        say_json(answer.body)
    else:
        say(f"{_without_bars(status.summary)} | {' '.join(_performance_data(status))}")
        for label, text in _rows(status):
            say(_without_bars(f"  {label:<14}{text}"))
    return _EXIT_STATUS[answer.health]


def _without_bars(text: str) -> str:
    """Nagios takes all that follows a bar, on any line, for performance data."""
    return text.replace("|", "/")


def _performance_data(status: Status) -> Iterator[str]:
    yield f"meteors_24h={status.meteors_24h}"
    if status.last_record_age_seconds is not None:
        yield f"last_record_age={status.last_record_age_seconds:.0f}s"
    yield f"alerts={len(status.alerts)}"
    yield f"backlog={status.backlog_bytes}B"
    yield f"journal={status.journal_bytes}B"
    yield f"unsent={status.notifications_waiting}"


def _rows(status: Status) -> list[tuple[str, str]]:
    gps = {True: "locked", False: "UNLOCKED", None: "not known yet"}[status.gps_locked]
    if status.gps_locked and status.receiving is False:
        gps = "not known; it was locked in the last record"
    rows = [
        ("Site", status.site),
        ("GPS", gps if status.gps_checked else f"{gps.lower()} (not checked)"),
    ]
    for alert in status.alerts:
        rows += [
            ("Alert", f"{alert.name} ({alert.severity}) since {spoken(alert.since)}"),
            ("", alert.message),
            ("", alert.advice),
        ]
    if not status.alerts:
        rows.append(("Alerts", "none"))
    rows += [("Cannot judge", f"{name}: {why}") for name, why in status.not_judging.items()]

    last_record = "none yet"
    if (age := status.last_record_age_seconds) is not None:
        last_record = f"{duration(abs(age))} {'ago' if age >= 0 else 'in the future'}"
    counts = status.meteors_by_error_code
    by_code = ", ".join(f"{count:,} with code {code}" for code, count in counts.items())
    total = f"{sum(counts.values()):,} ({by_code})" if counts else "none"
    backlog = f"{size(status.backlog_bytes)} in {plural(status.backlog_files, 'file')}"
    events = plural(status.last_seq - status.first_seq + 1, "event")
    rows += [
        ("Last record", last_record),
        ("Meteors", f"{total} in this hour and the 23 before"),
        *_accounts(status),
        ("Backlog", backlog if status.backlog_files else "none"),
        ("Journal", f"{size(status.journal_bytes)}, {events}"),
        ("Daemon", f"version {status.version}, up {duration(status.uptime_seconds)}"),
    ]
    if status.notifications_waiting:
        rows.append(("Unsent", plural(status.notifications_waiting, "notification")))
    if status.log_lines_dropped:
        rows.append(("Log", f"{plural(status.log_lines_dropped, 'line')} dropped"))
    rows += [*_notified(status), *_silences(status)]
    for notice in status.notices:
        rows += [("Notice", f"{notice.name} at {spoken(parse_time(notice.time))}")]
        rows += [("", notice.message)]
    return rows


def _notified(status: Status) -> Iterator[tuple[str, str]]:
    if status.notified is None:  # a daemon before release 1.3.0
        return
    people = [each for each in status.notified if each.gets != "pings"]
    for each in people:
        only = ", of critical alerts only" if each.gets == "critical" else ""
        last = f"the last went {spoken(each.last_sent)}" if each.last_sent else "none has gone yet"
        yield "Messages", f"{each.to}{only}; {last}"
    if not people:
        yield "Messages", "no one is notified; set notify.urls"
    for each in (pings := [each for each in status.notified if each.gets == "pings"]):
        last = f"the last went {spoken(each.last_sent)}" if each.last_sent else "none has gone yet"
        yield "Pings", f"{each.to}; {last}"
    if not pings:
        yield "Pings", "none, so no one hears if this daemon dies; set notify.ping_urls"


def _silences(status: Status) -> Iterator[tuple[str, str]]:
    commands: dict[tuple[datetime, str], list[str]] = {}
    for name, end in status.silenced.items():
        commands.setdefault((end, status.silence_notes.get(name, "")), []).append(name)
    for (end, note), names in sorted(commands.items()):
        yield "Silenced", f"until {spoken(end)}: {', '.join(names)}"
        if note:
            yield "", note


def _accounts(status: Status) -> list[tuple[str, str]]:
    if status.watch_directory is None:  # a daemon of release 1.0
        return []
    lost = max(status.meteors_announced - status.meteors_published, 0)
    # Not "in all": a journal of release 1.0 holds meteors from before the counting began.
    meteors = f"{lost:,} of the last {plural(status.meteors_announced, 'meteor')} announced"
    if status.meteors_unknown_layout:
        meteors += f"; {status.meteors_unknown_layout:,} read with an unknown layout"
    files = [
        f"{status.files_matched:,} matched",
        f"{status.files_too_old:,} too old",
        f"{status.files_skipped - status.files_too_old:,} of another name",
        f"{status.files_unreadable:,} unreadable",
    ]
    if status.folders_unreadable:
        files.append(f"{plural(status.folders_unreadable, 'folder')} unreadable")
    if status.links_not_followed:
        files.append(f"{plural(status.links_not_followed, 'link')} not followed")
    return [("Not read", meteors), ("Folder", status.watch_directory), ("Files", ", ".join(files))]
