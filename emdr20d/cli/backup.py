import os
from pathlib import Path

import click

from emdr20d.archive.writing.output import refuse_radar_file
from emdr20d.cli.common import PATH, named_or_installed, needs_linux, say, warn
from emdr20d.cli.in_force import unapplied
from emdr20d.cli.selecting import unwind_when_stopped
from emdr20d.config import reader
from emdr20d.errors import Error
from emdr20d.host.clock import Clock
from emdr20d.text import size


@click.command("backup")
@click.argument("name", metavar="FILE")
@click.option("--config", type=PATH, metavar="FILE", help=f"By default, {reader.INSTALLED}.")
@click.option("--state", type=PATH, metavar="DIR", help="As it was given to `emdr20d run`.")
def command(name: str, config: Path | None, state: Path | None) -> None:
    """Save the journal, the history, the settings and the keys in one file.

    The daemon may be running. An earlier backup of this site is replaced. The file holds
    passwords, and only its owner can read it.
    """
    needs_linux("a backup")
    from emdr20d.backup import saving
    from emdr20d.backup.contents import Places

    config = named_or_installed(config, "--config FILE").expanduser()
    file = Path(os.path.expanduser(name))
    if name.endswith("/") or os.path.isdir(file):
        raise Error(f"{name} is a folder; name a file in it, such as {file / 'emdr20d.backup'}")
    settings = reader.read(config)
    refuse_radar_file(str(file), settings.watch.patterns)
    unwind_when_stopped()
    saving.save(file, Places.of(config, settings, state), settings.site.name, Clock().time())
    say(f"{file} holds {settings.site.name}, in {size(file.stat().st_size)}. Keep it secret.")
    for warning in unapplied(config, is_centre=False):
        warn(f"warning: {warning}. The backup holds the file as it is now")
