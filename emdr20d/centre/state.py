"""The centre's state folder: its alerts, and what it last knew of each site.

    centre.json        the latest changes of each alert
    sites/NAME.json    a site's last status and week
    notified.json, silence.json    as at a station

A change that a release would misread needs a new FORMAT and a migration.
"""

import fcntl
import os
from pathlib import Path
from typing import TypeVar

import structlog
from msgspec import Struct

from emdr20d.centre.overview import Known
from emdr20d.errors import ConfigError, Error, reason
from emdr20d.events.messages import Alert
from emdr20d.host import owners, small_files

log = structlog.get_logger()

FORMAT = 1
FILE_NAME = "centre.json"


class _Stamped(Struct):
    format: int = FORMAT


class Saved(_Stamped):
    stream: str = ""
    last_seq: int = 0
    changes: list[Alert] = []  # of each alert, its last "raised" and any "cleared" after that
    sites_of: dict[str, list[str]] = {}  # the sites for which each alert of several sites stands
    whole_at: dict[str, float] = {}  # when each site's archive was last brought up to date
    is_running: bool = False  # at a start, this shows that the last run crashed


class _SavedSite(_Stamped):
    endpoint: str = ""
    known: Known = Known()


S = TypeVar("S", bound=_Stamped)


class StateFolder:
    """The state folder, locked so that only one centre has it at a time."""

    def __init__(self, directory: str) -> None:
        self._folder = Path(directory)
        self.fault: str | None = None  # why the alerts could not be saved
        try:
            (self._folder / "sites").mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self._folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            raise Error(
                f"the centre's state cannot be kept in {directory}: {reason(error)}"
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            owner = owners.of_lock(self._lock)
            self.close()
            raise Error(f"{directory} is in use by {owner}") from None

    def load(self) -> Saved:
        return self._load(self._folder / FILE_NAME, Saved)

    def save(self, saved: Saved) -> None:
        try:
            small_files.save(self._folder / FILE_NAME, saved)
            self.fault = None
        except OSError as error:
            self.fault = f"{self._folder / FILE_NAME} cannot be written: {reason(error)}"

    def load_site(self, name: str, endpoint: str) -> Known:
        """Give what was known of a site, unless its address has changed to another radar's."""
        saved = self._load(self._site_file(name), _SavedSite)
        return saved.known if saved.endpoint == endpoint else Known()

    def save_site(self, name: str, endpoint: str, known: Known) -> None:
        """Store what is known of a site, for the page to show if it is silent after a restart."""
        try:
            small_files.save(self._site_file(name), _SavedSite(endpoint=endpoint, known=known))
        except OSError as error:
            log.warning("a site's last state is not saved", site=name, reason=reason(error))

    def close(self) -> None:
        os.close(self._lock)

    def _site_file(self, name: str) -> Path:
        return self._folder / "sites" / f"{name}.json"

    def _load(self, path: Path, kind: type[S]) -> S:
        try:
            version = (small_files.load(path, _Stamped) or _Stamped()).format
            if version <= FORMAT:
                return small_files.load(path, kind) or kind()
        except (OSError, ValueError) as error:
            log.warning("a file is unreadable, and is begun anew", file=path, reason=reason(error))
            return kind()
        raise ConfigError(
            f"{path} has format {version}, which is newer than this release's format {FORMAT}; "
            "upgrade emdr20d"
        )
