import sys
from datetime import UTC, datetime, timedelta

import click
import msgspec

from emdr20d.cli.common import connection_options, daemon_at, say
from emdr20d.cli.periods import once_counted, period, period_options
from emdr20d.client.past import PastOf
from emdr20d.events.past import Entry
from emdr20d.events.times import spoken, stamp
from emdr20d.text import duration, printable


@click.command("history")
@connection_options
@period_options
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each entry.")
def command(
    connect: str | None,
    key: str | None,
    server_key: str | None,
    since: str | None,
    until: str | None,
    as_json: bool,
) -> None:
    """Show what happened: alerts, gaps in the data, restarts, silences and messages.

    It shows each entry that overlaps the period, oldest first. By default that is the last seven
    days. A TIME is like 2021-01-03, 2021-01-03T12:00, today, yesterday or 24h.
    """
    start, end = period(since, until, usual=timedelta(days=7))
    # The daemon's clock may be a little ahead of ours, and its latest entries must still show.
    asked_end = end if until else end + timedelta(days=1)
    daemon = PastOf(*daemon_at(connect, key, server_key))
    pages = once_counted(lambda: daemon.history(start, asked_end))
    entries = [entry for page in pages for entry in page.entries]
    if as_json:
        sys.stdout.buffer.writelines(_as_json(entry) + b"\n" for entry in entries)
    elif entries:
        say(_line("Start (UTC)", "Lasted", "Kind", "What happened"))
        # A year can have many thousands of entries, and `say` would flush the output for each.
        text = "".join(f"{printable(_in_words(entry))}\n" for entry in entries)
        sys.stdout.buffer.write(text.encode(sys.stdout.encoding, "backslashreplace"))
    else:
        say(f"The history has nothing from {spoken(start)} to {spoken(end)}.")


def _as_json(entry: Entry) -> bytes:
    times = {"start": stamp(entry.start), "end": None if entry.end is None else stamp(entry.end)}
    return msgspec.json.encode(msgspec.structs.asdict(entry) | times)


def _in_words(entry: Entry) -> str:
    start = f"{datetime.fromtimestamp(entry.start, UTC):%Y-%m-%d %H:%M:%S}"
    if entry.end is None:
        lasted = "goes on"
    else:
        lasted = duration(entry.end - entry.start) if entry.end > entry.start else ""
    is_named = entry.kind in ("alert", "notice", "silence")
    what = f"{entry.name}: {entry.message}" if is_named else entry.message
    if entry.count > 1:
        what += f" (the first of {entry.count:,})"
    return _line(start, lasted, entry.kind, what)


def _line(start: str, lasted: str, kind: str, what: str) -> str:
    return f"{start:<21}{lasted:<13}{kind:<10}{what}"
