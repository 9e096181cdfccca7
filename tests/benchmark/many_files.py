"""The memory of a daemon whose radar writes a file an acquisition, and never deletes one."""

import time
from contextlib import closing

from tests.benchmark.subjects import Daemon
from tests.support.metfiles import Acq, container
from tests.support.waiting import until

FILES_A_BATCH = 5000
PATIENCE = 900.0


def many_files(folder, count=500_000):
    """All the files are in one flat folder, which costs the most."""
    with closing(Daemon(folder, winds={"enabled": False})) as daemon:
        service, first_date = daemon.service, int(time.time()) - 60 * count

        def await_rest(files):
            def is_at_rest():
                time.sleep(0.1)
                status = service.status()
                return status["files_matched"] == files and not status["backlog_files"]

            until(is_at_rest, PATIENCE)

        await_rest(0)
        empty = daemon.process.mebibytes("VmRSS")
        for first in range(0, count, FILES_A_BATCH):
            for number in range(first, stop := min(first + FILES_A_BATCH, count)):
                date = first_date + 60 * number
                name = time.strftime("%Y%m%d_%H%M%S_met.met", time.gmtime(date))
                (service.radar / name).write_bytes(container([Acq(date, 0)]))
            await_rest(stop)
        live, peak = daemon.process.mebibytes("VmRSS"), daemon.process.mebibytes()
        yield (
            f"{count:,} files, live: {live:.0f} MiB, {(live - empty) * 2**20 / count:.0f} bytes "
            f"a file, peak {peak:.0f} MiB (limit: 512)"
        )

        began = time.perf_counter()
        daemon.restart()
        ready = time.perf_counter() - began
        await_rest(count)
        surveyed, peak = time.perf_counter() - began, daemon.process.mebibytes()
        yield (
            f"a restart: ready in {ready:.1f} s, all looked at in {surveyed:.0f} s, "
            f"peak {peak:.0f} MiB (limit: 512)"
        )
