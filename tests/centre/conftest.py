import contextlib

import pytest

from tests.support.centre import CentreService
from tests.support.recipients import Webhook


@pytest.fixture
def closing():
    """A function that has something closed at the end of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def hook(closing):
    return closing(Webhook())


@pytest.fixture
def centre(tmp_path, closing):
    return closing(CentreService(tmp_path / "centre"))
