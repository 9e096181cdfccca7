"""Proof that the simulation can fail: one-line bugs, each planted in a copy of the daemon."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).parents[2]
MOST_HISTORIES = 100


class Bug(NamedTuple):
    seed: int  # where the search begins. This one caught it when it was planted.
    what: str
    file: str
    right: str
    wrong: str

    def planted_in(self, source):
        assert source.count(self.right) == 1, f"{self.file} has changed; plant this bug anew"
        return source.replace(self.right, self.wrong)


BUGS = [
    Bug(1, "Digests are not looked up", "pipeline.py", " - self.journal.known(digests)", ""),
    Bug(
        3,
        "A file that was shut is not tried again",
        "ingest/folder.py",
        "elif is_shut(row.fault) or row.zeros_from",
        "elif row.zeros_from",
    ),
    Bug(
        27, "A hole is never read again", "ingest/tail.py", "self.credit is None or not", "True or"
    ),
    Bug(36, "Rubbish is never read again", "ingest/tail.py", ", holes=(Hole(0, end),))", ")"),
    Bug(
        172,
        "A late record counts as a present one",
        "radar_clock.py",
        "return Kind.LATE, made",
        "return Kind.PRESENT, now",
    ),
    Bug(23, "A start counts as a record", "radar_clock.py", "at: float | None = None", "at = now"),
    Bug(37, "A hung folder is not noticed", "pipeline.py", "SECONDS = 20.0", "SECONDS = 1e9"),
    Bug(
        167,
        "Pings go on although no one was told",
        "notify/notifier.py",
        "if critical <= told | self._silenced.keys():",
        "if True:",
    ),
    Bug(
        143,
        "No reminder is sent",
        "notify/outbox.py",
        'reminds = alert.severity == "c',
        'reminds = "" == "c',
    ),
    Bug(
        11,
        "An old record is shown to the checks",
        "radar_clock.py",
        "return Kind.OLD, None",
        "return Kind.LATE, now",
    ),
    Bug(
        23,
        "A clock that booted in the past is believed",
        "restarts.py",
        "if seconds >= least else None",
        "if seconds >= least else 0.0",
    ),
    Bug(
        261,
        "A failed message counts as sent",
        "notify/outbox.py",
        "if fault is not None:",
        "if False:",
    ),
    Bug(
        2,
        "data_unreadable never clears",
        "checks/unreadable.py",
        "self.whole + 1 if",
        "self.whole if",
    ),
    Bug(7, "No wind is revised", "winds.py", "or (has_wind and not told)", "or has_wind"),
    Bug(22, "Marked hours are not saved", "winds.py", "encode(marks)", "encode({})"),
    Bug(
        7,
        "A folder that is gone is not looked for while an event waits",
        "ingest/folder.py",
        "(self._root.fault or not self._to_look)",
        "not self._to_look",
    ),
    Bug(
        272,
        "A hole is read again at each append",
        "ingest/tail.py",
        "STILL if cost <= self.credit else ABANDONED",
        "STILL",
    ),
]


def first_failure(bug):
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(PROJECT / "emdr20d", Path(copy, "emdr20d"))
        Path(copy, "tests").symlink_to(PROJECT / "tests")
        file = Path(copy, "emdr20d", "daemon", bug.file)
        file.write_text(bug.planted_in(file.read_text()))
        options = "--seed", str(bug.seed), "--histories", str(MOST_HISTORIES), "--until-broken"
        command = [sys.executable, "-m", "tests.simulation", *options, "--processes", "1"]
        said = subprocess.run(command, cwd=copy, stdout=subprocess.PIPE, text=True).stdout
    return said.partition("\n")[0] if said.startswith("Seed") else None


if __name__ == "__main__":
    escaped = 0
    for each in BUGS:
        failure = first_failure(each)
        escaped += failure is None
        print(f"{each.what}. {failure or 'NO RULE CAUGHT IT'}", flush=True)
    sys.exit(escaped > 0)
