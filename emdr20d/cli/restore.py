import contextlib
import os
from datetime import UTC, datetime
from pathlib import Path

import click

from emdr20d.cli.common import PATH, needs_linux, say, warn
from emdr20d.cli.selecting import unwind_when_stopped
from emdr20d.config import reader
from emdr20d.config.settings import Config
from emdr20d.errors import ConfigError, Error
from emdr20d.events.times import spoken
from emdr20d.host.clock import Clock


@click.command("restore")
@click.argument("file", type=PATH)
@click.option(
    "--config", type=PATH, metavar="FILE", help=f"Where it goes. By default, {reader.INSTALLED}."
)
@click.option("--state", type=PATH, metavar="DIR", help="As it is given to `emdr20d run`.")
def command(file: Path, config: Path | None, state: Path | None) -> None:
    """Put a backup back, on this PC or a new one. Stop the daemon first.

    Each file that it replaces is kept beside the new one.
    """
    needs_linux("a restore")
    from emdr20d.backup import contents, restoring

    config = Path(os.path.abspath((config or reader.INSTALLED).expanduser()))
    unwind_when_stopped()
    backup, manifest = contents.opened(file.expanduser())
    with backup:
        try:
            settings = reader.read(config, backup.read(contents.SETTINGS))
        except ConfigError as error:
            whose = f"the settings in {file}, which release {manifest.version} made"
            raise contents.RefusedError(f"{whose}, cannot be used: {error}") from None
        if (present := _present_settings(config)) is not None:
            restoring.refuse_while_running(state or reader.state_directory(config, present))
        places = contents.Places.of(config, settings, state)
        now = datetime.fromtimestamp(Clock().time(), UTC)
        ending = f".before-restore-{now:%Y%m%d}-{os.urandom(2).hex()}"
        restored = restoring.restore(backup, manifest, places, ending)
    made = spoken(datetime.fromtimestamp(manifest.time, UTC))
    say(f"Restored {manifest.site}, as it was at {made}:")
    for path in restored.written:
        say(f"  {path}")
    if restored.kept:
        say(f"What they replace is kept beside them, with {ending} in its name.")
    how = ", with: systemctl start emdr20d" if reader.is_installed(config) else "."
    say(f"Now start the daemon{how}")
    # Settings that name no site, as on a new PC, have the name of the PC.
    if present and present.site.name not in (manifest.site, Config().site.name):
        warn(f"warning: the settings that were replaced were those of the site {present.site.name}")
    if settings.site.name != manifest.site:
        advice = f'to keep that of the site, set name = "{manifest.site}" in [site]'
        warn(f"warning: this PC has another name; {advice}")
    if settings.watch.directory and not os.path.isdir(settings.watch.directory):
        warn(f"warning: the radar's folder, {settings.watch.directory}, is not on this PC now")


def _present_settings(file: Path) -> Config | None:
    """Give the settings that a restore would replace. A new PC may have none, or unusable ones."""
    with contextlib.suppress(ConfigError):
        return reader.read(file)
    with contextlib.suppress(ConfigError):
        reader.read_sites(file)
        raise Error(f"nothing was replaced, since {file} is a centre's sites file")
    return None
