import contextlib
import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import forked
from tests.support.process import Service
from tests.support.station import Station

pytest_plugins = ["tests.selection"]

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "long", settings.get_profile("quick"), derandomize=False, max_examples=2000
)
settings.load_profile("quick")


def pytest_collection_finish():
    # The daemon does this too. Each collection would otherwise walk through all that is imported.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    # CI can install a program, but cannot make its kernel allow namespaces.
    if (
        report.skipped
        and os.environ.get("EMDR20D_NO_SKIPS")
        and not item.config.getoption("quick")
        and "namespaces" not in report.longrepr[2]
    ):
        report.outcome, report.longrepr = "failed", f"this test may not skip: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _commands_may_be_forked():
    forked.allow()


@pytest.fixture
def real_data():
    folder = os.environ.get("EMDR20D_REAL_DATA", "")
    if not os.path.isdir(folder):
        pytest.skip("EMDR20D_REAL_DATA names no folder of files from real radars")
    return Path(folder)


@pytest.fixture
def station(tmp_path):
    """A daemon in this process, on a clock that the test moves."""
    with contextlib.closing(Station(tmp_path)) as station:
        yield station


@pytest.fixture
def service(tmp_path):
    """`emdr20d run` as a process of its own."""
    with contextlib.closing(Service(tmp_path)) as service:
        yield service
