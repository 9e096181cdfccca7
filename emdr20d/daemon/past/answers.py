"""Reading the past: a page of the report, or of the history.

The rule: a page takes a few milliseconds, so the loop can make one between two meteors. The newest
events, which the chronicle has yet to commit, are counted for each page.
"""

import math
from collections.abc import Iterator
from itertools import islice

from msgspec.structs import replace

from emdr20d.daemon.journal.reader import Frames, Reader
from emdr20d.daemon.past import counting
from emdr20d.daemon.past.chronicle import EVENTS_THAT_MAY_WAIT, not_known
from emdr20d.daemon.past.tables import Tables
from emdr20d.events import tally
from emdr20d.events.past import Entry, HistoryPage, ReportPage
from emdr20d.events.tally import DAY, Bin, Gap, Tally
from emdr20d.text import duration

_DAYS_A_PAGE = 128
_ROWS_A_PAGE = 31 * 24
_ENTRIES_A_PAGE = 1000
_MOST_UNCOMMITTED = 2 * EVENTS_THAT_MAY_WAIT


class Past:
    """What one journal says of the past, at one moment by the PC's clock."""

    def __init__(self, journal: Reader, gap_seconds: float, time: float) -> None:
        self._journal, self._gap_seconds, self._time = journal, gap_seconds, time
        self._tables = Tables(journal.database)
        self._bookmark = self._tables.bookmark()

    def report(self, start: float, end: float, by: Bin) -> ReportPage:
        """Give the rows of the whole bins that cover a period, or the first page of them."""
        edges = list(islice(tally.edges(start, end, by), _ROWS_A_PAGE + 1))
        edges = [edge for edge in edges if edge <= edges[0] + _DAYS_A_PAGE * DAY]
        counts, is_counting = self._tally(edges[0], edges[-1])
        return ReportPage(
            rows=list(counts.rows(edges, self._time)),
            unknown=[span for span in counts.unknown if span[0] < edges[-1] and edges[0] < span[1]],
            time=self._time,
            more_from=edges[-1] if edges[-1] < end else None,
            is_counting=is_counting,
        )

    def history(self, start: float, end: float, is_first_page: bool = True) -> HistoryPage:
        """Give the entries that overlap a period. A later page has only those that begin in it."""
        stop = min(end, self._tables.end_of_page(start, _DAYS_A_PAGE))
        entries = self._tables.begun_within(start, stop, _ENTRIES_A_PAGE + 1)
        if len(entries) > _ENTRIES_A_PAGE and entries[-1].start > start:
            stop = entries[-1].start
            entries = [entry for entry in entries if entry.start < stop]
        counts, is_counting = self._tally(start, stop)
        for gap in counts.gaps(self._time):
            began_before = is_first_page and gap.start < start < (gap.end or math.inf)
            if began_before or start <= gap.start < stop:
                entries.append(_entry_of(gap))
        if is_first_page:
            entries += self._tables.begun_before(start)
            if (since := self._bookmark.unknown_since) is not None and since < end:
                entries.append(not_known(since, None))
        if stop == end and self._time < end and (start <= self._time or not is_first_page):
            # A wrong clock may have dated an alert that stands now after the period.
            entries += [entry for entry in self._tables.lasting() if entry.start >= end]
        return HistoryPage(
            entries=sorted(map(self._as_of_now, entries), key=lambda entry: entry.start),
            time=self._time,
            more_from=stop if stop < end else None,
            is_counting=is_counting,
        )

    def whole_report(self, start: float, end: float, by: Bin) -> Iterator[ReportPage]:
        """Give every page. This is for a thread other than the loop's."""
        yield (page := self.report(start, end, by))
        while page.more_from is not None:
            yield (page := self.report(page.more_from, end, by))

    def whole_history(self, start: float, end: float) -> Iterator[HistoryPage]:
        """Give every page. This is for a thread other than the loop's."""
        yield (page := self.history(start, end))
        while page.more_from is not None:
            yield (page := self.history(page.more_from, end, is_first_page=False))

    def _tally(self, start: float, end: float) -> tuple[Tally, bool]:
        """Give the counts around a period, and whether events are missing from them."""
        counts = Tally(self._gap_seconds, self._tables.day)
        counts.days = self._tables.days_around(start, end)
        counts.unknown = self._bookmark.unknown
        if (since := self._bookmark.unknown_since) is not None:
            counts.unknown = [*counts.unknown, (since, self._time)]
        through, (first, last) = self._bookmark.through, self._journal.seqs_kept()
        if through + 1 < first or last - through > _MOST_UNCOMMITTED:
            return counts, True
        events: Frames = []
        while through < last:
            more, through = self._journal.events(through, (b"",), _MOST_UNCOMMITTED)
            events += more
        counting.count(events, counts)
        # An alert or a notice is in the history only once the chronicle has committed it.
        return counts, any(topic.startswith((b"alert.", b"notice.")) for topic, _ in events)

    def _as_of_now(self, entry: Entry) -> Entry:
        """Give a silence that still lasts no end. It is stored with the end that is planned."""
        lasts = entry.kind == "silence" and entry.end is not None and entry.end > self._time
        return replace(entry, end=None) if lasts else entry


def _entry_of(gap: Gap) -> Entry:
    if gap.end is None:
        return Entry("no_data", "no_data", gap.start, None, "no record has been made since then")
    message = f"no record was made for {duration(gap.end - gap.start)}"
    return Entry("no_data", "no_data", gap.start, gap.end, message)
