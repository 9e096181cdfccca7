import pytest

from tests.support.metfiles import append, series


@pytest.fixture
def radar(service):
    """A daemon with three acquisitions of four events each."""
    append(service.file, *series(3))
    service.start()
    service.await_seq(12)
    return service
