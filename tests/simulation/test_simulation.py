"""Fixed seeds and stories. `make simulation` tries fresh seeds."""

import os
import subprocess
import sys

import pytest

from tests.simulation import history
from tests.simulation.moves import MOVES
from tests.simulation.mutants import PROJECT, path_of
from tests.simulation.planted import BUGS
from tests.simulation.stories import STORIES

QUICK_SEEDS, SEEDS = range(6), range(48)


@pytest.mark.parametrize("story", STORIES.values(), ids=STORIES)
def test_a_story_breaks_no_rule(story):
    outcome = history.run(story)
    assert outcome.broken is None, "\n".join(outcome.story[-30:])


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[] if n in QUICK_SEEDS else pytest.mark.slow) for n in SEEDS]
)
def test_a_seed_breaks_no_rule(seed):
    broken = history.run(history.draw(seed)).broken
    assert broken is None, f"see: python -m tests.simulation --seed {seed}"


def test_the_seeds_make_every_move():
    made = {move.name for seed in SEEDS for move in history.draw(seed).moves}
    assert MOVES.keys() - made == set()


def test_a_history_can_be_pasted_as_a_story():
    drawn = history.draw(1)
    assert repr(eval(repr(drawn), vars(history))) == repr(drawn)


@pytest.mark.slow
def test_a_seed_repeats_exactly_whatever_the_hash_seed():
    command = [sys.executable, "-m", "tests.simulation", "--seed", "3"]
    digests = [
        subprocess.check_output(command, cwd=PROJECT, env=os.environ | {"PYTHONHASHSEED": number})
        for number in "12"
    ]
    assert digests[0] == digests[1]


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.what)
def test_each_bug_can_still_be_planted(bug):
    source = (PROJECT / path_of(bug.file)).read_text()
    assert compile(bug.planted_in(source), bug.file, "exec") != compile(source, bug.file, "exec")
