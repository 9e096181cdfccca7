"""The real daemon at a simulated station. docs/architecture.md says how to use and extend it."""

import argparse
import gc
import logging
import multiprocessing
import os
import random
import sys
import time
from collections import Counter

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import structlog

from tests.simulation import history
from tests.simulation.excuses import Excuse
from tests.simulation.moves import MOVES
from tests.simulation.rules import RULES

STORY_LINES = 40


def one(seed, whole):
    drawn = history.draw(seed)
    outcome = history.run(drawn)
    if whole:
        print(drawn, *outcome.story, sep="\n")
    elif outcome.broken:
        print(shortest := history.cut_down(drawn, outcome.broken.rule))
        story = history.run(shortest).story
        if (left_out := len(story) - STORY_LINES) > 0:
            story[STORY_LINES // 2 : -STORY_LINES // 2] = [f"({left_out} more lines)"]
        print(*story, sep="\n")
    print(outcome.digest)
    return bool(outcome.broken)


def many(seeds, processes, until_broken):
    exercised, failures, days, seconds = Counter(), 0, 0.0, 0.0
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        for seed, broken, counts, length, took in pool.imap(_in_brief, seeds):
            exercised, days, seconds = exercised + counts, days + length, seconds + took
            if broken:
                failures += 1
                print(f"Seed {seed}: {broken[:200]}", flush=True)
                if until_broken:
                    return True
    excuses = [each.value for each in Excuse]
    for title, names in ("Moves", MOVES), ("Rules checked", RULES), ("Excuses", excuses):
        print(f"{title}: {', '.join(f'{name} {exercised[name]:,}' for name in names)}")
    print(
        f"Seeds {seeds[0]} to {seeds[-1]}: {failures} broke a rule, in {days:,.0f} days "
        f"at {seconds / days:.1f} s of CPU each"
    )
    return failures > 0


def _in_brief(seed):
    began = time.process_time()
    try:
        outcome = history.run(history.draw(seed))
    except Exception as error:
        return seed, f"raised {error!r}", Counter(), 0.0, 0.0
    took = time.process_time() - began
    return seed, str(outcome.broken or ""), outcome.exercised, outcome.days, took


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.simulation", description=__doc__)
    parser.add_argument("--seed", type=int, help="the first; by default, a fresh one")
    parser.add_argument("--histories", type=int, default=1)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--until-broken", action="store_true", help="end at the first failure")
    parser.add_argument("--story", action="store_true", help="print all that happened")
    options = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    gc.freeze()  # as the daemon does
    gc.set_threshold(20_000)
    first = random.randrange(10**9) if options.seed is None else options.seed
    if options.histories == 1:
        sys.exit(one(first, options.story))
    sys.exit(many(range(first, first + options.histories), options.processes, options.until_broken))
