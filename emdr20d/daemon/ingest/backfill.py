"""Which files are too old to publish. No I/O; time is an argument.

The limit is `backfill_hours` before the daemon's very first start. But the PC's clock may have been
wrong then, and a copy may have given a file any date. So a file is left unread only if there is no
sign at all that the file is new.
"""

from typing import NamedTuple

_SAME_WRITE_SECONDS = 2.0
_LEAST_SPAN_SECONDS = 600  # around the present, when the clock has gone back


class FileDates(NamedTuple):
    modified: float  # the mtime, which a copy can set to any date
    status_changed: float  # the ctime, which no copy can set

    @property
    def is_written_in_place(self) -> bool:
        """Say whether the mtime comes from a write on this disk, and was not set by a copy."""
        return abs(self.status_changed - self.modified) < _SAME_WRITE_SECONDS


class Backfill:
    def __init__(self, hours: float, first_start: float, archive_ends: float | None) -> None:
        self._span_seconds = hours * 3600
        self._first_start = first_start
        # The archive is what the first survey to find any file left unread. This is the mtime of
        # the archive's newest file, or None until that survey has ended.
        self.archive_ends = archive_ends
        self._newest_left = 0.0

    def is_wanted(self, dates: FileDates, has_appeared: bool, time: float) -> bool:
        """Say whether a file's dates are recent, or show a write after the archive's end.

        A file has appeared if it was made after the folder had been surveyed.
        """
        is_new = has_appeared if self.archive_ends is None else dates.modified > self.archive_ends
        return (is_new and dates.is_written_in_place) or self.is_recent(dates.modified, time)

    def may_be_misdated(self, dates: FileDates, time: float) -> bool:
        """Say whether a file was lately copied here, so that only its records can tell its age."""
        return self.is_recent(dates.status_changed, time) and not dates.is_written_in_place

    def is_recent(self, date: float, time: float) -> bool:
        """Say whether a date is within the limit, or near a present before the first start."""
        if date >= self._first_start - self._span_seconds:
            return True
        clock_went_back = time < self._first_start
        return clock_went_back and abs(time - date) <= max(self._span_seconds, _LEAST_SPAN_SECONDS)

    def note_left(self, dates: FileDates) -> None:
        """Take note of a file that is left unread as too old."""
        self._newest_left = max(self._newest_left, dates.modified)

    def end_survey(self) -> None:
        """Fix the end of the archive, unless an earlier survey has done so."""
        if self.archive_ends is None:
            self.archive_ends = self._newest_left
