from itertools import pairwise

from emdr20d.config.settings import Alerts, Site
from emdr20d.daemon.checks.active import ActiveAlerts
from emdr20d.daemon.checks.transition import Transition
from emdr20d.daemon.notify.outbox import Outbox
from emdr20d.events.build import Builder


def attempts(change_times, seconds, link_is_up=lambda now: True):
    """The time and last word of each notification tried, while an alert changes at these times."""
    alerts = ActiveAlerts(Alerts(), Builder(Site(), "stream"), {})
    outbox, tried = Outbox(), []
    for now in range(seconds):
        if now in change_times:
            outbox.add(*alerts.apply("gps_unlocked", now, Transition("it changed")), False, now)
        if attempt := outbox.take(now, behind=False):
            tried.append((now, attempt.notification.title.split()[2]))
            outbox.settle(link_is_up(now), now)
    return tried


def test_changes_that_are_far_apart_are_each_sent_at_once():
    times = range(0, 20_000, 2000)
    assert attempts(times, 20_000) == list(zip(times, ["raised", "cleared"] * 5, strict=True))


def test_a_flapping_alert_is_folded_and_the_last_notification_says_how_it_ended():
    for changes, last in [(60, "cleared"), (59, "raised")]:
        tried = attempts(range(0, 60 * changes, 60), 8000)
        assert len(tried) <= 6
        assert tried[-1][1] == last
        assert tried[-1][0] <= 60 * changes + 300


def test_retries_back_off_to_five_minutes_and_never_give_up():
    times = [now for now, _ in attempts([0], 5000, lambda now: now > 4000)]
    pauses = [later - earlier for earlier, later in pairwise(times)]
    assert (pauses[:4], max(pauses)) == ([1, 2, 4, 8], 300)
    assert times[-2] <= 4000 < times[-1]


def test_an_alert_that_came_and_went_while_the_link_was_dead_is_still_told():
    tried = attempts([0, 100], 1000, lambda now: now > 500)
    assert [word for now, word in tried if now > 500] == ["raised", "cleared"]
