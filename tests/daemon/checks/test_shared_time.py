"""A radar that observes meteors for only a part of each hour."""

from datetime import date

import pytest

from emdr20d.config import settings
from emdr20d.daemon.checks.books import Counts
from emdr20d.daemon.checks.check import Facts
from emdr20d.daemon.checks.low_rate import LowRate
from emdr20d.simulator.faults import Fault
from emdr20d.simulator.radar import Radar
from emdr20d.simulator.sky import Sky
from tests.support.metfiles import NOON

MINUTE, HOUR, DAY = 60, 3600, 86_400


class Rate:
    """The low_rate check alone, with an acquisition each minute in which the radar observes."""

    def __init__(self):
        self.check, self.counts, self.time, self.said = LowRate(), Counts({}, {}), NOON, []

    def observe(self, seconds, meteors, minutes=range(60)):
        for _ in range(seconds // MINUTE):
            self.time += MINUTE
            if self.time % HOUR // MINUTE in minutes:
                is_active = len(self.said) % 2 == 1
                if change := self.check.judge(
                    is_active, settings.LowRate(), self.counts, self.time
                ):
                    self.said.append(change.message)
                self.counts.add(self.time, meteors, [])
        return self.said


@pytest.mark.parametrize("minutes", [45, 30, 20])
def test_a_dead_transmitter_is_noticed_and_so_is_its_return(minutes):
    rate = Rate()
    assert rate.observe(4 * DAY, 10, range(minutes)) == []
    assert len(rate.observe(2 * HOUR, 0, range(minutes))) == 1
    assert f"where {10 * minutes} is usual" in rate.said[0]
    assert len(rate.observe(HOUR, 10, range(minutes))) == 1
    assert len(rate.observe(4 * HOUR, 10, range(minutes))) == 2


def test_a_change_of_schedule_or_an_outage_is_no_low_rate():
    rate = Rate()
    rate.observe(4 * DAY, 10)
    rate.observe(DAY, 10, range(16))
    rate.observe(5 * HOUR + 7 * MINUTE, 10, ())
    assert rate.observe(DAY, 10) == []


@pytest.mark.parametrize(("meteors", "alerts"), [(3, 1), (4, 0)])
def test_the_limit_is_a_third_of_the_usual(meteors, alerts):
    rate = Rate()
    rate.observe(4 * DAY, 10, range(45))
    assert len(rate.observe(4 * HOUR, meteors, range(45))) == alerts


def test_every_pause_of_an_hour_is_allowed_for():
    rate = Rate()
    rate.observe(4 * DAY, 10)
    rate.observe(3 * HOUR, 0, [*range(10), *range(30, 40)])
    assert "where 200 is usual" in rate.said[0]


@pytest.mark.parametrize(("minutes", "pauses"), [(18, 0), (19, 1)])
def test_a_pause_is_a_step_half_as_long_again_as_the_one_before(minutes, pauses):
    check = LowRate(last_time=NOON, last_step=12 * MINUTE)
    check.judge(False, settings.LowRate(), Counts({}, {}), NOON + minutes * MINUTE)
    assert len(check.pauses) == pauses


def test_a_new_norm_is_learnt_only_from_whole_hours_since_the_accepted_day():
    counts, midnight = Counts({}, {}), NOON + 12 * HOUR
    for time in range(NOON, midnight + 2 * HOUR, 600):
        counts.add(time, 10, [])
    limits = settings.Alerts(low_rate=settings.LowRate(norm_since=date(2021, 1, 4)))
    facts = Facts(settings.Config(alerts=limits), None, counts, None)
    check = LowRate()
    assert check.on_start(False, facts) is None
    assert counts.norm == {slot: [60] for slot in range(6, 12)}
    counts.slots.clear()
    check.on_start(False, facts)
    assert len(counts.norm) == 6


def test_a_clock_that_goes_back_is_no_low_rate():
    rate = Rate()
    rate.observe(4 * DAY, 10)
    rate.time -= 30 * DAY + 5 * MINUTE
    assert rate.observe(3 * HOUR, 10) == []


@pytest.mark.parametrize(
    ("seconds", "meteors", "minutes", "why"),
    [
        (2 * HOUR, 10, 60, "it knows this hour from 0 healthy days, and needs 3"),
        (2 * DAY + 2 * HOUR, 10, 45, "it knows this hour from 2 healthy days, and needs 3"),
        (3 * DAY + 2 * HOUR, 10, 45, None),
        (4 * DAY, 10, 12, "the radar has observed for under 15 min of the last hour"),
        (4 * DAY, 1, 18, "this hour usually has 18 good meteors, and it needs 20"),
    ],
)
def test_it_says_why_it_cannot_judge(seconds, meteors, minutes, why):
    (rate := Rate()).observe(seconds, meteors, range(minutes))
    assert rate.check.cannot_judge(None) == why


@pytest.mark.parametrize(
    ("fault", "alert"),
    [
        ("gps_unlocked", "gps_unlocked"),
        ("stall", "data_stalled"),
        ("interference", "error_rate"),
        ("bad_phases", "height_anomaly"),
        ("clock_jump", "clock_skew"),
    ],
)
def test_each_other_fault_raises_its_own_alert_once(station, fault, alert):
    period, an_hour = 300, 12
    rests = [Fault("stall", hour * an_hour + 9, 3) for hour in range(9)]
    faults = [*rests, Fault(fault, 2 * an_hour, 3 * an_hour)]
    radar = Radar(station.radar, NOON, period, Sky(20_000), data_revision=1, faults=faults)
    station.start(data_stalled={"after_seconds": 1500})
    for _ in range(9 * an_hour):
        radar.acquire()
        station.clock.elapsed = radar.time - NOON
        station.run(1)
    assert station.alerts() == [f"{alert} raised", f"{alert} cleared"]
    assert station.status().health == "ok"


def test_a_count_far_below_the_limit_raises_the_alert_at_once():
    rate = Rate()
    rate.observe(4 * DAY, 10)
    # The limit is 200 of the usual 600. After 40 minutes 200 are left, and after 50 minutes 100.
    assert (len(rate.observe(49 * MINUTE, 0)), len(rate.observe(MINUTE, 0))) == (0, 1)


def test_an_hour_that_never_has_meteors_is_learnt_as_such():
    rate = Rate()
    assert rate.observe(4 * DAY, 0) == []
    assert rate.check.why_unjudged.startswith("this hour usually has 0 good meteors")


@pytest.mark.parametrize(("meteors", "clears"), [(0, False), (10, True)])
def test_an_alert_that_is_older_than_the_norm_ends_when_meteors_come(meteors, clears):
    rate = Rate()
    rate.said.append("raised")
    assert len(rate.observe(4 * HOUR, meteors)) == 1 + clears
