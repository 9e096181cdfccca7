"""One history: drawn from a seed, run, and if it breaks a rule, cut down to what matters."""

import os
import random
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from tests.simulation.moves import MOVES
from tests.simulation.rules import BrokenRuleError, judge_at_the_end
from tests.simulation.station import DAY, HOUR, Station
from tests.simulation.world import World

_MOVES_WITHIN = 6 * HOUR
_SETTLING = 2.5 * HOUR  # for retries, and for a flapping alert to come to rest
_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # where a sync costs nothing


class Move:
    def __init__(self, at, move, /, **arguments):
        self.at, self.name, self.arguments = at, move, arguments

    def __repr__(self):
        arguments = "".join(f", {name}={value!r}" for name, value in self.arguments.items())
        return f"Move({self.at}, {self.name!r}{arguments})"


class History(NamedTuple):
    """Its text can be pasted into stories.py, where no new move changes it."""

    station: Station
    moves: list
    seed: int = 0  # of the radar's echoes


class Outcome(NamedTuple):
    broken: BrokenRuleError | None
    story: list
    digest: str  # of all that was published and sent
    exercised: Counter
    days: float


def draw(seed):
    """A station, and a few kinds of move, each used a few times and often close to another."""
    chance = random.Random(seed)
    station = Station.draw(chance)
    weights = [move.weight for move in MOVES.values()]
    kinds = chance.choices(list(MOVES), weights, k=chance.choice([1, 2, 3, 4, 4, 6, 6, 9, 9, 14]))
    names = [name for name in kinds for _ in range(chance.choice([1, 1, 2, 3]))]
    chance.shuffle(names)
    moves, at = [], 0.0
    for name in names:
        follows = moves and at < _MOVES_WITHIN and chance.random() < 0.6
        gap = chance.expovariate(1 / chance.choice([60, 600, HOUR]))
        at = round(at + gap if follows else chance.uniform(0, _MOVES_WITHIN), 1)
        arguments = {argument: draw(chance) for argument, draw in MOVES[name].draws.items()}
        moves.append(Move(at, name, **arguments))
    return History(station, sorted(moves, key=lambda move: move.at), seed)


def run(history):
    """Until the moves have ended, and all has had time to settle."""
    with tempfile.TemporaryDirectory(dir=_MEMORY, prefix="emdr20d-") as folder:
        world, broken = World(history.station, Path(folder, "state"), history.seed), None
        world.folder.create("")
        world.begin(world.pc.supervise())
        unfinished = list(history.moves)
        for move in unfinished:
            world.begin(_play(world, move, unfinished), move.at)
        with world.pc.state_disk():
            try:
                while unfinished:
                    world.run(world.time + 600)
                world.run(world.time + _SETTLING)
                judge_at_the_end(world)
            except BrokenRuleError as error:
                world.tell(broken := error)
            finally:
                story = list(world.story)
                world.pc.kill()
    days = (world.time - world.began) / DAY
    return Outcome(broken, story, world.ledger.digest, world.exercised, days)


def cut_down(history, rule):
    """The fewest moves that still break the rule, found by leaving out one after another."""
    for move in reversed(history.moves):
        fewer = history._replace(moves=[each for each in history.moves if each is not move])
        if (broken := run(fewer).broken) and broken.rule == rule:
            history = fewer
    return history


def _play(world, move, unfinished):
    world.exercised[move.name] += 1
    yield from MOVES[move.name](world, **move.arguments)
    unfinished.remove(move)
