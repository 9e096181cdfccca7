import os
import sys
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec
from msgspec import structs

from emdr20d.cli.common import PATH, named_or_installed, say, warn
from emdr20d.config import environment, reader
from emdr20d.config.settings import Table, Watch
from emdr20d.daemon.journal.database import check_sqlite
from emdr20d.daemon.notify.destination import destinations
from emdr20d.daemon.notify.ping import pings
from emdr20d.daemon.serve.access import server_keys
from emdr20d.errors import Error
from emdr20d.met.names import Names


@click.command("check-config")
@click.argument("file", type=PATH, required=False)
@click.option("--config", "config_file", type=PATH, metavar="FILE", help="The same as FILE.")
def command(file: Path | None, config_file: Path | None) -> None:
    """Check a configuration, by default the installed one, and print the settings in force."""
    if file and config_file:
        raise click.UsageError("give FILE or --config, and not both")
    file = named_or_installed(file or config_file, "emdr20d check-config FILE")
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
    for each in recipients:
        if trouble := each.dropped or each.service.caution:
            warnings.append(f"{each.label}: {trouble}")
    if installed:
        from emdr20d.daemon import sandbox

        warnings += sandbox.check(config, file)
    if installed and (recipients or config.notify.ping_urls):
        try:
            warnings += environment.adopt_the_services(file)
        except Error as error:  # the service starts all the same
            warnings.append(str(error))
    say(f"# {file} is valid. These are the settings in force.")
    for line in _as_toml(structs.replace(config, notify=hidden), ()):
        say(line)
    for warning in warnings:  # last, or they would scroll out of sight
        warn(f"warning: {warning}")


def doubt_about(watch: Watch) -> str | None:
    """What is wrong with the choice of folder, from a first look with no daemon."""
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
        elif not isinstance(value, dict):
            yield _assignment(name, value)
    # These come last, since a table's heading would claim every key that follows it.
    for name, value in values.items():
        if isinstance(value, dict):
            yield from ("", f"[{'.'.join((*key, name))}]")
            yield from (_assignment(*entry) for entry in value.items())


def _assignment(name: str, value: object) -> str:
    return f"{name} = {''.join(map(_spelt, msgspec.json.encode(value).decode()))}"


def _spelt(character: str) -> str:
    """In TOML's own way, if it cannot be shown."""
    shown = character.isprintable() and character.encode(sys.stdout.encoding, "ignore")
    return character if shown else f"\\U{ord(character):08X}"
