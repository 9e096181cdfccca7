"""The simulated radar, with a daily cycle and a shower, through the daemon."""

import pytest

from emdr20d.simulator.faults import Fault
from emdr20d.simulator.radar import Radar
from emdr20d.simulator.sky import Shower, Sky
from tests.support.metfiles import NOON

DAY = 86_400
PERIOD = 300
AN_HOUR = 3600 // PERIOD
ALERT_OF = {
    "gps_unlocked": "gps_unlocked",
    "stall": "data_stalled",
    "bad_phases": "height_anomaly",
    "clock_jump": "clock_skew",
}


@pytest.fixture
def radar(station):
    station.start(data_stalled={"after_seconds": 3 * PERIOD})  # a new skew takes two to prove
    sky = Sky(meteors_a_day=10_000, shower=Shower(NOON + 4 * DAY, hours=10, strength=3))
    return Radar(station.radar, NOON, PERIOD, sky, data_revision=1)


def observe(station, radar, hours, fault=None):
    radar.faults = (Fault(fault, radar.acquired, hours * AN_HOUR),) if fault else ()
    for _ in range(hours * AN_HOUR):
        radar.acquire()
        station.clock.elapsed = radar.time - NOON
        station.run(1)


def said(station):
    return station.alerts() + station.notices()


def episodes(*alerts):
    return [f"{alert} {state}" for alert in alerts for state in ("raised", "cleared")]


@pytest.mark.slow
def test_a_healthy_fortnight_raises_nothing_and_then_each_fault_its_own_alert(station, radar):
    """This is the one run in which the daemon has learnt a norm for low_rate."""
    observe(station, radar, 14 * 24)
    assert said(station) == []
    assert station.status().last_seq > 140_000

    alerts = {"dead_transmitter": "low_rate", **ALERT_OF}
    for fault in alerts:
        observe(station, radar, 6, fault)
        observe(station, radar, 6)

    station.start()  # The norm lasts through a restart, until an operator accepts a new level.
    observe(station, radar, 12, "dead_transmitter")
    assert said(station) == [*episodes(*alerts.values()), "low_rate raised"]
    station.start(low_rate={"norm_since": "2021-01-20"})
    observe(station, radar, 24, "dead_transmitter")
    assert station.alerts() == episodes(*alerts.values(), "low_rate")
    assert "accepted as usual" in station.events("alert.")[-1]["message"]


@pytest.mark.parametrize(("fault", "alert"), [*ALERT_OF.items(), ("interference", "error_rate")])
def test_a_fault_raises_its_own_alert_once(station, radar, fault, alert):
    for each in (None, fault, None):
        observe(station, radar, 6, each)
    assert said(station) == episodes(alert)


def test_a_new_frequency_is_noticed_once(station, radar):
    for each in (None, "new_frequency", None):
        observe(station, radar, 2, each)
    assert said(station) == ["parameters_changed"]
