"""`make test-systems` runs these. They are named trial_*.py so that `make test` does not."""

import contextlib
import signal

import pytest

from tests.systems.pc import Pc


@pytest.fixture(scope="module")
def pc(request, tmp_path_factory):
    """One for a file, whose tests follow each other as in the life of a station."""
    with contextlib.closing(Pc(request.module.SYSTEM, tmp_path_factory.mktemp("pc"))) as pc:
        yield pc


@pytest.fixture(scope="session", autouse=True)
def hang_ups_are_heard():
    """Under nohup the installer would inherit an ignored SIGHUP, which a shell cannot trap."""
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
