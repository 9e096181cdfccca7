"""Finding the service that runs with a settings file."""

from pathlib import Path

from emdr20d.config import reader
from emdr20d.config.network import Network
from emdr20d.config.settings import Config
from emdr20d.service import running


def settings_and_folders(file: Path, is_centre: bool) -> tuple[Config | Network, list[Path]]:
    """Give what the file says now, and the state folders in which its service may be running.

    The usual folder is among them, since the file may have been changed to name another.
    """
    if is_centre:
        network = reader.read_sites(file)
        return network, [Path(network.state_directory), Path(reader.usual_centre_state(file))]
    config = reader.read(file)
    return config, [reader.state_directory(file, config), reader.state_directory(file, Config())]


def unapplied(file: Path, is_centre: bool) -> list[str]:
    """Give a warning if the service that runs with this file has other settings."""
    if not file.is_file():  # a pipe cannot be read twice
        return []
    return list(filter(None, [running.unapplied(file, *settings_and_folders(file, is_centre))]))
