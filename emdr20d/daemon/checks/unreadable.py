"""data_unreadable: the radar is writing, and its meteors are not coming out whole.

Either of two signs raises it:

- Three of the last 20 acquisitions that announced meteors have lost them, or had them guessed.
- Files that may be the radar's are written, and give no acquisition at all.

It clears after three whole acquisitions in a row, if no such file is still being written in vain.
"""

from msgspec import field

from emdr20d.daemon.checks.check import Check, Facts, Outcome
from emdr20d.daemon.ingest.reports import BadWrite
from emdr20d.events.alerts import Transition
from emdr20d.text import plural

ACQUISITIONS = 3
BAD_WRITES = 3
GRACE_SECONDS = 5.0  # a new file may get its permissions a moment after its first bytes
_WINDOW = 20


class DataUnreadable(Check):
    severity = "critical"
    judges_records = True
    advice = (
        "Look at the file's permissions, and at what `emdr20d inspect` says of it. "
        "If its layout is unknown, send that report to whoever supplied emdr20d."
    )

    # This has the number of meteors of each recent acquisition, from the first loss on. The number
    # is negative if the meteors were lost or their layout was guessed.
    recent: list[int] = field(default_factory=list)
    whole: int = 0  # acquisitions in a row with no fault, since the alert was raised

    @property
    def is_losing(self) -> bool:
        return bool(self.recent) and self.recent[-1] < 0

    def on_outcome(self, active: bool, facts: Facts, outcome: Outcome) -> Transition | None:
        count, fault = outcome.acquisition.meteors, outcome.fault
        self.whole = self.whole + 1 if active and not fault else 0
        if count and (fault or self.recent):
            # An acquisition with no meteors is left out, since it says nothing of their layout.
            self.recent = [*self.recent, -count if fault else count][-_WINDOW:]
        if active:
            return self._end(facts)
        losses = [-each for each in self.recent if each < 0]
        if fault is None or len(losses) < ACQUISITIONS:
            return None
        lost, announced = sum(losses), sum(map(abs, self.recent))
        found = f"{lost:,} of the last {plural(announced, 'meteor')} were lost or guessed ({fault})"
        return _raised(facts, outcome.acquisition.file, found, announced=announced, lost=lost)

    def on_look(self, active: bool, facts: Facts) -> Transition | None:
        if active:
            return self._end(facts)
        write = _write_to_blame(facts)
        return write and _raised(facts, write.path, write.fault.message)

    def _end(self, facts: Facts) -> Transition | None:
        has_lost_lately = any(each < 0 for each in self.recent[-ACQUISITIONS:])
        if has_lost_lately or self.whole < ACQUISITIONS or _of_radar_files(facts.folder.bad_writes):
            return None
        self.recent, self.whole = [], 0
        return Transition("meteors are coming out whole again")


def _write_to_blame(facts: Facts) -> BadWrite | None:
    """Give a bad write that is most likely the radar's, if there is one."""
    clock, looked_at = facts.clock, facts.folder.complete_at
    if looked_at is None or not facts.folder.bad_writes:
        return None
    writes = [each for each in facts.folder.bad_writes if looked_at - each.at >= GRACE_SECONDS]
    for write in writes:
        is_in_use = clock.newest is not None and write.path == clock.newest.file
        if is_in_use and write.is_shut:
            return write
    # A file that is not a MET file may be a stray log. So writes to such a file count only if the
    # radar has been silent for long, or has never given a record.
    if looked_at - clock.silent_since >= facts.config.alerts.data_stalled.after_seconds:
        return writes[-1] if writes else None
    if clock.newest is not None:
        writes = _of_radar_files(writes)
    return writes[-1] if len(writes) >= BAD_WRITES else None


def _of_radar_files(writes: list[BadWrite]) -> list[BadWrite]:
    return [each for each in writes if not each.is_foreign]


def _raised(facts: Facts, file: str, found: str, **details: int) -> Transition:
    path = f"{facts.config.watch.directory}/{file}"
    if file.endswith("/"):
        return Transition(f"in the folder {file}: {found}", {"file": file})
    return Transition(
        f"in the file {file}: {found}; run: emdr20d inspect {path}", {"file": file, **details}
    )
