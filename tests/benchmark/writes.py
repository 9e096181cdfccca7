"""What an idle daemon writes to its disk, beside release 1.2.0.

The loop devices need root. Any program that calls `sync` meanwhile adds to both figures.
"""

import os
import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path

from tests.benchmark.subjects import DAY, Daemon
from tests.support.namespaces import as_seen_by
from tests.support.process import EMDR20D
from tests.support.releases import Release

SETTLING_SECONDS = 75  # in its first minute, a daemon leaves a sign of life each second
MEASURED_SECONDS = 300
SECTOR_BYTES = 512


def idle_writes(folder):
    if os.geteuid() != 0:
        yield "not measured: only root may mount an image"
        return
    programs = {"today": EMDR20D, "1.2.0": Release("1.2.0").program}
    with ExitStack() as stack:
        daemons = [
            stack.enter_context(closing(_on_ext4_image(folder / name, program)))
            for name, program in programs.items()
        ]
        for daemon in daemons:
            daemon.append()
        time.sleep(SETTLING_SECONDS)
        before = [_bytes_written(daemon) for daemon in daemons]
        time.sleep(MEASURED_SECONDS)
        after = [_bytes_written(daemon) for daemon in daemons]
    ours, theirs = (
        (last - first) * DAY / MEASURED_SECONDS / 1e6
        for first, last in zip(before, after, strict=True)
    )
    yield f"today {ours:.1f} MB a day, 1.2.0 {theirs:.1f}"
    yield f"ratio {ours / theirs:.3f} (target: at most 0.1)"


def _on_ext4_image(folder, program):
    """Start a daemon whose state folder is a disk of its own, which goes when the daemon ends."""
    (state := folder / "state").mkdir(parents=True)
    image = folder / "image"
    whole = "lazy_itable_init=0,lazy_journal_init=0"  # or the kernel finishes the work meanwhile
    subprocess.run(
        ["mkfs.ext4", "-qb", "4096", "-E", whole, image, "128M"], check=True, capture_output=True
    )
    shell = ["unshare", "--mount", "--propagation", "private", "sh", "-ec"]
    mount = 'mount -o loop "$0" "$1"; shift; exec "$@"'
    return Daemon(folder, program=[*shell, mount, image, state, *program])


def _bytes_written(daemon):
    """Ask the block device, since a process's own count leaves out the file system's journal."""
    device = as_seen_by(daemon.service, daemon.service.journal).stat().st_dev
    block = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}")
    assert (block / "loop").exists(), "the journal is not on the image"
    return SECTOR_BYTES * int((block / "stat").read_text().split()[6])
