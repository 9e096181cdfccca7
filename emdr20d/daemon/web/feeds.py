"""The answers that the status page needs from the journal, and their cache.

The rule: an answer is made at most once in two seconds, however many browsers ask and however many
meteors come. An answer is made sooner only if an alert is raised or cleared, the period moves on,
or the journal is replaced.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from emdr20d.daemon.health import Snapshot
from emdr20d.daemon.journal.database import JournalError
from emdr20d.daemon.journal.reader import Reader, read_only
from emdr20d.daemon.past.answers import Past
from emdr20d.daemon.web import charts, past, periods
from emdr20d.daemon.web.periods import Period
from emdr20d.daemon.web.winds import Winds
from emdr20d.events import report_csv

FRESH_SECONDS = 2.0
# These are the periods that each feed offers. The first in each list is that feed's default.
PERIODS = {
    "charts": periods.CHOICES[:1],
    "counts": periods.CHOICES,
    "history": periods.CHOICES,
    "winds": periods.CHOICES,
    "calendar": ("365d",),
}


class Feeds:
    def __init__(self) -> None:
        self._locks = {name: threading.Lock() for name in PERIODS}
        self._made: dict[tuple[str, str], tuple[object, float, bytes]] = {}
        self._winds = Winds()

    def render(self, name: str, period_name: str, snapshot: Snapshot, now: float) -> bytes:
        """Give a feed as JSON, or raise JournalError. `now` is on the monotonic clock."""
        period = periods.period_at(period_name, snapshot.time)
        state = snapshot.ingest.stream, period, list(snapshot.active)
        with self._locks[name]:
            made_for, made_at, body = self._made.get((name, period_name), (None, now, b""))
            if made_for != state or now - made_at >= FRESH_SECONDS:
                body = msgspec.json.encode(self._gather(name, period, snapshot))
                self._made[name, period_name] = state, now, body
            return body

    def _gather(self, name: str, period: Period, snapshot: Snapshot) -> past.Answer:
        limits = snapshot.config.winds
        with _journal(snapshot) as journal:
            match name:
                case "counts":
                    return past.counts(_past(journal, snapshot), period, snapshot.time)
                case "history":
                    standing = snapshot.unjournalled_alerts | snapshot.notifications.active
                    return past.history(_past(journal, snapshot), period, standing)
                case "calendar":
                    return past.calendar(_past(journal, snapshot), period)
                case "winds" if limits.enabled:
                    return self._winds.answer(journal, snapshot.ingest.stream, period, limits)
                case "winds":
                    return {"is_off": True}
            return charts.latest(journal)


def report(period_name: str, snapshot: Snapshot) -> bytes | None:
    """Give the report as CSV, or None while its counts are not complete."""
    period = periods.period_at(period_name, snapshot.time)
    with _journal(snapshot) as journal:
        pages = list(_past(journal, snapshot).whole_report(*period))
    if any(page.is_counting for page in pages):
        return None
    return b"".join(report_csv.lines(past.rows_of(pages)))


@contextmanager
def _journal(snapshot: Snapshot) -> Iterator[Reader]:
    if snapshot.ingest.journal_path is None:
        raise JournalError("it is not open")
    with read_only(snapshot.ingest.journal_path) as journal:
        yield journal


def _past(journal: Reader, snapshot: Snapshot) -> Past:
    return Past(journal, snapshot.config.alerts.data_stalled.after_seconds, snapshot.time)
