"""How sure it is that the radar has just written a slice. No I/O; time is an argument."""

import math

from emdr20d.daemon.ingest.settling import STILL
from emdr20d.daemon.ingest.slices import Slice


class Growth:
    def __init__(self) -> None:
        self.rereading = False
        self._reached = 0  # the end of the last record seen, which may be past the offset
        self._grew_at = -math.inf
        self._extends = False

    def label(self, found: Slice, was_complete: bool, appended: bool, now: float) -> None:
        if self.rereading or not found.records or found.records[-1].end == self._reached:
            return
        self._extends |= was_complete and now - self._grew_at >= STILL
        self._grew_at, self._reached = now, found.records[-1].end
        found.appended, found.extends = appended, self._extends
        found.fresh = appended and self._extends

    def end_pass(self, was_complete: bool, now: float) -> None:
        if not was_complete and not self.rereading:
            self._grew_at = now
        self.rereading = False
