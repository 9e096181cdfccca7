"""Proof that the simulation can fail: one-line bugs, each planted in a copy of the daemon.

Each is tried on the seeds from 0 on, so the seed that catches it says how soon it is caught.
"""

import subprocess
import sys
from typing import NamedTuple

from tests.simulation.mutants import PROJECT, path_of, project_with

MOST_HISTORIES = 100


class Bug(NamedTuple):
    what: str
    file: str
    right: str
    wrong: str

    def planted_in(self, source):
        assert source.count(self.right) == 1, f"{self.file} has changed; plant this bug anew"
        return source.replace(self.right, self.wrong)


BUGS = [
    Bug("It never pings", "notify/notifier.py", "courier.start(ping.send)", "pass"),
    Bug(
        "Health is ok with GPS unlocked",
        "health.py",
        '        if any(ALERTS[name].severity == "critical"',
        '        if "gps_unlocked" in self.active:\n            return "ok"\n'
        '        if any(ALERTS[name].severity == "critical"',
    ),
    Bug("Silences are ignored", "notify/notifier.py", "self._silences.at(time)", "{}"),
    Bug(
        "Reminders come every five minutes",
        "notify/notifier.py",
        "self._settings.remind_hours * 3600",
        "300",
    ),
    Bug(
        "No warning is ever raised",
        "checks/suite.py",
        "        return bool(getattr(",
        '        return ALERTS[name].severity == "critical" and bool(getattr(',
    ),
    Bug(
        'Every alert begins "All is well"',
        "events/alerts.py",
        "printable(change.message)",
        '"All is well: " + change.message',
    ),
    Bug("Digests are not looked up", "pipeline.py", " - self.journal.known(digests)", ""),
    Bug("A hole is never read again", "ingest/tail.py", "SECONDS = 300.0", "SECONDS = 1e9"),
    Bug("A hole is read at each append", "ingest/tail.py", "SECONDS = 300.0", "SECONDS = 0.0"),
    Bug("A hung folder is not noticed", "ingest/progress.py", "SECONDS = 20.0", "SECONDS = 1e9"),
    Bug(
        "A clock that booted in the past is believed",
        "restarts.py",
        "if seconds >= least else None",
        "if seconds >= least else 0.0",
    ),
    Bug("No wind is revised", "winds.py", "or (has_wind and not told)", "or has_wind"),
    Bug("Marked hours are not saved", "winds.py", "encode(marks)", "encode({})"),
]


def first_failure(bug):
    file = path_of(bug.file)
    with project_with(file, bug.planted_in((PROJECT / file).read_text())) as copy:
        options = "--seed", "0", "--histories", str(MOST_HISTORIES), "--until-broken"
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
