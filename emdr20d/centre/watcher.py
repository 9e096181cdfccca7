"""Watching one site, on a thread of its own.

The daemon holds a request for its status until something changes, so an alert shows at once. The
site's week is fetched each hour, and when its alerts change. `Budget` keeps all that cheap.
"""

import math
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from itertools import islice

import structlog
from msgspec.structs import replace

from emdr20d.centre.budget import BYTES_A_SECOND, Budget
from emdr20d.centre.overview import Known, Week, letters
from emdr20d.client.link import Link, LinkError, wait_for
from emdr20d.client.past import history_pages, report_pages
from emdr20d.client.remotes import Remote
from emdr20d.client.status import await_change
from emdr20d.errors import Error
from emdr20d.events.past import FIRST_RELEASE
from emdr20d.events.status import Status
from emdr20d.events.tally import HOUR
from emdr20d.host.clock import Clock
from emdr20d.text import printable

log = structlog.get_logger()

HOLD_SECONDS = 180.0  # a site that has no news answers after so long
_PATIENCE_SECONDS = 10.0
# These are what an exchange costs beside its reply: the request, CURVE, and the headers of TCP.
_EXCHANGE_BYTES = 450
_HANDSHAKE_BYTES = 1500
_LEAST_PAUSE_SECONDS = 0.2
_WEEK_HOURS = 7 * 24
_ENTRIES_KEPT = 200
_LONGEST_TEXT = 500
_MOST_PAGES = 4


class Watcher:
    def __init__(
        self,
        name: str,
        remote: Remote,
        known: Known,
        after_seconds: float,
        save: Callable[[Known], None],
        wake_loop: Callable[[], None],
    ) -> None:
        """`after_seconds` is the time within which a silent site must be noticed."""
        # This is what is known, and whether this run has tried the site yet. The loop's thread
        # reads the pair, so it is replaced as a whole.
        self.state = known, False
        self._name, self._remote, self._after_seconds = name, remote, after_seconds
        self._save, self._wake_loop = save, wake_loop
        self._clock = Clock()
        self._budget = Budget(longest_pause=after_seconds / 2)
        self._gist: str | None = None  # of the last status, if the daemon gives one
        self._week_due = -math.inf
        self._is_week_partial = False  # the daemon was still reading or counting
        self._retry_seconds = 0.0

    def start(self, stop: int) -> threading.Thread:
        """Start the thread, which ends once the descriptor `stop` is readable."""
        thread = threading.Thread(target=self._run, args=(stop,), name=self._name, daemon=True)
        thread.start()
        return thread

    @property
    def _known(self) -> Known:
        return self.state[0]

    def _run(self, stop: int) -> None:
        link, pause = None, 0.0
        while not wait_for([stop], pause):
            try:
                link = link or Link(*self._remote, min(_PATIENCE_SECONDS, self._after_seconds))
                at_least = self._look(link, stop)
            except Exception as error:  # whatever a site sends, it must go on being watched
                at_least = self._note_failure(error)
                if link is not None:
                    link.drop()
            pause = self._budget.pause(at_least, self._clock.monotonic())
        if link is not None:
            link.close()
        self._save(self._known)

    def _look(self, link: Link, stop: int) -> float:
        """Ask for the status, and for the week if it is due. Give the least pause after that."""
        hold, received = min(HOLD_SECONDS, self._after_seconds / 3), link.bytes_received
        if self._is_week_partial:
            hold = min(hold, _PATIENCE_SECONDS)
        if (answer := await_change(link, self._gist, hold, stop)) is None:
            return 0.0
        before, (status, self._gist) = self._known, answer
        self._retry_seconds = 0.0
        self._publish(Known(status, self._clock.time(), week=before.week))
        if before.fault is not None:
            log.info("site answers again", site=self._name)
        is_due = self._is_week_partial or self._clock.monotonic() >= self._week_due
        if is_due or before.fault or _history_key(before.status) != _history_key(status):
            self._publish(replace(self._known, week=self._fetch_week(link, status)))
            self._save(self._known)
        link.pace.went_well()
        size = link.bytes_received - received + _EXCHANGE_BYTES
        self._budget.spend(size, self._clock.monotonic())
        # An older daemon does not wait for news, so the waiting is done here.
        return (
            _LEAST_PAUSE_SECONDS
            if self._gist
            else min(max(hold, size / BYTES_A_SECOND), 2 * HOLD_SECONDS)
        )

    def _fetch_week(self, link: Link, status: Status) -> Week:
        time, self._week_due = self._clock.time(), self._clock.monotonic() + HOUR
        self._is_week_partial = False
        if self._gist is None:
            words = f"this needs release {FIRST_RELEASE}, and the site runs {status.version}"
            return Week(time, fault=_clipped(words))
        end = datetime.fromtimestamp((time // HOUR + 1) * HOUR, UTC)
        start = end - timedelta(hours=_WEEK_HOURS)
        self._budget.spend(2 * _EXCHANGE_BYTES, self._clock.monotonic())
        try:
            report = next(report_pages(link, start, end, "hour"))
            history = list(islice(history_pages(link, start, end), _MOST_PAGES))
        except LinkError:
            self._week_due = -math.inf
            raise
        except Error as error:  # for example, the site's journal is failing
            return replace(self._known.week or Week(time), fault=_clipped(str(error)))
        self._is_week_partial = bool(report.backlog_files) or any(
            page.is_counting for page in (report, *history)
        )
        entries = [entry for page in history for entry in page.entries]
        # What still lasts is kept, however old it is.
        entries.sort(key=lambda entry: (entry.end is None, entry.start))
        kept = sorted(entries[-_ENTRIES_KEPT:], key=lambda entry: entry.start)
        hours = letters(report.rows[:_WEEK_HOURS])
        return Week(
            time,
            int(start.timestamp()),
            # Records that the daemon has yet to read or count look like a gap.
            hours.replace("g", "?") if self._is_week_partial else hours,
            [
                replace(
                    e, kind=_clipped(e.kind), name=_clipped(e.name), message=_clipped(e.message)
                )
                for e in kept
            ],
            len(entries) - len(kept),
        )

    def _note_failure(self, error: Exception) -> float:
        """Note that the site has not answered, and give the least pause before the next try."""
        before, self._gist = self._known, None
        fault = _clipped(
            str(error) if isinstance(error, Error) else f"its reply is odd ({error!r})"
        )
        since = before.failing_since or self._clock.time()
        self._publish(replace(before, fault=fault, failing_since=since))
        if before.fault is None:
            log.warning("site does not answer", site=self._name, reason=fault)
            self._save(self._known)
        self._budget.spend(_HANDSHAKE_BYTES, self._clock.monotonic())
        self._retry_seconds = min(max(2 * self._retry_seconds, 1.0), HOLD_SECONDS)
        return self._retry_seconds

    def _publish(self, known: Known) -> None:
        self.state = known, True
        self._wake_loop()


def _history_key(status: Status | None) -> object:
    """Give the parts of a status whose change adds an entry to the site's history."""
    return status and (status.active_alerts, status.silenced, status.stream, status.version)


def _clipped(text: str) -> str:
    return printable(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}...")
