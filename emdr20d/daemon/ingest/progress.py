"""How far the folder's reader has come, as the loop sees it. No I/O; time is an argument."""

import math

from msgspec.structs import replace

from emdr20d.daemon.ingest.reports import FolderState

HUNG_SECONDS = 20.0  # for one step of the reader, which is a few calls


class Progress:
    def __init__(self) -> None:
        self.folder = FolderState(backlog_files=1)  # so that an export waits for the first look
        self.is_first_read = True  # what was waiting at the start is still being read
        self.has_read_all = False  # of that, and of what has waited for a failing journal
        self._behind_at = -math.inf  # when the journal last failed
        self._hung_at = math.inf  # when the reader counts as hung, if it is overdue

    @property
    def is_caught_up(self) -> bool:
        """Whether none of the radar's records is known to wait."""
        return self.has_read_all and self.folder.caught_up

    def fall_behind(self, now: float) -> None:
        """Note that the journal has failed, so that the reports in hand may be old by now."""
        self.has_read_all, self._behind_at = False, now

    def look(self, reader_due: float, now: float) -> None:
        """Take stock after a report, or for want of one. A reader that hangs sends none."""
        if now < reader_due + HUNG_SECONDS:
            self._hung_at = math.inf
        else:
            # After a pause of the whole process the reader is overdue too, so it gets a second.
            self._hung_at = min(self._hung_at, now + 1)
        if now >= self._hung_at:
            fault = "it does not answer"
            self.folder = replace(
                self.folder, fault=fault, idle=True, caught_up=True, complete_at=now
            )
        looked_at = self.folder.complete_at
        if self.folder.caught_up and looked_at is not None and looked_at >= self._behind_at:
            self.is_first_read, self.has_read_all = False, True

    def hang_due(self, reader_due: float, now: float) -> float:
        """Say when `look` must next be called, if no report comes."""
        if self._hung_at == math.inf:
            return reader_due + HUNG_SECONDS
        return self._hung_at if self._hung_at > now else math.inf
