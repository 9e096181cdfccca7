"""The low_rate check by itself, on the counts of a simulated sky with a daily cycle."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from emdr20d.config import settings
from emdr20d.daemon.checks.books import Counts
from emdr20d.daemon.checks.low_rate import LowRate
from emdr20d.simulator.sky import Shower, Sky
from tests.support.metfiles import NOON

DAY = 86_400
PERIOD = 300
SKY = Sky(meteors_a_day=10_000, shower=Shower(NOON + 4 * DAY, hours=10, strength=3))
DEAD = 0.02  # A radar with a dead transmitter sees this share of the meteors.


class Radar:
    def __init__(self):
        self.time, self.changes = NOON, []
        self._check, self._counts = LowRate(), Counts({}, {})
        self._chance = np.random.default_rng(0)
        self.start()

    @property
    def said(self):
        return [("raised", "cleared")[number % 2] for number in range(len(self.changes))]

    def start(self, **limits):
        self._limits = settings.LowRate(**limits)
        config = settings.Config(alerts=settings.Alerts(low_rate=self._limits))
        self._ask(self._check.on_start, SimpleNamespace(config=config, counts=self._counts))

    def observe(self, days, share=1.0):
        for _ in range(round(days * DAY / PERIOD)):
            self._ask(self._check.judge, self._limits, self._counts, self.time)
            good = self._chance.poisson(share * SKY.rate(self.time) * PERIOD)
            self._counts.add(self.time, int(good), [])
            self.time += PERIOD

    def _ask(self, method, *arguments):
        if change := method(len(self.changes) % 2 == 1, *arguments):
            self.changes.append(change)


@pytest.fixture
def radar():
    """A radar that has had four healthy days."""
    radar = Radar()
    radar.observe(4)
    return radar


def test_the_days_after_a_shower_are_not_low(radar):
    radar.observe(10)
    assert radar.said == []


def test_a_transmitter_that_is_dead_for_hours_raises_the_alert_once(radar):
    radar.observe(1)
    radar.observe(0.25, DEAD)
    assert radar.said == ["raised"]
    radar.observe(0.75)
    assert radar.said == ["raised", "cleared"]


def test_a_transmitter_that_stays_dead_does_not_become_the_norm(radar):
    radar.observe(30, DEAD)
    assert radar.said == ["raised"]


@pytest.mark.parametrize("days_off", [9, 400])
def test_a_dead_transmitter_is_noticed_after_any_time_off(radar, days_off):
    radar.time += days_off * DAY
    radar.observe(1, DEAD)
    assert radar.said == ["raised"]


def test_an_operator_can_accept_a_new_level(radar):
    radar.observe(5, DEAD)
    radar.start(norm_since=date(2021, 1, 8))
    radar.observe(1, DEAD)
    assert radar.said == ["raised", "cleared"]
    assert "accepted as usual" in radar.changes[1].message
