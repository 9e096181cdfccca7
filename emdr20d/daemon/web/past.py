"""The counts, the history and the calendar, as the status page gets them.

The rule: an answer does not hold the present time, so it stays the same until something happens,
and a browser that has the answer already gets only a 304.
"""

from collections.abc import Iterable
from typing import Any

from msgspec import structs

from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.past.answers import Past
from emdr20d.daemon.web.periods import Period
from emdr20d.events.alerts import Raised
from emdr20d.events.past import Entry, ReportPage
from emdr20d.events.tally import HOUR, Row, Span

Answer = dict[str, Any]


def counts(past: Past, period: Period, time: float) -> Answer:
    """Give a row of counts for each hour or day of the period.

    Even when the rows are days, the answer lists each hour in which GPS was unlocked, for the
    page's timeline.
    """
    pages = hourly_pages = list(past.whole_report(*period))
    if period.by != "hour":
        hourly_pages = list(past.whole_report(period.start, period.end, "hour"))
    hours = rows_of(hourly_pages)
    pruned = sorted({span for page in pages for span in page.unknown})
    first_record = _first_record(hours, pruned, time)
    before = [] if first_record == period.start else [(period.start, first_record)]
    return _frame(period, pages) | {
        "rows": [
            [row.observed_percent, row.gps_locked_percent, row.by_code] for row in rows_of(pages)
        ],
        "unlocked": [
            [hour.start, hour.locked > 0] for hour in hours if hour.locked < hour.acquisitions
        ],
        "unknown": [*before, *pruned],
    }


def calendar(past: Past, period: Period) -> Answer:
    pages = list(past.whole_report(*period))
    days = [[row.observed_percent, row.meteors] for row in rows_of(pages)]
    return _frame(period, pages) | {"rows": days}


def history(past: Past, period: Period, unjournalled: dict[str, Raised]) -> Answer:
    """Give every entry of the period's history, and add the active alerts in `unjournalled`.

    The journal lacks those alerts. For example, a failing journal cannot store the alert about its
    own failure.
    """
    pages = list(past.whole_history(period.start, period.end))
    entries = [entry for page in pages for entry in page.entries]
    for name, raised in unjournalled.items():
        entries.append(Entry("alert", name, raised.since, None, raised.message))
    return {
        "start": period.start,
        "is_counting": any(page.is_counting for page in pages),
        "entries": [structs.asdict(entry) | _severity(entry) for entry in entries],
    }


def rows_of(pages: Iterable[ReportPage]) -> list[Row]:
    return [row for page in pages for row in page.rows]


def _frame(period: Period, pages: list[ReportPage]) -> Answer:
    is_counting = any(page.is_counting for page in pages)
    return {"start": period.start, "step": period.step, "is_counting": is_counting}


def _first_record(hours: list[Row], pruned: list[Span], time: float) -> int | None:
    """Give the time from which these hours are known, or None if no part of them is known."""
    for hour in hours:
        if hour.known_seconds:
            end = min(hour.start + HOUR, time)
            lost = sum(max(min(end, stop) - max(hour.start, start), 0) for start, stop in pruned)
            return round(end - hour.known_seconds - lost)
    return None


def _severity(entry: Entry) -> dict[str, str]:
    """Give the severity of an alert's entry, and nothing for an entry of another kind.

    After a rollback, the history may have an alert that this release does not know. Such an alert
    counts as a warning.
    """
    if entry.kind != "alert":
        return {}
    return {"severity": ALERTS[entry.name].severity if entry.name in ALERTS else "warning"}
