import os
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec
from msgspec import structs

from emdr20d.cli.common import PATH, say, warn
from emdr20d.config.reader import read_for_daemon
from emdr20d.config.settings import Table
from emdr20d.daemon.notify.destination import destinations
from emdr20d.daemon.notify.ping import pings
from emdr20d.daemon.serve.endpoints import server_keys


@click.command("check-config")
@click.argument("file", type=PATH)
def command(file: Path) -> None:
    """Check a configuration, and print the settings in force."""
    config = read_for_daemon(file)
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
    if not os.path.isdir(config.watch.directory):
        warn(f"warning: {config.watch.directory} is not a folder now; the daemon would wait for it")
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
