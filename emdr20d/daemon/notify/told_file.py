"""What each recipient has been told. It is not in the journal, which may itself be the news."""

import threading
from collections.abc import Mapping
from pathlib import Path

import msgspec
import structlog
from msgspec import Struct

from emdr20d.daemon.journal.reader import PastAlert, stored
from emdr20d.daemon.notify.outbox import ANY_OTHER, Told
from emdr20d.errors import reason
from emdr20d.host import small_files

log = structlog.get_logger()


class _Saved(Struct):
    format: int = 1
    recipients: dict[str, dict[str, Told]] = {}


class ToldFile:
    def __init__(self, folder: str, keys: list[str]) -> None:
        self._path = Path(folder, "notified.json")
        self._lock = threading.Lock()
        self._failing = False
        try:
            saved = small_files.load(self._path, _Saved) or _Saved()
        except (OSError, ValueError) as error:
            log.warning("active alerts will be sent again", file=self._path, reason=reason(error))
            saved = _Saved()
        self.recipients = {key: saved.recipients.get(key, {}) for key in keys}
        if saved.recipients.keys() - keys:  # or a URL that came back would get all that it missed
            self._write()

    def save(self, key: str, told: dict[str, Told]) -> None:
        with self._lock:
            if told != self.recipients[key]:
                self.recipients[key] = told
                self._write()

    def _write(self) -> None:
        try:
            small_files.save(self._path, _Saved(recipients=self.recipients))
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("a restart may repeat messages", file=self._path, reason=reason(error))
            self._failing = True


def from_format_1(
    state: Mapping[str, bytes], key: str, history: list[PastAlert], stream: str
) -> dict[str, Told] | None:
    """A journal of format 1 kept, for each URL, the id of the last change sent of each alert."""
    with stored():
        urls = msgspec.json.decode(state.get("notified", b"{}"), type=dict[str, dict[str, str]])
    if (sent := urls.get(key.partition("/")[0])) is None:
        return None
    return {ANY_OTHER: Told(stream)} | {
        alert.name: Told(stream, alert.seq or 0, alert.state == "raised")
        for alert, _ in history
        if sent.get(alert.name) == alert.id
    }
