"""The past, as a daemon gives it: the entries of its history, and the rows of its report."""

from collections.abc import Iterable

from msgspec import Struct

from emdr20d.events.tally import Row, Span

FIRST_RELEASE = "1.3.0"  # the first release that keeps a history and a report


class Entry(Struct, frozen=True):
    """One thing that happened. Its times are Unix times."""

    kind: str  # alert, no_data, restart, settings, silence, notice or message
    name: str
    start: float
    end: float | None  # None while it lasts
    message: str
    count: int = 1  # how many similar happenings the entry stands for


class Silence(Struct, frozen=True):
    """The names that one `emdr20d silence` command still covers."""

    name: str  # "all", or the names with commas between them
    start: float
    end: float
    message: str

    def is_among(self, others: "list[Silence]") -> bool:
        """Say whether one of `others` has the same name, start and end as this silence.

        The message is not compared, since an earlier release may have dropped it.
        """
        return any((s.name, s.start, s.end) == (self.name, self.start, self.end) for s in others)


class Page(Struct, kw_only=True):
    """One part of an answer. It is small enough that making it delays no meteor."""

    time: float  # by the daemon's clock
    more_from: float | None = None  # where the next page begins, if there is one
    is_counting: bool = False  # the journal has events that the answer does not cover yet
    # These count the files that the daemon has not read. The period that their records cover looks
    # like a gap.
    backlog_files: int = 0
    files_unreadable: int = 0


class HistoryPage(Page):
    entries: list[Entry]  # oldest first


class ReportPage(Page):
    rows: list[Row]
    unknown: list[Span] = []  # times within the period whose records were never counted


def total(rows: Iterable[Row]) -> Row:
    """Add rows up into one row, whose `start` is 0."""
    whole = Row(0, 0, 0, 0, 0, 0, {})
    for row in rows:
        whole.known_seconds += row.known_seconds
        whole.observed_seconds += row.observed_seconds
        whole.acquisitions += row.acquisitions
        whole.locked += row.locked
        whole.good_meteors += row.good_meteors
        for code, count in row.by_code.items():
            whole.by_code[code] = whole.by_code.get(code, 0) + count
    return whole
