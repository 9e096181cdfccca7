"""When the centre raises and clears its alerts, on a clock that the test moves."""

import pytest
from msgspec.structs import replace

from emdr20d.centre.alerts import Judge
from emdr20d.centre.budget import BYTES_A_SECOND, Budget
from emdr20d.centre.overview import Archived, Known, Overview, Relayed, Site
from emdr20d.config.network import CentreAlerts, SiteUnreachable
from emdr20d.events.alerts import Raised
from emdr20d.notify.sender import Notifications

LIMIT = 900


class Network:
    def __init__(self, count=50):
        self.sites = {f"s{n:02}": Site(f"s{n:02}", "there", Known(), True) for n in range(count)}
        self.judge, self.now, self.active, self.silenced = Judge(CentreAlerts(), {}), 0, {}, {}
        self.relay_fault, self.hung = None, set()  # the centre has yet to notice a hung site

    def restart(self):
        self.judge = Judge(CentreAlerts(), self.judge.sites_of)

    def change(self, names, **values):
        for name in names:
            self.sites[name] = replace(self.sites[name], **values)

    def fall_silent(self, *names):
        self.change(names, known=Known(fault="no reply", failing_since=1e9 + self.now))

    def answer(self, *names):
        self.change(names, known=Known())

    def after(self, seconds):
        """Give the changes of the next so many seconds, as words."""
        said, end = [], self.now + seconds
        while self.now < end:
            answering = [n for n, site in self.sites.items() if site.answers and n not in self.hung]
            self.change(answering, known=Known(answered_at=1e9 + self.now))
            overview = Overview(
                name="centre",
                made_at=self.now,
                time=1e9 + self.now,
                sites=list(self.sites.values()),
                relay_fault=self.relay_fault,
                active=self.active.copy(),
                notifications=Notifications(silenced=self.silenced),
            )
            for name, transition in self.judge.changes(overview):
                if self.active.pop(name, None) is None:
                    self.active[name] = Raised(0, transition.message)
                said.append(f"{name} {'raised' if name in self.active else 'cleared'}")
                self.message = transition.message
            self.now += 10
        return said


@pytest.fixture
def network():
    return Network()


def test_a_site_is_unreachable_after_its_time_and_not_before(network):
    network.fall_silent("s01")
    assert network.after(LIMIT) == []
    assert network.after(86_400) == ["site_unreachable:s01 raised"]
    network.answer("s01")
    assert network.after(10) == ["site_unreachable:s01 cleared"]


def test_an_answer_begins_the_time_anew(network):
    for _ in range(3):
        network.fall_silent("s01")
        assert network.after(LIMIT - 10) == []
        network.answer("s01")
        assert network.after(10) == []


def test_a_link_that_falls_and_returns_gives_one_alert_for_fifty_sites(network):
    said = []
    for name in network.sites:  # each is noticed in its own time
        network.fall_silent(name)
        said += network.after(10 * (int(name[1:]) % 3 == 0))
    assert said + network.after(2 * LIMIT) == ["site_unreachable raised"]
    assert network.message.startswith("50 of 50 sites do not answer: s00, s01, ")
    for name in network.sites:
        network.answer(name)
        said += network.after(10)
    assert said + network.after(2 * LIMIT) == ["site_unreachable cleared"]


def test_a_site_that_does_not_return_with_the_rest_gets_its_own_alert(network):
    network.fall_silent(*network.sites)
    network.after(2 * LIMIT)
    network.answer(*list(network.sites)[1:])
    assert network.after(LIMIT) == []
    assert network.after(10) == ["site_unreachable cleared", "site_unreachable:s00 raised"]


def test_the_all_clear_of_several_sites_waits_for_the_last_of_them(network):
    network.fall_silent("s00", "s01", "s02", "s03")
    network.after(2 * LIMIT)
    network.answer("s00", "s01")
    assert network.after(180) == []
    network.answer("s02", "s03")
    assert network.after(2 * LIMIT) == ["site_unreachable cleared"]
    assert network.message == "the sites answer again"


def test_an_alert_for_several_sites_hides_no_later_one(network):
    network.fall_silent("s00", "s01", "s02")
    assert network.after(2 * LIMIT) == ["site_unreachable raised"]
    network.fall_silent("s03")
    assert network.after(2 * LIMIT) == ["site_unreachable:s03 raised"]
    network.fall_silent("s04", "s05", "s06")
    assert network.after(2 * LIMIT) == ["site_unreachable cleared", "site_unreachable raised"]
    assert network.message.startswith("6 of 50 sites")


def test_silenced_sites_do_not_count_as_several(network):
    network.silenced = {"site_unreachable:s00": 2e9}
    network.fall_silent("s00", "s01", "s02")
    assert network.after(2 * LIMIT) == [f"site_unreachable:s0{n} raised" for n in (1, 2)]
    network.silenced = {}
    assert network.after(10) == ["site_unreachable:s00 raised"]


def test_sites_that_are_still_down_when_their_silence_ends_give_one_alert(network):
    network.silenced = {f"site_unreachable:{name}": 2e9 for name in network.sites}
    network.fall_silent(*network.sites)
    assert network.after(2 * LIMIT) == []
    network.silenced = {}
    assert network.after(10) == ["site_unreachable raised"]


