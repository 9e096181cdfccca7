import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import msgspec
from msgspec import structs

from emdr20d.cli.common import PATH, named_or_installed, say, warn
from emdr20d.cli.in_force import unapplied
from emdr20d.client import remotes
from emdr20d.config import environment, reader
from emdr20d.config.document import Document
from emdr20d.config.network import Network
from emdr20d.config.settings import Config, Table, Watch
from emdr20d.daemon.journal.database import check_sqlite
from emdr20d.daemon.serve.access import server_keys
from emdr20d.errors import ConfigError, Error
from emdr20d.met.names import Names
from emdr20d.notify.destination import destinations
from emdr20d.notify.ping import pings


@click.command("check-config")
@click.argument("file", type=PATH, required=False)
@click.option("--config", "config_file", type=PATH, metavar="FILE", help="The same as FILE.")
@click.option("--sites", type=PATH, metavar="FILE", help="A sites file, in place of FILE.")
def command(file: Path | None, config_file: Path | None, sites: Path | None) -> None:
    """Check a configuration, by default the installed one, and print its settings."""
    if sum(each is not None for each in (file, config_file, sites)) > 1:
        raise click.UsageError(
            "give FILE or --config, and not both; --sites takes the place of either"
        )
    file = sites or named_or_installed(file or config_file, "emdr20d check-config FILE")
    settings, warnings = _of_centre(file) if sites else _of_station(file)
    recipients = destinations(notify := settings.notify)
    for each in recipients:
        if trouble := each.dropped or each.service.caution:
            warnings.append(f"{each.label}: {trouble}")
    if reader.is_installed(file) and (recipients or notify.ping_urls):
        try:
            warnings += environment.adopt_the_services(file)
        except Error as error:  # the service starts all the same
            warnings.append(str(error))
    warnings += unapplied(file, bool(sites))
    hidden = structs.replace(
        notify,
        urls=tuple(each.label for each in recipients if not each.critical_only),
        critical_urls=tuple(each.label for each in recipients if each.critical_only),
        ping_urls=tuple(each.label for each in pings(notify.ping_urls)),
    )
    say(f"# {file} is valid. These are its settings.")
    for line in _as_toml(structs.replace(settings, notify=hidden), ()):
        say(line)
    for warning in warnings:  # last, or they would scroll out of sight
        warn(f"warning: {warning}")


def _of_station(file: Path) -> tuple[Config, list[str]]:
    """Give the settings and any warnings, or raise an Error."""
    installed = reader.is_installed(file)
    config = reader.read_for_daemon(file, state=reader.state_directory(file) if installed else None)
    check_sqlite()
    server_keys(config.zmq)
    warnings = [doubt] if (doubt := doubt_about(config.watch)) else []
    if installed:
        from emdr20d.daemon import sandbox

        warnings += sandbox.check(config, file)
    return config, warnings


def _of_centre(file: Path) -> tuple[Network, list[str]]:
    """Give the settings, with no password of NATS, and any warnings. Or raise an Error."""
    network, warnings = reader.read_sites(file), []
    remotes.of_network(network, file)
    if network.archive is not None:
        from emdr20d.centre import archiving

        archiving.check(network.archive)
    if network.nats is not None:
        from emdr20d.centre.relaying import connection_of

        try:
            addresses = tuple(connection_of(network.nats)[0].addresses)
        except ConfigError as error:
            raise Document(file).error(("nats",), f"in [nats], {error}") from None
        network = structs.replace(network, nats=structs.replace(network.nats, url=addresses))
    if reader.is_installed(file):
        from emdr20d.centre import sandbox

        warnings += sandbox.check(network, file)
    if not (network.notify.urls or network.notify.critical_urls):
        warnings.append("notify.urls is empty, so a centre would tell no one of a silent site")
    return network, warnings


def doubt_about(watch: Watch) -> str | None:
    """Say what is wrong with the choice of folder, from a first look with no daemon."""
    if not os.path.isdir(watch.directory):
        return f"{watch.directory} is not a folder now; the daemon would wait for it"
    names, other = Names(watch.patterns), ""
    for parent, folders, files in os.walk(watch.directory):
        folders[:] = filter(names.is_folder, folders)
        if any(map(names.is_file, files)):
            return None
        for name in files:
            if not name.startswith("."):
                other = f"; it has {os.path.relpath(os.path.join(parent, name), watch.directory)}"
    return f"no file in {watch.directory} matches {' or '.join(watch.patterns)}{other}"


def _as_toml(table: Table | dict[str, Any], key: tuple[str, ...]) -> Iterator[str]:
    values = table if isinstance(table, dict) else structs.asdict(table)
    inner = {name: value for name, value in values.items() if isinstance(value, Table | dict)}
    if key and (len(inner) < len(values) or not inner):
        quoted = (
            f'"{part}"' if not re.fullmatch(r"[A-Za-z0-9_-]+", part) else part for part in key
        )
        yield from ("", f"[{'.'.join(quoted)}]")
    for name, value in values.items():
        if value is None:
            yield f"# {name} is not set"
        elif isinstance(value, float):
            yield f"{name} = {value:.15g}"
        elif name not in inner:
            yield _assignment(name, value)
    # Inner tables come last, since a table's heading would claim every key that follows it.
    for name, value in inner.items():
        yield from _as_toml(value, (*key, name))


def _assignment(name: str, value: object) -> str:
    return f"{name} = {''.join(map(_spelt, msgspec.json.encode(value).decode()))}"


def _spelt(character: str) -> str:
    """Give a character as it is, or as TOML's escape if it cannot be shown."""
    shown = character.isprintable() and character.encode(sys.stdout.encoding, "ignore")
    return character if shown else f"\\U{ord(character):08X}"
