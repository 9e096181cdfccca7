import numpy as np
import pytest

from emdr20d.config.settings import Alerts, Config, Watch
from emdr20d.daemon.checks.catalog import HeightAnomaly
from emdr20d.daemon.checks.check import Facts, Outcome
from emdr20d.daemon.radar_clock import RadarClock, Saved


def is_anomalous(heights):
    outside = np.mean((heights < 70) | (heights > 110))
    return outside > 0.2 or not 83 <= np.median(heights) <= 95


@pytest.mark.parametrize(("centre", "spread"), [(130, 1), (50, 1), (98, 2), (80, 2), (90, 25)])
def test_the_alert_is_raised_at_the_very_meteor_that_crosses_a_limit(centre, spread):
    chance = np.random.default_rng(0)
    heights = np.concatenate([chance.normal(90, 5, 777), chance.normal(centre, spread, 600)])
    check = HeightAnomaly()
    facts = Facts(
        Config(watch=Watch(directory="")), RadarClock(Saved(), Alerts(), 0, 0), None, None
    )

    def raises(height_km):
        check.on_outcome(False, facts, Outcome(None, [], [height_km], None))
        return check.on_look(False, facts)

    raised = next(n for n, km in enumerate(heights, 1) if raises(km))
    assert raised == next(n for n in range(500, 1377) if is_anomalous(heights[n - 500 : n]))


@pytest.mark.parametrize(("height_km", "clears"), [(83.5, False), (84, True), (94.5, False)])
def test_the_alert_clears_only_a_kilometre_inside_the_limits(height_km, clears):
    check, facts = HeightAnomaly(), Facts(Config(), RadarClock(Saved(), Alerts(), 0, 0), None, None)
    check.on_outcome(True, facts, Outcome(None, [], [height_km] * 500, None))
    assert bool(check.on_look(True, facts)) == clears


def test_the_details_are_rounded_to_one_decimal():
    check, facts = HeightAnomaly(), Facts(Config(), RadarClock(Saved(), Alerts(), 0, 0), None, None)
    check.on_outcome(False, facts, Outcome(None, [], [96.123] * 499 + [120], None))
    assert check.on_look(False, facts).details == {"median_km": 96.1, "outside_percent": 0.2}
