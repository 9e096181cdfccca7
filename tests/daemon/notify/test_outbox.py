"""What one recipient is sent, and when. The simulated station tries these together."""

from itertools import pairwise
from typing import NamedTuple

import pytest

from emdr20d.config.settings import Site
from emdr20d.daemon.checks.catalog import CATALOG
from emdr20d.events.alerts import Transition, alert
from emdr20d.events.build import Builder
from emdr20d.notify.episodes import Episodes, Recent
from emdr20d.notify.notification import of_alert
from emdr20d.notify.outbox import Outbox, Situation, Told

HOUR, DAY = 3600, 86_400
NAME = "gps_unlocked"


class Try(NamedTuple):
    at: int
    word: str


class Recipient:
    """One alert and one recipient, with time passing in whole seconds."""

    def __init__(self, severity="critical", critical_only=False, remind=0):
        self.builder, self.active = Builder(Site(name="davis"), "stream"), {}
        self.episodes, self.outbox = Episodes({}), Outbox({}, critical_only)
        self.severity, self.remind = severity, remind
        self.tried, self.messages = [], []

    def change(self, now, silenced=False, is_settled=True):
        event = alert(NAME, self.severity, Transition("it changed"), self.active, self.builder, now)
        if (begun := self.episodes.note(event, is_settled, now, now)) and not silenced:
            self.outbox.owe(begun)

    def next(self, now, silenced=False, is_settled=True):
        unsettled = [NAME] * (not is_settled)
        episodes = self.episodes.present(unsettled, now, now)
        situation = Situation(episodes, {}, [NAME] * silenced, unsettled, self.remind, now, now)
        return self.outbox.next(situation)

    def run(self, changes, seconds, works=lambda _now: True, silence=(), unsettled=(), step=1):
        changes = list(changes)
        for now in range(0, seconds, step):
            state = now in silence, now not in unsettled
            for _ in range(changes.count(now)):
                self.change(now, *state)
            while message := self.next(now, *state):
                self.tried.append(Try(now, message.word.value))
                self.messages.append(of_alert(message, CATALOG))
                self.outbox.record_result(message, None if works(now) else "no", now, now)
        return self.tried


def tries(*arguments, **options):
    return Recipient().run(*arguments, **options)


