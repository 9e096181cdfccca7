"""Fixed seeds. `make simulation` tries fresh ones."""

import os
import subprocess
import sys
from collections import Counter
from functools import cache

import pytest

from tests.simulation import history
from tests.simulation.moves import MOVES
from tests.simulation.planted import BUGS, PROJECT
from tests.simulation.rules import RULES

pytestmark = pytest.mark.xdist_group("simulation")

# Beyond the first few, those in which release 1.1.0 believed a copy, a dead radar or a backlog,
# and those that have found a fault since.
SEEDS = *range(12), 46, 357, 2453, 156, 500_071, 500_090, 500_124, 600_042, 600_251, 406_893_964
SEEDS += 611_000_104, 612_000_229, 613_000_042, 613_000_219
SEEDS += 614_000_037, 615_000_067, 617_000_166, 618_000_609, 620_000_001, 620_000_092
SEEDS += 621_000_122, 622_000_009, 622_000_144, 623_000_029, 624_000_445
SEEDS += (627_000_457,)
outcome_of = cache(history.run)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_rule_is_broken(seed):
    assert outcome_of(seed).broken is None, f"see: python -m tests.simulation --seed {seed}"


def test_these_seeds_exercise_every_move_and_every_rule():
    exercised = sum((outcome_of(seed).exercised for seed in SEEDS), Counter())
    assert [name for name in (*MOVES, *RULES) if not exercised[name]] == []


def test_a_seed_repeats_exactly_whatever_the_hash_seed():
    command = [sys.executable, "-m", "tests.simulation", "--seed", "1"]
    for hash_seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        said = subprocess.check_output(command, cwd=PROJECT, env=environment, text=True)
        assert said.split()[-1] == outcome_of(1).digest


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.what)
def test_each_bug_can_still_be_planted(bug):
    source = (PROJECT / "emdr20d" / "daemon" / bug.file).read_text()
    assert compile(bug.planted_in(source), bug.file, "exec") != compile(source, bug.file, "exec")
