"""data_unreadable: the radar is writing, and its meteors are not coming out whole.

There are two signs. Acquisitions announce meteors that are then lost or guessed; or files are
written, and give no acquisition at all.
"""

from typing import NamedTuple

from msgspec import Struct

from emdr20d.daemon.checks.transition import Transition
from emdr20d.text import plural

ACQUISITIONS = 3  # with losses, to raise the alert; and without, to clear it
GRACE_SECONDS = 5.0
_WINDOW = 10
_FILES_KEPT = 100


class Announced(Struct, frozen=True):
    id: str
    meteors: int
    file: str
    time: float


class Losses(Struct):
    awaited: Announced | None = None  # the live acquisition whose meteors have yet to come
    # The meteors of the latest acquisitions, from the first with a loss on. Negative if lost.
    recent: list[int] = []

    def update(self, active: bool, fault: str | None, directory: str) -> Transition | None:
        """Settle the awaited acquisition. `fault` is why its meteors did not come out whole."""
        awaited, self.awaited = self.awaited, None
        if awaited is None:
            return None
        if awaited.meteors and (fault or self.recent):
            self.recent = [*self.recent, -awaited.meteors if fault else awaited.meteors][-_WINDOW:]
        if min(self.recent[-ACQUISITIONS:], default=1) > 0:
            self.recent = []
            return Transition("meteors are coming out whole again") if active else None
        lossy = [place for place, count in enumerate(self.recent) if count < 0]
        if active or fault is None or len(lossy) < ACQUISITIONS:
            return None
        span = self.recent[lossy[-ACQUISITIONS] :]
        lost, announced = -sum(count for count in span if count < 0), sum(map(abs, span))
        if 2 * lost <= announced:
            return None
        found = f"{lost:,} of the last {plural(announced, 'meteor')} were lost or guessed ({fault})"
        return _raised(directory, awaited.file, found, announced=announced, lost=lost)


class FileFault(NamedTuple):
    """Why a read of a file gave no records."""

    message: str
    whole_file: bool  # it cannot be opened, or is no MET file


class BadFiles:
    """The files that have been written to no avail since the last live record."""

    def __init__(self, time: float) -> None:
        self._files: dict[str, tuple[float, FileFault]] = {}  # with their times of modification
        self._writes = 0
        self._first_at = time
        self._good_modified = 0.0

    def good_write(self, modified: float) -> None:
        self._files, self._writes, self._good_modified = {}, 0, modified

    def bad_write(
        self, file: str, modified: float, fault: FileFault, is_live_file: bool, time: float
    ) -> None:
        if modified <= self._good_modified and not is_live_file:
            return  # the radar has written since
        if not self._files:
            self._first_at, self._writes = time, 0
        before = self._files.pop(file, None)
        self._writes += before is None or before[0] != modified
        self._files[file] = modified, fault
        if len(self._files) > _FILES_KEPT:
            del self._files[next(iter(self._files))]

    def forget(self, file: str) -> None:
        self._files.pop(file, None)

    def update(
        self, live_file: str | None, overdue: bool, stalled: bool, time: float, directory: str
    ) -> Transition | None:
        """`overdue`: the radar's next record should have come, so this is no stray file."""
        if not self._files or time - self._first_at < GRACE_SECONDS * (not stalled):
            return None
        file = live_file if live_file in self._files else next(reversed(self._files))
        fault = self._files[file][1]
        if fault.whole_file:
            certain = file == live_file or stalled or (overdue and self._writes > 1)
        else:
            certain = overdue and self._writes >= ACQUISITIONS
        return _raised(directory, file, fault.message) if certain else None


def _raised(directory: str, file: str, found: str, **details: int) -> Transition:
    message = f"in the file {file}: {found}; run: emdr20d inspect {directory}/{file}"
    return Transition(message, {"file": file, **details})
