"""`emdr20d`, printing at its exit when each stage of the way to a subscriber ended."""

import atexit
import json
import os
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from emdr20d.cli import main
from emdr20d.daemon.ingest.reading import QueueReader
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.pipeline import Pipeline
from emdr20d.daemon.serve.sockets import Sockets
from emdr20d.events.build import Builder
from emdr20d.host.files import Watcher

STAGES = {
    "file event": (Watcher, "dispatch"),
    "read and decode": (QueueReader, "_take"),
    "hand over, derive and build": (Builder, "meteors"),
    "check": (Pipeline, "_news"),
    "encode and commit": (Journal, "commit"),
    "send": (Sockets, "publish"),
}


def noting_its_end(method, ends):
    def noted(*arguments):
        result = method(*arguments)
        ends.append(time.perf_counter())
        return result

    return noted


if __name__ == "__main__":
    stages = {stage: [] for stage in STAGES}
    for stage, (owner, name) in STAGES.items():
        setattr(owner, name, noting_its_end(getattr(owner, name), stages[stage]))
    atexit.register(lambda: print(json.dumps(stages)))
    main()
