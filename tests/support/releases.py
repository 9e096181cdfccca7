"""The code of earlier releases, from git history."""

import io
import subprocess
import sys
import tarfile

import pytest

from tests.support.metfiles import PROJECT

COMMITS = {"1.0.0": "ed9dc29", "1.1.0": "2e84c55", "1.2.0": "7917583"}


class Release:
    def __init__(self, version, folder):
        command = ["git", "-C", PROJECT, "archive", COMMITS[version], "emdr20d", "config"]
        try:
            packed = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"there is no git history that holds release {version}")
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extraction_filter = lambda member, _: member
            archive.extractall(folder)
        self.version, self.folder = version, folder
        self.program = program_in(folder)

    def python(self, code):
        """The command that runs `code` with this release as `emdr20d`."""
        return _python(self.folder, code)


def program_in(folder):
    return _python(folder, "from emdr20d.cli import main; main()")


def _python(folder, code):
    return [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(folder)!r})\n{code}"]
