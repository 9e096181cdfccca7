"""Which files are too old to publish. No I/O; time is an argument.

The limit is `backfill_hours` before the very first start. But the clock may have been wrong then,
and a copy may have given a file any date. So a file is left only if nothing speaks for it.
"""

from typing import NamedTuple

_SAME_WRITE_SECONDS = 2.0


class FileDates(NamedTuple):
    modified: float
    status_changed: float  # which no copy can set

    @property
    def written_in_place(self) -> bool:
        return abs(self.status_changed - self.modified) < _SAME_WRITE_SECONDS


class Backfill:
    def __init__(self, hours: float, first_start: float, archive_ends: float | None) -> None:
        self._span = hours * 3600
        self._first_start = first_start
        # The date of the newest file that was left by the first survey that found any file.
        self.archive_ends = archive_ends
        self._newest_left = 0.0

    def is_wanted(self, dates: FileDates, appeared: bool, time: float) -> bool:
        """`appeared`: it was made after the folder had been surveyed."""
        is_new = appeared if self.archive_ends is None else dates.modified > self.archive_ends
        return (is_new and dates.written_in_place) or self.is_recent(dates.modified, time)

    def may_be_misdated(self, dates: FileDates, time: float) -> bool:
        """Whether it was lately copied here with an old date, so that its records must be asked."""
        return self.is_recent(dates.status_changed, time) and not dates.written_in_place

    def is_recent(self, date: float, time: float) -> bool:
        clock_went_back = time < self._first_start
        return date >= self._first_start - self._span or (
            clock_went_back and abs(time - date) <= max(self._span, 600)
        )

    def leave(self, dates: FileDates) -> None:
        self._newest_left = max(self._newest_left, dates.modified)

    def end_survey(self) -> None:
        if self.archive_ends is None:
            self.archive_ends = self._newest_left
