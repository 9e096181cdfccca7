from collections import Counter
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from emdr20d.config.settings import Alerts, Site
from emdr20d.daemon.checks.active import ActiveAlerts
from emdr20d.daemon.checks.transition import Transition
from emdr20d.daemon.notify.faults import Fault
from emdr20d.daemon.notify.outbox import Outbox
from emdr20d.events.build import Builder

OUTAGE, REFUSAL = Fault("the link is down"), Fault("no", refused=True)


def attempts(change_times, seconds, link_is_up=lambda now: True):
    """The time and last word of each notification tried, while an alert changes at these times."""
    alerts = ActiveAlerts(Alerts(), Builder(Site(), "stream"), {})
    outbox, tried = Outbox({}), []
    for now in range(seconds):
        if now in change_times:
            outbox.add(*alerts.apply("gps_unlocked", now, Transition("it changed")), False, now)
        if notification := outbox.take(now, behind=False):
            tried.append((now, notification.title.split()[2]))
            outbox.settle(None if link_is_up(now) else OUTAGE, now)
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
    for back_at, words in [(20, ["raised", "cleared"]), (500, ["cleared"])]:
        tried = attempts([0, 10], 1000, lambda now, at=back_at: now > at)
        assert [word for now, word in tried if now > back_at] == words


NAMES = ["gps_unlocked", "data_stalled", "low_rate"]
POISON = "low_rate raised"  # which the second recipient never takes


class World:
    """Alerts, a journal, and two recipients, as the notifier puts them together."""

    def __init__(self, poison):
        self.now, self.journal, self.silenced, self.poison = 0.0, [], set(), poison
        self.alerts = ActiveAlerts(Alerts(), Builder(Site(), "stream"), {})
        self.outboxes = [Outbox({}), Outbox({})]
        self.faults, self.heard, self.refusals = [None, None], [[], []], 0

    def change(self, name):
        [alert] = self.alerts.apply(name, self.now, Transition("it changed"))
        alert.seq = len(self.journal) + 1
        self.journal.append(alert)
        for outbox in self.outboxes:
            outbox.add(alert, False, self.now)

    def restart(self):
        self.outboxes = [Outbox(dict(outbox.told)) for outbox in self.outboxes]
        for outbox in self.outboxes:
            for alert in filter(outbox.is_news, self.journal):
                outbox.add(alert, False, self.now)

    def run(self, seconds):
        end = self.now + seconds
        while True:
            for index, outbox in enumerate(self.outboxes):
                while self._send(index, outbox):
                    pass
            if self.now >= end:
                return
            self.now = min(end, *(outbox.due(self.now, False) for outbox in self.outboxes))

    def _send(self, index, outbox):
        outbox.reconcile({a.name: a for a in self.journal}.values(), self.silenced, self.now)
        if (notification := outbox.take(self.now, False)) is None:
            return False
        name, state = notification.title.split()[1:3]
        assert name not in self.silenced
        fault = self.poison if index and f"{name} {state}" == POISON else self.faults[index]
        outbox.settle(fault, self.now)
        self.refusals += fault is REFUSAL
        if fault is None:
            self.heard[index].append((name, state))
        return True


STEPS = st.one_of(
    st.tuples(st.just("change"), st.sampled_from(NAMES)),
    st.tuples(st.just("change"), st.sampled_from(NAMES)),
    st.tuples(st.just("run"), st.sampled_from([0, 1, 30, 600, 5000])),
    st.tuples(st.just("faults"), st.tuples(*[st.sampled_from([None, OUTAGE, REFUSAL])] * 2)),
    st.tuples(st.just("silenced"), st.sets(st.sampled_from(NAMES))),
    st.tuples(st.just("restart"), st.none()),
)


@settings(max_examples=max(settings.default.max_examples, 300))
@given(st.lists(STEPS, min_size=10, max_size=60), st.sampled_from([None, OUTAGE, REFUSAL]))
def test_every_working_recipient_ends_up_knowing_the_truth_in_few_messages(steps, poison):
    world = World(poison)
    for step, value in steps:
        if step == "restart":
            world.restart()
        elif step in ("change", "run"):
            getattr(world, step)(value)
        else:
            setattr(world, step, value)
        world.run(0)
    kinds = Counter(step for step, _ in steps)
    assert world.refusals <= 2 * (kinds["change"] + 3 * (kinds["restart"] + kinds["silenced"] + 3))

    world.faults, world.silenced = [None, None], set()
    world.run(90_000)
    changes = Counter(alert.name for alert in world.journal)
    for index, heard in enumerate(world.heard):
        for name in NAMES:
            truth = "raised" if name in world.alerts else "cleared"
            if not (index and poison and f"{name} {truth}" == POISON):
                assert dict(heard).get(name, "cleared") == truth
        assert Counter(name for name, _ in heard) <= changes
