import os
import signal
import time
from pathlib import Path

import click

from emdr20d.cli.common import PATH, named_or_installed, needs_linux, say
from emdr20d.cli.in_force import settings_and_folders
from emdr20d.config import reader
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host.clock import Clock
from emdr20d.service import running

_PATIENCE_SECONDS = 60.0


@click.command("reload")
@click.option("--config", type=PATH, metavar="FILE", help=f"By default, {reader.INSTALLED}.")
@click.option("--state", type=PATH, metavar="DIR", help="As it was given to `emdr20d run`.")
@click.option("--sites", type=PATH, metavar="FILE", help="For a centre, in place of --config.")
def command(config: Path | None, state: Path | None, sites: Path | None) -> None:
    """Have a running daemon or centre use its file anew, and wait for the result.

    This is what `systemctl reload` runs. If it fails, the old settings stay in force.
    """
    needs_linux("a reload")
    if config and sites:
        raise click.UsageError("give --sites for a centre, or --config for a station")
    file = sites or named_or_installed(config, "--config FILE")
    try:
        folders = [*settings_and_folders(file, bool(sites))[1], *filter(None, [state])]
    except ConfigError as error:
        raise ConfigError(f"nothing was reloaded, since {error}") from None
    if (before := running.find(file, folders)) is None:
        raise Error(
            f"nothing is running with {file} and the state in {folders[0]}; start it. If it is "
            "running with another state folder, stop it first, and move that folder there"
        )
    try:
        os.kill(before.pid, signal.SIGHUP)
    except OSError as error:
        raise Error(
            f"process {before.pid} cannot be signalled: {reason(error)}; try sudo"
        ) from None
    clock = Clock()
    deadline = clock.monotonic() + _PATIENCE_SECONDS
    while running.start_of(before.pid) == before.started:
        if (after := running.find(file, folders)) and after.reloads > before.reloads:
            if after.refusal is not None:
                raise Error(f"the old settings stay in force, since {after.refusal}")
            return say(f"The settings of {file} are in force.")
        if clock.monotonic() > deadline:
            raise Error("no result has come within a minute; look at the service's log")
        time.sleep(0.05)
    raise Error("the process has ended during the reload; look at the service's log")
