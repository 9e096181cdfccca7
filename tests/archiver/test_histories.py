"""After any history, each day equals the radar's files, or the archive has said that it may not.

EMDR20D_ARCHIVE_HISTORIES=100 runs more seeds.
"""

import contextlib
import os
import random
import re
import shutil
import sys
from collections import Counter
from datetime import UTC, datetime
from unittest.mock import patch

import pandas as pd
import pytest
import xarray as xr

import emdr20d
from emdr20d.client.past import PastOf
from tests.archiver.skies import await_meteors, deliver
from tests.support.archives import assert_equals_the_files, days_in, run_archive
from tests.support.process import Process
from tests.support.waiting import PATIENCE, until

SEEDS = range(int(os.environ.get("EMDR20D_ARCHIVE_HISTORIES", "6")))
PIECES = [(day, range(first, first + 8)) for day in range(4) for first in (0, 8, 16)]

# The archive, killed just before its nth commit, or just before or after it replaces a file.
KILLED = """
import os, pathlib, sys
from emdr20d.archiver import fetching, site, state
from emdr20d.cli import main
left = int(sys.argv.pop(1))
def deadly(function):
    def call(*arguments):
        global left
        if (left := left - 1) < 0:
            os.kill(os.getpid(), 9)
        return function(*arguments)
    return call
state.State.commit, state.State.set_file = deadly(state.State.commit), deadly(state.State.set_file)
pathlib.Path.replace = deadly(pathlib.Path.replace)
fetching._COMMIT_SECONDS = site._SETTLE_SECONDS = 0
main()
"""


class History:
    def __init__(self, radar, out, seed):
        self.radar, self.out, self.chance = radar, out, random.Random(seed)
        self.form = self.chance.choice(["parquet", "netcdf"])
        self.waiting = self.chance.sample(PIECES, 9)  # the other three are outages
        if self.chance.random() < 0.5:
            self.waiting.sort(key=lambda piece: (piece[0], piece[1][0]))
        self.count, self.backup, self.rows = 0, None, set()
        self.acquisitions = Counter()
        self.first_days = []  # the archive's first day, after each run since it named a loss
        self.a_file_comes(start=True)

    def a_file_comes(self, start=False):
        if self.waiting:
            frequency_hz = self.chance.choice([33.2e6, 33.2e6, 55e6])
            self.count += deliver(self.radar, *self.waiting.pop(0), frequency_hz=frequency_hz)
        if start:
            self.radar.start()
        await_meteors(self.radar, self.count)

    def a_file_comes_again(self):
        file = self.chance.choice(sorted(self.radar.radar.iterdir()))
        shutil.copyfile(file, self.radar.radar / f"copy-{self.chance.random()}.met")

    def the_journal_is_pruned(self):
        # A real journal is pruned after a month, so the daemon has long since counted it.
        period = datetime(2021, 1, 1, tzinfo=UTC), datetime(2021, 2, 1, tzinfo=UTC)
        past = PastOf(self.radar.replay, None, None)
        until(lambda: not past.report(*period, "month")[0].is_counting)
        self.radar.process.stop()
        self.radar.start(journal={"keep_days": 1e-6})
        until(lambda: not self.radar.events("meteor."))
        self.radar.start(journal={"keep_days": 30})

    def the_journal_is_new(self):
        self.radar.close()
        shutil.rmtree(self.radar.journal.parent)
        self.radar.start()
        await_meteors(self.radar, self.count)

    def the_journal_is_backed_up_or_restored(self):
        if self.backup is None:
            self.radar.process.stop()
            self.backup = shutil.copytree(self.radar.journal.parent, self.radar.folder / "backup")
            self.radar.start()
        else:
            self.radar.restore(self.backup)
            await_meteors(self.radar, self.count)

    def the_archives_state_is_lost(self):
        for file in self.out.glob("davis/.state.sqlite3*"):
            file.unlink()

    def a_run_is_killed(self):
        left = self.chance.randrange(16)
        command = [sys.executable, "-c", KILLED, left, "archive", self.out, "--format", self.form]
        with contextlib.closing(
            Process(self.radar.folder, [*command, "--connect", self.radar.replay])
        ) as job:
            assert job.popen.wait(PATIENCE) in (0, 65, -9)
        self.no_row_is_lost()

    def a_run_finds_the_disk_full(self):
        real, left = os.fsync, iter(range(self.chance.randrange(8)))

        def fsync(file):
            if next(left, None) is None:
                raise OSError(28, "No space left on device")
            real(file)

        with patch("os.fsync", fsync):
            fault = run_archive(self.out, self.radar.replay, self.form).fault
        assert fault is None or "no space left" in fault
        self.no_row_is_lost()

    def a_run(self):
        assert run_archive(self.out, self.radar.replay, self.form).fault is None
        self.no_row_is_lost()

    def no_row_is_lost(self):
        """Every file can be read, no meteor has gone or has come twice, and no hour counts less."""
        read = pd.read_parquet if self.form == "parquet" else xr.load_dataset
        files = self.out.glob("davis/meteors/[!.]*")
        ids = [each for file in files for each in read(file)["id"].values.tolist()]
        assert (len(ids), self.rows - set(ids)) == (len(set(ids)), set())
        self.rows = set(ids)
        hours = map(pd.read_csv, self.out.glob("davis/hours/[!.]*"))
        counts = Counter({row.start: row.acquisitions for day in hours for row in day.itertuples()})
        assert self.acquisitions <= counts
        self.acquisitions = counts
        if (self.out / "davis/missing.txt").exists():
            self.first_days += days_in(self.out / "davis")[:1]


MOVES = [
    *[History.a_file_comes] * 6,
    *[History.a_run, History.a_run_is_killed, History.the_journal_is_backed_up_or_restored] * 2,
    History.a_file_comes_again,
    History.the_journal_is_pruned,
    History.the_journal_is_new,
    History.a_run_finds_the_disk_full,
    History.the_archives_state_is_lost,
]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_day_equals_the_files_or_is_named(radar, out, seed):
    history = History(radar, out, seed)
    for move in history.chance.choices(MOVES, k=14):
        print(move.__name__)
        move(history)
    history.a_run()

    site, truth = out / "davis", emdr20d.read(radar.radar).to_pandas()
    lacking = truth[~truth["id"].isin(history.rows)]["time"].dt.strftime("%Y-%m-%d")
    assert history.rows <= set(truth["id"])
    if lacking.empty:
        assert set(truth["time"].dt.strftime("%Y-%m-%d")) <= set(days_in(site))
        said = (site / "missing.txt").exists()
        # Once events have been lost, an outage beside them is not known to be one.
        assert_equals_the_files(site, radar, kinds=["meteors"] + ["winds", "hours"] * (not said))
        return
    said = (site / "missing.txt").read_text()
    print(said)
    named = set(re.findall(r"(\d{4}-\d\d-\d\d) lacks", said))
    # Days are counted from the archive's first. A loss from before that is named only by its seqs.
    first = re.findall(r"the fetched records begin at (\S+)", said) + history.first_days
    if "before the first run\n" in said:  # that run found no record, and so had no first day
        first = []
    unnamed = set(lacking) - named
    assert all(day < max(first, default="9") and "pruned" in said for day in unnamed)
    if whole := set(days_in(site)) - set(lacking) - named:
        assert_equals_the_files(site, radar, whole, ["meteors"])
