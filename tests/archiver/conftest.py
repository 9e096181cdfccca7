import pytest

from emdr20d.archiver import site


@pytest.fixture
def radar(service, monkeypatch):
    """A station with a position and limits of its own, whose daemon is yet to be started."""
    # The tests wait for the daemon themselves, so the archive need not.
    monkeypatch.setattr(site, "_SETTLE_SECONDS", 0)
    place = {"latitude_deg": -68.58, "longitude_deg": 77.97, "altitude_m": 18}
    service.configure(site=place, winds={"step_km": 4}, watch={"rescan_seconds": 0.2})
    return service


@pytest.fixture
def out(tmp_path):
    return tmp_path / "network"
