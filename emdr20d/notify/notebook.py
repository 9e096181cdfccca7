"""notified.json: what each recipient has been told, and each alert's recent episodes.

It is a small file, and not a part of the journal, since the journal may itself be the news.

The rule: a belief in an alert is never lost before its end has been told. It outlasts a new or
restored journal, an edit of the recipient's URL, and a time in which that URL is taken out.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import structlog
from msgspec import Struct, field
from msgspec.structs import replace

from emdr20d.errors import reason
from emdr20d.events.alerts import Raised
from emdr20d.events.messages import Alert
from emdr20d.events.times import parse_time, stamp
from emdr20d.host import small_files
from emdr20d.notify.deliveries import Deliveries
from emdr20d.notify.episodes import Recent, since_of
from emdr20d.notify.outbox import Told
from emdr20d.notify.sender import Catalog

log = structlog.get_logger()

_SAVE_RETRY_SECONDS = 10.0
# These stand for the stream, in a belief of a recipient that was taken out. The second says that a
# new recipient has taken the belief over, so that it is kept only in case its owner returns.
_ABSENT, _TAKEN_OVER = "absent", "taken over"
_INHERITED = "this was raised before the daemon last started, and has not been seen to end"

Page = dict[str, Told]  # of one recipient, by the name of the alert or notice


class AlertLog(NamedTuple):
    """What a journal knows of alerts."""

    stream: str
    last_seq: int
    changes: Sequence[Alert]  # oldest first
    # Release 1.0 kept here, for each URL and alert, the id of the last change that it had sent.
    ids_sent: Mapping[str, Mapping[str, str]]


class _Saved(Struct):
    format: int = 1
    recipients: dict[str, Page] = {}
    # Releases up to 1.2 neither read nor write the rest.
    recent: dict[str, Recent] | None = None
    absent: dict[str, Page] = {}  # the beliefs of recipients that are no longer in the settings
    deliveries: Deliveries = field(default_factory=Deliveries)


class Notebook:
    def __init__(self, folder: str, keys: Collection[str], time: float, catalog: Catalog) -> None:
        """`keys` name the recipients: a digest of the URL, and after a "/" one of the address."""
        self._path, self._catalog = Path(folder, "notified.json"), catalog
        self._saved, self._save_at = self._load(), -math.inf
        self._new_keys = {key for key in keys if key not in self._saved.recipients}
        self.recent = dict(self._saved.recent or {})
        self.deliveries = self._saved.deliveries.copy()
        self.pages: dict[str, Page] = {}
        self._absent: dict[str, Page] = {}
        self._hand_out_pages(keys, time)

    def believed(self, time: float) -> dict[str, Raised]:
        """Give the alerts that someone was told of, or may have been, and not of their end."""
        return {
            name: Raised(_began(told, time), _INHERITED)
            for page in self.pages.values()
            for name, told in self._beliefs(page).items()
        }

    def attach(self, journal: AlertLog, time: float) -> dict[str, Raised]:
        """Give the believed alerts that this journal does not know, since it is new or restored.

        Each is attached to the journal, so that a later all-clear survives a restart.
        """
        self._take_up_release_1_0(journal, time)
        latest = {change.name: change for change in journal.changes}
        self._take_back_the_absent(journal.stream, latest.keys())
        believed, unknown = self.believed(time), {}
        for page in self.pages.values():
            for name, told in self._beliefs(page).items():
                if not self._catalog.is_journalled(name):
                    continue
                is_in_journal = told.stream == journal.stream and told.seq <= journal.last_seq
                if name not in latest or (told.raised and not is_in_journal):
                    unknown[name] = believed[name]
                    page[name] = replace(told, stream=journal.stream, seq=journal.last_seq + 1)
                elif told.raised and told.since is None:
                    # Releases up to 1.2 did not note the episode, but did note its event.
                    sent = (each for each in journal.changes if each.seq == told.seq)
                    page[name] = replace(told, since=since_of(next(sent, latest[name])))
        for page in self.pages.values():
            for name, told in page.items():
                if told.raised and told.since is None and name in believed:
                    page[name] = replace(told, since=stamp(believed[name].since))
        return unknown

    def save(self, now: float) -> None:
        """Write the file if anything has changed. A failure is logged once, and is tried again."""
        saved = _Saved(1, self.pages, self.recent, self._absent, self.deliveries)
        is_needed = self.pages or self._absent or self._saved.recipients or self.deliveries.changes
        if not is_needed or saved == self._saved or now < self._save_at:
            return
        try:
            small_files.save(self._path, saved)
        except OSError as error:
            if self._save_at == -math.inf:
                log.warning("a restart may repeat messages", file=self._path, reason=reason(error))
            self._save_at = now + _SAVE_RETRY_SECONDS
        else:
            pages = {key: page.copy() for key, page in self.pages.items()}
            self._saved = _Saved(1, pages, self.recent.copy(), self._absent, self.deliveries.copy())
            self._save_at = -math.inf

    def _load(self) -> _Saved:
        try:
            return small_files.load(self._path, _Saved) or _Saved()
        except (OSError, ValueError) as error:
            log.warning("active alerts will be sent again", file=self._path, reason=reason(error))
            return _Saved()

    def _hand_out_pages(self, keys: Collection[str], time: float) -> None:
        """Give each recipient its own page. A new one takes over the beliefs of those that left.

        An edited URL looks like one recipient that has left, and another that is new. A URL that
        returns counts as new too, since an edit may have been undone.
        """
        known, claimed, newcomers = self._saved.absent | self._saved.recipients, set(), []
        for key in keys:
            # An earlier release may have known only the URL, and not each of its addresses.
            if (stored := key if key in known else key.partition("/")[0]) in known:
                claimed.add(stored)
                self.pages[key] = self._brought_up_to_date(known[stored], time)
            if stored not in self._saved.recipients:
                newcomers.append(key)
        left = {key: self._beliefs(page) for key, page in known.items() if key not in claimed}
        inherited = {
            name: replace(told, in_doubt=True)
            for page in left.values()
            for name, told in page.items()
            if told.stream != _TAKEN_OVER
        }
        for key in newcomers:
            self.pages[key] = self.pages.get(key, {}) | inherited
        self._absent = {
            key: {name: _set_aside(told, bool(newcomers)) for name, told in page.items()}
            for key, page in left.items()
            if page
        }

    def _take_back_the_absent(self, stream: str, known: Collection[str]) -> None:
        """A belief of a recipient that was away is too old to show that an alert stands.

        It is owed the journal's latest word, and is dropped if a new journal has none.
        """
        for page in self.pages.values():
            for name, told in list(page.items()):
                was_away = told.stream in (_ABSENT, _TAKEN_OVER)
                if was_away and name in known:
                    page[name] = replace(told, stream=stream, seq=0)
                elif was_away and self._catalog.is_journalled(name):
                    del page[name]

    def _brought_up_to_date(self, page: Page, time: float) -> Page:
        """Add what earlier releases left out: when an alert was told, and that restarts are."""
        page = {
            name: replace(told, at=time) if told.raised and told.at is None else told
            for name, told in page.items()
        }
        if self._saved.recent is None:
            page.setdefault("daemon_restarted", Told())
        return page

    def _take_up_release_1_0(self, journal: AlertLog, time: float) -> None:
        for key in self._new_keys:
            ids = journal.ids_sent.get(key.partition("/")[0], {}).values()
            for change in journal.changes:
                if change.id in ids and change.state == "raised":
                    self.pages[key][change.name] = Told(change.stream, change.seq or 0, True, time)
        self._new_keys = set()

    def _beliefs(self, page: Page) -> Page:
        return {
            name: told
            for name, told in page.items()
            if self._catalog.has(name) and (told.raised or told.in_doubt)
        }


def _set_aside(told: Told, is_taken_over: bool) -> Told:
    """Mark a belief of a recipient that is not in the settings."""
    is_taken_over |= told.stream == _TAKEN_OVER
    return replace(told, stream=_TAKEN_OVER if is_taken_over else _ABSENT)


def _began(told: Told, time: float) -> float:
    return parse_time(told.since).timestamp() if told.since else told.at or time
