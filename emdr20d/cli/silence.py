import contextlib
import getpass
import os
from datetime import UTC, datetime
from pathlib import Path

import click

from emdr20d.cli.common import PATH, named_or_installed, say, warn
from emdr20d.config import reader
from emdr20d.daemon.checks.catalog import CAN_BE_SILENCED
from emdr20d.daemon.journal.database import FILE_NAME
from emdr20d.errors import Error, reason_and_advice
from emdr20d.events.times import spoken
from emdr20d.host.clock import Clock
from emdr20d.notify.sender import FAILING
from emdr20d.notify.silence import Silences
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
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--for", "seconds", type=duration, required=True, help="90s, 30m, 2h, 3d; 0 ends it.")
@click.option("--reason", "why", metavar="TEXT", default="", help="It is shown with the silence.")
@click.option("--config", type=PATH, metavar="FILE", help=f"By default, {reader.INSTALLED}.")
@click.option("--state", type=PATH, metavar="DIR", help="As it was given to `emdr20d run`.")
@click.option("--sites", type=PATH, metavar="FILE", help="For a centre. A NAME may then be a site.")
def command(
    names: tuple[str, ...],
    seconds: float,
    why: str,
    config: Path | None,
    state: Path | None,
    sites: Path | None,
) -> None:
    """Hold back the notifications of some alerts, or of all.

    Events are published as ever, and whoever was told of an alert is told when it clears.
    What is still wrong when the silence ends is sent then.
    """
    if sites and (config or state):
        raise click.UsageError("give --sites for a centre, or --config and --state for a station")
    alerts_by_word = (
        _names_at_centre(sites) if sites else {name: [name] for name in CAN_BE_SILENCED}
    )
    for name in names:
        if name not in alerts_by_word:
            choices = ", ".join(map(repr, alerts_by_word))
            raise click.BadParameter(f"{name!r} is not one of {choices}.", param_hint="'[NAME]...'")
    chosen = dict.fromkeys(
        each for name in names or alerts_by_word for each in alerts_by_word[name]
    )
    folder = _folder_of_centre(sites) if sites else _folder_of_station(config, state)
    silences, time = Silences(folder), Clock().time()
    try:
        os.makedirs(folder, exist_ok=True)
        silences.set(chosen, time, seconds, _user(), why)
    except OSError as error:
        raise Error(f"{silences.path} cannot be written: {reason_and_advice(error)}") from None
    for name, end in (silenced := silences.at(time)).items():
        until = spoken(datetime.fromtimestamp(end, UTC))
        say(f"{name.replace(':', ' of ')} is silenced until {until}")
    if not silenced:
        say("Nothing is silenced.")


def _names_at_centre(sites: Path) -> dict[str, list[str]]:
    """Give the alerts that each word stands for."""
    from emdr20d.centre import alerts

    of_sites = {site: [alerts.of_site(site)] for site in reader.read_sites(sites).sites}
    everywhere = [alerts.UNREACHABLE, *map(alerts.of_site, of_sites)]
    own = {name: [name] for name in (alerts.ARCHIVE, alerts.RELAY, FAILING)}
    return of_sites | {alerts.UNREACHABLE: everywhere} | own


def _folder_of_centre(sites: Path) -> str:
    if not os.path.isdir(folder := reader.read_sites(sites).state_directory):
        warn(f"warning: no centre has kept its state in {folder} yet")
    return folder


def _folder_of_station(config: Path | None, state: Path | None) -> str:
    if config is None and state is None and os.path.isdir(reader.INSTALLED.parent):
        config = named_or_installed(None, "--config FILE")
    folder = str(state or reader.state_directory(config))
    # A folder that is closed to this user is left to fail when it is written, with better advice.
    with contextlib.suppress(PermissionError):
        if not Path(folder, FILE_NAME).exists():
            if config is None and state is None:
                raise Error(f"there is no journal in {folder}; give the daemon's --config FILE")
            warn(f"warning: no daemon has kept a journal in {folder} yet")
    return folder


def _user() -> str:
    """Give the name of the person, and not that of root if they have used sudo."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # the user has no name
        return f"user {os.getuid()}"
