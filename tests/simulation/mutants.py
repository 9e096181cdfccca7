"""Generated mutants of the modules that decide, and the share of them that the tests kill.

A mutant has one small change: a comparison, an operator, a constant or a statement. Each survivor
is either harmless, or shows a test that is missing.
"""

import argparse
import ast
import contextlib
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).parents[2]
# The first failure ends a mutant's run, so the tests that are nearest to its module come first.
NEAREST_TESTS = {
    "radar_clock.py": ["test_radar_clock.py"],
    "health.py": ["test_health.py", "notify/test_beliefs.py"],
    "checks/catalog.py": ["checks/test_heights.py", "checks/test_alerts.py"],
    "events/alerts.py": ["checks/test_alerts.py"],
    "checks/low_rate.py": ["checks/test_shared_time.py", "checks/test_low_rate.py"],
    "checks/unreadable.py": ["test_health.py", "checks/test_alerts.py"],
    "notify/episodes.py": ["notify/test_outbox.py", "notify/test_beliefs.py"],
    "notify/outbox.py": ["notify/test_outbox.py", "notify/test_beliefs.py"],
    "notify/notebook.py": ["notify/test_notebook.py", "notify/test_beliefs.py"],
    "notify/notifier.py": ["notify/test_beliefs.py", "notify/test_away.py"],
}
OTHER_TESTS = {
    "notify": ["notify/test_away.py", "notify/test_notifications.py", "notify/test_silence.py"],
    "": ["test_health.py", "checks/test_alerts.py", "test_radar_clock.py"],
}
_PATIENCE_SECONDS = 900

_SWAPS = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.Is: ast.IsNot,
    ast.IsNot: ast.Is,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
}


class Mutant(NamedTuple):
    file: str
    node: ast.AST
    text: str  # that takes the node's place

    def source(self):
        node, lines = self.node, (PROJECT / self.file).read_bytes().splitlines(keepends=True)
        start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
        end = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
        whole = b"".join(lines)
        return (whole[:start] + self.text.encode() + whole[end:]).decode()

    def __str__(self):
        return f"{self.file}:{self.node.lineno}: {ast.unparse(self.node)[:90]} -> {self.text[:90]}"


def changes_of(node):
    """Give each text that could take the place of this node."""
    match node:
        case ast.Compare(left, [operator, *others], rights):
            yield f"({ast.unparse(ast.Compare(left, [_SWAPS[type(operator)](), *others], rights))})"
        case ast.BoolOp(operator, values):
            yield f"({ast.unparse(ast.BoolOp(_SWAPS[type(operator)](), values))})"
            for index in range(len(values)):
                rest = values[:index] + values[index + 1 :]
                yield f"({ast.unparse(ast.BoolOp(operator, rest))})"
        case ast.BinOp(left, operator, right) if type(operator) in _SWAPS:
            yield f"({ast.unparse(ast.BinOp(left, _SWAPS[type(operator)](), right))})"
        case ast.UnaryOp(ast.Not(), operand):
            yield f"({ast.unparse(operand)})"
        case ast.Constant(bool(value)):
            yield str(not value)
        case ast.Constant(int(value) | float(value)):
            yield str(2 * value or 1)
        case ast.Expr(ast.Call()) | ast.AugAssign() | ast.Assign([ast.Attribute()]):
            yield "pass"


def path_of(module):
    """A module is one of the daemon's own, unless the centre shares it."""
    is_shared = module.startswith(("notify/", "events/"))
    return f"emdr20d/{module}" if is_shared else f"emdr20d/daemon/{module}"


def all_mutants():
    for file in map(path_of, NEAREST_TESTS):
        tree = ast.parse((PROJECT / file).read_text())
        in_text = {n for f in ast.walk(tree) if isinstance(f, ast.JoinedStr) for n in ast.walk(f)}
        for node in ast.walk(tree):
            if node not in in_text:
                yield from (Mutant(file, node, text) for text in changes_of(node))


@contextlib.contextmanager
def project_with(file, source):
    """Make a copy of the project in which one file is another."""
    with tempfile.TemporaryDirectory() as copy:
        for name in "emdr20d", "tests":
            shutil.copytree(PROJECT / name, Path(copy, name))
        for name in "pyproject.toml", "docs", "config":
            Path(copy, name).symlink_to(PROJECT / name)
        Path(copy, file).write_text(source)
        yield copy


def killer_of(mutant):
    """Name the first quick test that fails, or give None if the mutant survives."""
    module = mutant.file.removeprefix("emdr20d/").removeprefix("daemon/")
    others = OTHER_TESTS["notify" if module.startswith("notify/") else ""]
    files = [f"tests/daemon/{name}" for name in dict.fromkeys(NEAREST_TESTS[module] + others)]
    flags = "--quick", "-m", "not check", "-k", "not planted", "--timeout", "120", "--tb", "no"
    command = [sys.executable, "-m", "pytest", "-x", "-q", *flags, *files, "tests/simulation"]
    # Each run has ports of its own, as a worker of pytest has. A clash would pass for a kill.
    worker = threading.current_thread().name.rpartition("_")[2]
    environment = os.environ | {"PYTEST_XDIST_WORKER": f"gw{worker if worker.isdigit() else 0}"}
    options = {"env": environment, "capture_output": True, "text": True}
    with project_with(mutant.file, mutant.source()) as copy:
        result = subprocess.run(command, cwd=copy, timeout=_PATIENCE_SECONDS, **options)
    failures = [line for line in result.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    assert bool(failures) == bool(result.returncode), result.stdout + result.stderr
    return failures[0][:120] if failures else None


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.simulation.mutants", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    mutants = list(all_mutants())
    sample = random.Random(arguments.seed).sample(mutants, arguments.count)
    if failure := killer_of(sample[0]._replace(text=f"{ast.unparse(sample[0].node)}")):
        sys.exit(f"The tests fail with no mutant: {failure}")
    killed = 0
    with ThreadPoolExecutor(arguments.processes) as pool:
        for mutant, killer in zip(sample, pool.map(killer_of, sample), strict=True):
            killed += killer is not None
            print(f"{mutant}\n    {killer or 'SURVIVED'}", flush=True)
    print(f"{killed} of {len(sample)} are killed, in a sample of {len(mutants):,} mutants")
