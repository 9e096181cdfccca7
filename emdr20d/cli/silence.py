import getpass
import os
from datetime import UTC, datetime
from pathlib import Path

import click

from emdr20d.cli.common import PATH, named_or_installed, say, warn
from emdr20d.config import reader
from emdr20d.daemon.journal.database import FILE_NAME
from emdr20d.daemon.notify.silence import NAMES, Silences
from emdr20d.errors import Error, reason
from emdr20d.events.times import spoken
from emdr20d.host.clock import Clock
from emdr20d.text import parse_duration

_LONGEST = 366 * 86_400


def duration(text: str) -> float:
    seconds = 0.0 if text == "0" else parse_duration(text)
    if seconds is None or seconds > _LONGEST:
        raise ValueError(
            f"{text!r} is not 0, or a duration of up to a year such as 90s, 30m, 2h or 3d"
        )
    return seconds


@click.command("silence")
@click.argument("names", metavar="[NAME]...", nargs=-1, type=click.Choice(NAMES))
@click.option("--for", "seconds", type=duration, required=True, help="90s, 30m, 2h, 3d; 0 ends it.")
@click.option("--reason", "why", metavar="TEXT", default="", help="It is kept in the history.")
@click.option("--config", type=PATH, metavar="FILE", help=f"By default, {reader.INSTALLED}.")
@click.option("--state", type=PATH, metavar="DIR", help="As it was given to `emdr20d run`.")
def command(
    names: tuple[str, ...], seconds: float, why: str, config: Path | None, state: Path | None
) -> None:
    """Hold back the notifications of some alerts, or of all.

    Events are published as ever, and whoever was told of an alert is told when it clears.
    What is still wrong when the silence ends is sent then.
    """
    if config is None and state is None and os.path.isdir(reader.INSTALLED.parent):
        config = named_or_installed(None, "--config FILE")
    folder = str(state or reader.state_directory(config))
    silences, time = Silences(folder), Clock().time()
    try:
        if not Path(folder, FILE_NAME).exists():
            if config is None and state is None:
                raise Error(f"there is no journal in {folder}; give the daemon's --config FILE")
            warn(f"warning: no daemon has kept a journal in {folder} yet")
            os.makedirs(folder, exist_ok=True)
        silences.set(names or NAMES, time, seconds, _user(), why)
    except OSError as error:
        advice = "; try it with sudo" if isinstance(error, PermissionError) else ""
        raise Error(f"{silences.path} cannot be written: {reason(error)}{advice}") from None
    for name, end in (silenced := silences.at(time)).items():
        say(f"{name} is silenced until {spoken(datetime.fromtimestamp(end, UTC))}")
    if not silenced:
        say("Nothing is silenced.")


def _user() -> str:
    """Give the name of the person, and not that of root if they have used sudo."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # the user has no name
        return f"user {os.getuid()}"
