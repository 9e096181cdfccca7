"""The code of earlier releases, from git history."""

import contextlib
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from tests.support.forked import RELEASES_PROGRAM
from tests.support.metfiles import PROJECT

COMMITS = {"1.0.0": "ed9dc29", "1.1.0": "2e84c55", "1.2.0": "7917583"}
# All tests share one copy of each release, so that Python compiles it only once.
_COPIES = PROJECT / "build" / "releases"


class Release:
    def __init__(self, version):
        self.version, self.folder = version, _COPIES / COMMITS[version]
        if not self.folder.exists():
            _unpack(version, self.folder)
        self.program = [sys.executable, str(self.folder / RELEASES_PROGRAM)]

    def python(self, code):
        """The command that runs `code` with this release as `emdr20d`."""
        path = f"import sys; sys.path.insert(0, {str(self.folder)!r})"
        return [sys.executable, "-c", f"{path}\n{code}"]


def _unpack(version, folder):
    command = ["git", "-C", PROJECT, "archive", COMMITS[version], "emdr20d", "config"]
    try:
        packed = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"there is no git history that holds release {version}")
    _COPIES.mkdir(parents=True, exist_ok=True)
    new = Path(tempfile.mkdtemp(dir=_COPIES))
    new.chmod(0o755)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extraction_filter = lambda member, _: member
        archive.extractall(new)
    (new / RELEASES_PROGRAM).write_text("from emdr20d.cli import main\n\nmain()\n")
    with contextlib.suppress(OSError):  # another worker was quicker
        new.rename(folder)
    shutil.rmtree(new, ignore_errors=True)
