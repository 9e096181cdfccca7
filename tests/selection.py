"""Which tests are quick, and so are run by `make check`, which is `pytest --quick`.

The rule: a test is quick unless it starts a process, such as the daemon of the `service` fixture,
a command, a browser or a NATS server. A test that is marked `check` may start processes, and so may
the simulation's. A test that is marked `slow` is never quick.
"""

import subprocess
from pathlib import Path

import pytest

from tests.support.forked import Forked

_LEFT_OUT = "it starts a process, and is not marked `check`"
_SIMULATION = Path(__file__).with_name("simulation")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the tests of `make check`")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=list(filter(_is_known_to_be_slow, items)))
        items[:] = [item for item in items if not _is_known_to_be_slow(item)]
    else:  # A slow test that began last would leave the other workers idle.
        items.sort(key=lambda item: not item.get_closest_marker("slow"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A test that does not use `service` is left out at the moment when it starts a process."""
    with pytest.MonkeyPatch.context() as patch:
        if item.config.getoption("quick") and not _may_start_processes(item):
            for kind in subprocess.Popen, Forked:
                patch.setattr(kind, "__init__", lambda *_, **__: pytest.skip(_LEFT_OUT))
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_report_teststatus(report):
    """The summary counts these apart, so that a skip for want of a program or a file is seen."""
    is_left_out = report.skipped and _LEFT_OUT in str(report.longrepr)
    return ("left out", "-", "LEFT OUT") if is_left_out else None


def _may_start_processes(item):
    return item.get_closest_marker("check") or _SIMULATION in item.path.parents


def _is_known_to_be_slow(item):
    # Playwright cannot be interrupted as it starts: it would leave its event loop running.
    starts_one = "service" in item.fixturenames or hasattr(item.module, "browser_page")
    return (starts_one and not _may_start_processes(item)) or item.get_closest_marker("slow")
