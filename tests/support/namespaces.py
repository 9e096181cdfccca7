"""A process with mounts or a network of its own, which the test reaches from outside."""

import subprocess
from pathlib import Path

import pytest

from tests.support.process import EMDR20D


def unshared(kind, setup):
    """The program, behind a shell command that is run first in new namespaces."""
    for unshare in (["unshare", kind], ["unshare", "--map-root-user", kind]):
        if subprocess.run(
            ["sh", "-c", f"{' '.join(unshare)} true"], capture_output=True
        ).returncode:
            continue
        return [*unshare, "sh", "-ec", f'{setup}; exec "$@"', "sh", *EMDR20D]
    return pytest.skip("this system allows no new namespaces")


def on_small_disk(service, folder, options):
    """Have the daemon start with a disk of its own at `folder`."""
    folder.mkdir(exist_ok=True)
    service.program = unshared("--mount", f"mount -t tmpfs -o {options} none {folder}")


def as_seen_by(service, path):
    return Path(f"/proc/{service.process.pid}/root{path}")