def test_two_episodes_a_day_are_each_sent_at_once():
    times = [day * (DAY + 100) + second for day in range(3) for second in (0, 100, 200, 300)]
    times = [time + 300 * (time // DAY) for time in times]
    words = ["raised", "cleared"] * 6
    assert tries(times, 3 * DAY, step=100) == list(zip(times, words, strict=True))


def test_from_the_third_episode_the_all_clear_waits_for_a_quiet_hour():
    recipient = Recipient()
    tried = recipient.run([*range(0, 600, 100), 4000, 4100, 7600, 7700], 12_000, step=100)
    assert tried[4:] == [(400, "raised"), (7700 + HOUR, "cleared")]
    says_so = ["comes and goes" in each.body for each in recipient.messages]
    assert says_so == [False, False, False, False, True, False]
    assert "It had come and gone since 1970-01-01 00:06:40 UTC" in recipient.messages[-1].body


def test_an_episode_after_the_quiet_hour_is_new_and_still_flapping():
    tried = tries([*range(0, 600, 100), 5000, 5100], 9000, step=100)
    assert tried[5:] == [(500 + HOUR, "cleared"), (5000, "raised"), (5100 + HOUR, "cleared")]


def test_flapping_is_over_after_a_day():
    tried = tries([*range(0, 600, 100), DAY + 300, DAY + 400], DAY + 900, step=100)
    assert tried[-2:] == [(DAY + 300, "raised"), (DAY + 400, "cleared")]


def test_a_day_of_flapping_is_six_messages():
    assert len(tries(range(0, DAY, 900), DAY + 2 * HOUR, step=300)) == 6


def test_a_third_episode_that_is_over_at_once_is_still_raised():
    tried = (recipient := Recipient()).run([0, 0, 100, 100, 200, 200], 5000, step=100)
    assert "At this moment the alert is clear." in recipient.messages[2].body
    assert [each.word for each in tried] == ["began and ended"] * 2 + ["raised", "cleared"]


def test_no_reminder_is_sent_while_a_flapping_alert_is_clear():
    tried = Recipient(remind=1000).run([*range(0, 600, 100), 2000], 2500, step=100)
    assert tried[4:] == [(400, "raised"), (2000, "reminder")]


def test_retries_are_quick_at_first_few_in_an_hour_and_never_more_than_an_hour_apart():
    times = [each.at for each in tries([0], 30_000, lambda now: now > 20_000)]
    pauses = [later - earlier for earlier, later in pairwise(times)]
    assert (pauses[:4], max(pauses)) == ([1, 3, 9, 27], HOUR)
    assert sum(time < HOUR for time in times) == 9
    assert times[-2] <= 20_000 < times[-1]


def test_retries_are_quick_again_after_a_message_got_through():
    tried = tries([0, 200], 220, lambda now: 100 < now < 200)
    assert [each.at for each in tried][-4:] == [200, 201, 204, 213]


def test_an_alert_that_returns_does_not_wait_for_the_retry_of_its_last_time():
    assert Try(1510, "raised") in tries([0, 1500, 1510], 2000, lambda now: now > 1505)


def test_an_episode_that_began_and_ended_while_the_service_was_down_is_one_message():
    recipient = Recipient()
    tried = recipient.run([0, 10], 2000, lambda now: now > 20)
    assert [each.word for each in tried if each.at > 20] == ["began and ended"]
    last = recipient.messages[-1]
    assert (last.title, last.is_news) == ("[davis] gps_unlocked cleared", True)
    assert "Since: 1970-01-01 00:00:00 UTC\nEnded: 1970-01-01 00:00:10 UTC" in last.body


def test_a_second_episode_is_owed_although_the_end_of_the_first_never_arrived():
    recipient = Recipient()
    tried = recipient.run([0, 100, 200], 300, lambda now: now < 50)
    assert Try(200, "raised") in tried
    assert not recipient.outbox.knows(recipient.episodes.present((), 300, 300)[NAME])


def test_an_episode_that_passes_while_a_message_is_on_its_way_is_still_told():
    recipient = Recipient()
    recipient.run([0], 1)
    recipient.change(10)
    cleared = recipient.next(10)
    recipient.change(20)
    recipient.change(30)
    recipient.outbox.record_result(cleared, None, 60, 60)
    assert recipient.next(60).word.value == "began and ended"


@pytest.mark.parametrize(
    ("severity", "remind", "times"),
    [("critical", HOUR, [0, HOUR, 2 * HOUR]), ("critical", 0, [0]), ("warning", HOUR, [0])],
)
def test_only_a_critical_alert_is_sent_again_as_a_reminder(severity, remind, times):
    tried = Recipient(severity, remind=remind).run([0], 9000, step=100)
    assert [each.at for each in tried] == times


def test_a_reminder_waits_while_the_end_could_not_be_seen():
    tried = Recipient(remind=HOUR).run([0], 6000, unsettled=range(3000, 5000), step=100)
    assert tried == [(0, "raised"), (5000, "reminder")]


@pytest.mark.parametrize(("step", "at"), [(DAY, DAY + HOUR), (-DAY, HOUR - DAY)])
def test_a_step_of_the_clock_moves_no_reminder(step, at):
    recipient = Recipient(remind=HOUR)
    recipient.run([0], 1)
    recipient.outbox.shift(step, step + 10)
    assert (recipient.next(at - 1), recipient.next(at).word.value) == (None, "reminder")


def test_a_recipient_of_critical_alerts_hears_of_a_warning_only_the_end_that_it_is_owed():
    assert Recipient("warning", critical_only=True).run([0, 10], 20) == []
    moved = Recipient("warning", critical_only=True)
    moved.outbox.told[NAME] = Told(raised=True, at=0, since="1970-01-01T00:00:00.000Z")
    assert moved.run([0, 10], 20) == [(10, "cleared")]


def test_a_pagers_incident_is_closed_under_the_name_that_opened_it():
    recipient = Recipient()
    recipient.run([0], 1)
    recipient.builder = Builder(Site(name="mawson"), "stream")
    recipient.run([10], 20)
    assert [each.incident for each in recipient.messages] == ["emdr20d/davis/gps_unlocked"] * 2
    assert recipient.messages[1].title == "[mawson] gps_unlocked cleared"


SILENCED = {
    "it lasts, and is sent again at the end": ([0], [(0, "raised"), (5000, "reminder")]),
    "it clears, which is sent at once": ([0, 200], [(0, "raised"), (200, "cleared")]),
    "it begins, and is sent at the end": ([200], [(5000, "raised")]),
    "it begins and clears, and is never sent": ([200, 300], []),
    "it flaps and clears, and is never sent": ([*range(4400, 5000, 100)], []),
}


@pytest.mark.parametrize(("changes", "right"), SILENCED.values(), ids=SILENCED)
def test_during_a_silence(changes, right):
    recipient = Recipient(remind=2 * HOUR)
    assert recipient.run(changes, 7000, silence=range(100, 5000), step=100) == right


# Late records are being read from second 100 until the given one.
BACKLOGS = {
    "it begins and ends within": ([200, 300], 400, []),
    "it begins, and stands at the end": ([200], 400, [(400, "raised")]),
    "it was told, and ends within": ([0, 200], 400, [(0, "raised"), (400, "cleared")]),
    "it was told, ends and begins again": ([0, 200, 300], 400, [(0, "raised"), (400, "raised")]),
    "no present record comes": ([200], 9000, [(800, "raised")]),
    "the wait is counted from the first change": ([200, 300, 700], 9000, [(800, "raised")]),
    "episodes within are no flapping": (
        [100, 100, 200, 200, 300, 300, 500, 600],
        400,
        [(500, "raised"), (600, "cleared")],
    ),
}


@pytest.mark.parametrize(("changes", "until", "right"), BACKLOGS.values(), ids=BACKLOGS)
def test_during_a_backlog(changes, until, right):
    assert tries(changes, 2000, unsettled=range(100, until), step=100) == right


@pytest.mark.parametrize("step", [2 * DAY, -2 * DAY])
def test_a_step_of_the_clock_does_not_change_the_count_of_episodes(step):
    recent = Recent(began=(3 * DAY, 3 * DAY + 100)).shifted(step, 3 * DAY + 200 + step)
    assert recent.began == (3 * DAY + step, 3 * DAY + 100 + step)


def test_an_alert_stands_from_raised_until_cleared():
    recipient, seen = Recipient(), []
    for now in range(3):
        seen.append(recipient.episodes.stands(NAME))
        recipient.change(now)
    assert seen == [False, True, False]


def test_of_two_messages_that_fail_only_a_retry_lengthens_the_wait():
    recipient = Recipient()
    first, second = (recipient.builder.notice(0, name, "news") for name in ("first", "second"))
    due = []
    for message in first, second, first:
        recipient.outbox.record_result(message, "no", now=0, time=0)
        due.append(recipient.outbox.due)
    assert due == [1, 1, 3]


def test_a_silenced_notice_counts_as_told():
    outbox, notice = Outbox({}, False), Recipient().builder.notice(0, "daemon_restarted", "news")
    notice.seq = 7
    outbox.owe_notice(notice.name)
    assert outbox.next(Situation({}, {notice.name: notice}, [notice.name], (), 0, 0, 0)) is None
    assert outbox.told == {notice.name: Told("stream", 7)}
