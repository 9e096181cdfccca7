"""The options of a command that serves many daemons."""

from collections.abc import Callable
from pathlib import Path

import click

from emdr20d.cli.common import PATH, F, key_option
from emdr20d.client import remotes
from emdr20d.client.remotes import Remote
from emdr20d.config import reader


def site_options(connect_help: str) -> Callable[[F], F]:
    connect = click.option("--connect", metavar="ENDPOINT", multiple=True, help=connect_help)
    sites = click.option(
        "--sites", type=PATH, metavar="FILE", help="A sites file, in place of --connect."
    )
    server_keys = click.option(
        "--server-key",
        "server_keys",
        metavar="FILE",
        multiple=True,
        help="For CURVE: the daemons' .key files. Give one for all, or one for each, in order.",
    )
    return lambda command: connect(sites(key_option(server_keys(command))))


def chosen_sites(
    connect: tuple[str, ...], sites: Path | None, key: str | None, server_keys: tuple[str, ...]
) -> list[tuple[str | None, Remote]]:
    """Give each daemon, after its site's name if a sites file gives one."""
    if sites is None:
        return [(None, remote) for remote in remotes.of_options(connect, key, server_keys)]
    if connect or key or server_keys:
        raise click.UsageError("--sites FILE takes the place of --connect, --key and --server-key")
    return list(remotes.of_network(reader.read_sites(sites), sites).items())
