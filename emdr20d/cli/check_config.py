from collections.abc import Iterator
from pathlib import Path

import click
import msgspec
from msgspec import structs

from emdr20d.cli.common import PATH, say, warn
from emdr20d.config import reader
from emdr20d.config.settings import Table
from emdr20d.daemon.ingest.survey import doubt_about
from emdr20d.daemon.journal.database import check_sqlite
from emdr20d.daemon.notify.destination import destinations
from emdr20d.daemon.notify.ping import pings
from emdr20d.daemon.serve.access import server_keys


@click.command("check-config")
@click.argument("file", type=PATH)
def command(file: Path) -> None:
    """Check a configuration, and print the settings in force."""
    installed = reader.is_installed(file)
    config = reader.read_for_daemon(file, state=reader.state_directory(file) if installed else None)
    check_sqlite()
    server_keys(config.zmq)
    recipients = destinations(config.notify)
    hidden = structs.replace(
        config.notify,
        urls=tuple(f"{each.label}, not shown" for each in recipients if not each.critical_only),
        critical_urls=tuple(
            f"{each.label}, not shown" for each in recipients if each.critical_only
        ),
        ping_urls=tuple(f"{each.label}, not shown" for each in pings(config.notify.ping_urls)),
    )
    warnings = [doubt] if (doubt := doubt_about(config.watch)) else []
    if installed:
        from emdr20d.daemon import sandbox

        warnings += sandbox.check(config, file)
    for warning in warnings:
        warn(f"warning: {warning}")
    say(f"# {file} is valid. These are the settings in force.")
    for line in _as_toml(structs.replace(config, notify=hidden), ()):
        say(line)


def _as_toml(table: Table, key: tuple[str, ...]) -> Iterator[str]:
    values = structs.asdict(table)
    if not any(isinstance(value, Table) for value in values.values()):
        yield from ("", f"[{'.'.join(key)}]")
    for name, value in values.items():
        if isinstance(value, Table):
            yield from _as_toml(value, (*key, name))
        elif value is None:
            yield f"# {name} is not set"
        elif isinstance(value, float):
            yield f"{name} = {value:.15g}"
        else:
            yield f"{name} = {msgspec.json.encode(value).decode()}"