def test_the_time_from_before_a_restart_counts_once_the_site_has_been_tried(network):
    network.fall_silent("s00")
    network.after(LIMIT - 100)
    network.judge = Judge(CentreAlerts(), {})
    network.change(["s00"], is_tried=False)
    assert network.after(200) == []
    network.change(["s00"], is_tried=True)
    assert network.after(10) == ["site_unreachable:s00 raised"]


def test_an_alert_ends_when_its_site_is_taken_out_or_it_is_turned_off(network):
    network.fall_silent("s00", "s01")
    network.after(2 * LIMIT)
    del network.sites["s00"]
    assert network.after(10) == ["site_unreachable:s00 cleared"]
    assert network.message == "this site is no longer watched"
    network.judge = Judge(CentreAlerts(site_unreachable=SiteUnreachable(enabled=False)), {})
    assert network.after(2 * LIMIT) == ["site_unreachable:s01 cleared"]


def test_the_archive_fails_until_each_site_has_had_a_good_run(network):
    network.change(network.sites, archived=Archived(has_run=True))
    network.change(["s01"], archived=Archived(None, "no space left", has_run=True))
    assert network.after(10) == ["archive_failing raised"]
    assert network.message == "the archive fails for s01: no space left"
    network.change(network.sites, archived=Archived())  # a restart
    assert network.after(100) == []
    network.change(network.sites, archived=Archived(has_run=True))
    assert network.after(10) == ["archive_failing cleared"]


def test_a_silent_site_raises_no_alert_of_the_archive_or_the_relay(network):
    network.change(network.sites, archived=Archived(has_run=True), relayed=Relayed())
    network.fall_silent("s01")
    silent = Archived(None, "no answer", failures_to_reach=9, has_run=True)
    network.change(["s01"], archived=silent, relayed=Relayed(None, "no answer"))
    assert network.after(2 * LIMIT) == ["site_unreachable:s01 raised"]


def test_a_site_that_answers_the_centre_and_never_the_archive_is_an_archive_that_fails(network):
    network.change(["s01"], archived=Archived(None, "no answer", 1, has_run=True))
    assert network.after(100) == []
    network.change(["s01"], archived=Archived(None, "no answer", 3, has_run=True))
    assert network.after(10) == ["archive_failing raised"]


def test_the_relay_fails_after_a_minute(network):
    network.change(network.sites, relayed=Relayed())
    network.relay_fault = "NATS is down"
    assert network.after(60) == []
    assert network.after(600) == ["relay_failing raised"]
    network.relay_fault = None
    network.change(["s01"], relayed=Relayed(5, "JetStream refuses"))
    assert network.after(600) == []
    network.change(["s01"], relayed=Relayed(0, has_worked=True))
    assert network.after(10) == ["relay_failing cleared"]


def test_a_link_that_hangs_is_no_fault_of_the_relay_although_the_relay_sees_it_first(network):
    network.change(network.sites, relayed=Relayed(0, has_worked=True))
    network.after(10)
    network.hung.add("s01")
    network.change(["s01"], relayed=Relayed(0, "no reply came in time", has_worked=True))
    assert network.after(190) == []
    network.fall_silent("s01")
    assert network.after(2 * LIMIT) == ["site_unreachable:s01 raised"]


@pytest.mark.parametrize(
    ("alert", "failing", "cut_off", "new", "working"),
    [
        (
            "archive_failing",
            {"archived": Archived(None, "not a directory", has_run=True)},
            {"archived": Archived(None, "no answer", 1, has_run=True)},
            {"archived": Archived()},
            {"archived": Archived(has_run=True)},
        ),
        (
            "relay_failing",
            {"relayed": Relayed(5, "the subject is forbidden")},
            {"relayed": Relayed(5, "no answer")},
            {"relayed": Relayed()},
            {"relayed": Relayed(0, has_worked=True)},
        ),
    ],
)
def test_only_a_success_clears_what_failed(network, alert, failing, cut_off, new, working):
    network.change(network.sites, **working)
    network.change(["s01"], **failing)
    assert network.after(100) == [f"{alert} raised"]
    network.fall_silent("s01")
    network.change(["s01"], **cut_off)
    assert network.after(100) == []
    network.restart()
    network.answer("s01")
    for state in new, cut_off, failing:
        network.change(["s01"], **state)
        assert network.after(100) == []
    network.change(["s01"], **working)
    assert network.after(10) == [f"{alert} cleared"]


def test_a_site_that_never_rests_stays_within_its_budget():
    budget, now, spent = Budget(longest_pause=450), 0.0, 0
    while now < 86_400:
        budget.spend(3000, now)
        spent, now = spent + 3000, now + budget.pause(0.2, now)
    assert 0.9 < spent / (86_400 * BYTES_A_SECOND) < 1.05


def test_a_quiet_site_has_saved_enough_to_show_its_next_changes_at_once():
    budget = Budget(longest_pause=450)
    for now in range(5):
        budget.spend(2000, now)
        assert budget.pause(0.2, now) == 0.2
