"""Measures the real process beside its baselines. Name measures to run only those."""

import platform
import sys
import tempfile
from pathlib import Path

from tests.benchmark import measures

known = {measure.__name__: measure for measure in measures.ALL}
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"there is no measure {unknown.pop()!r}; they are {', '.join(known)}")
print(f"Python {platform.python_version()} on {platform.machine()}, in {tempfile.gettempdir()}")
for name in sys.argv[1:] or known:
    print(name, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for line in known[name](Path(folder)):
            print(f"    {line}", flush=True)
