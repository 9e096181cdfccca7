"""The centre's page, in a real browser."""

import contextlib
import re
from datetime import UTC, datetime

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from emdr20d.centre.overview import Archived, Known, Overview, Relayed, Site, Week
from emdr20d.centre.routes import Routes
from emdr20d.events.alerts import Raised
from emdr20d.events.past import Entry
from emdr20d.events.status import ActiveAlert, Status
from emdr20d.host.clock import Clock
from emdr20d.notify.sender import Notifications
from emdr20d.web.server import Web
from tests.support.browser import CHROMIUM, browser_page, weakest_contrast
from tests.support.metfiles import Acq, append, series
from tests.support.network import free_endpoint
from tests.support.process import EMDR20D, Process

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)

MARKUP = "<img src=x onerror=alert(1)>"
HOUR = 3600
# This is far from the browser's own time, which the page must never use.
NOW = datetime(2021, 1, 10, 12, 30, tzinfo=UTC).timestamp()


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def week(hours="o" * 168, fetched=NOW - 60, **fields):
    return Week(fetched, int(fetched // HOUR - 167) * HOUR, hours, **fields)


def site(name, health="ok", known=None, is_tried=True, archived=None, relayed=None, **fields):
    usual = {
        "version": "1.4.0",
        "alerts": [],
        "gps_locked": True,
        "last_record_age_seconds": 4.0,
        "meteors_by_error_code": {"0": 12_345},
    }
    status = Status(
        site=name,
        time=stamp(NOW),
        uptime_seconds=1.0,
        health=health,
        summary="",
        active_alerts=[],
        gps_checked=True,
        **usual | fields,
    )
    whole = replace(Known(status, NOW - 150, week=week()), **known or {})
    return Site(name, "tcp://127.0.0.1:1", whole, is_tried, archived, relayed)


def network(**extra):
    """Give a site in each state."""
    unlocked = ActiveAlert("gps_unlocked", "critical", stamp(NOW - HOUR), "GPS is not locked", "")
    entries = [
        Entry("no_data", "no_data", NOW - 50 * HOUR, NOW - 44 * HOUR, "the radar made no record"),
        Entry("alert", "gps_unlocked", NOW - HOUR, None, "GPS is not locked"),
    ]
    silent = {
        "fault": "no reply within 10 s",
        "failing_since": NOW - 20 * HOUR + 60,
        "answered_at": NOW - 20 * HOUR,
        "week": week(fetched=NOW - 20 * HOUR, entries=entries[:1]),
    }
    troubled = week("o" * 117 + "pgggggp" + "o" * 42 + "uu", entries=entries, entries_left_out=7)
    return [
        site("andenes", **extra),
        site("buckland", "warning", warnings=["the disk is nearly full"], **extra),
        site("casey", is_tried=False, **extra),
        site(
            "davis",
            "critical",
            {"week": troubled},
            alerts=[unlocked],
            gps_locked=False,
            silenced={"gps_unlocked": stamp(NOW + HOUR), "disk_low": stamp(NOW + 2 * HOUR)},
            **extra,
        ),
        site("mawson", known=silent, **extra),
    ]


class Centre:
    """The real server and routes, on an overview that the test makes."""

    def __init__(self):
        self.clock = Clock()
        self.overview = Overview(name="centre", made_at=0.0, time=NOW, sites=network())
        self.age_seconds = 0
        self.web = Web("127.0.0.1:0", Routes(self._current, self.clock).get, self.clock)

    def _current(self):
        return replace(self.overview, made_at=self.clock.monotonic() - self.age_seconds)

    def change(self, **fields):
        self.overview = replace(self.overview, **fields)


@pytest.fixture
def centre():
    centre = Centre()
    with contextlib.closing(centre.web):
        yield centre


@pytest.fixture(scope="module")
def browser():
    with browser_page() as page:
        yield page.context.browser


@pytest.fixture
def page(browser):
    """Give a page whose clock the test can move on, and which must end without an error."""
    options = {"viewport": {"width": 1280, "height": 800}, "timezone_id": "Asia/Tokyo"}
    with contextlib.closing(browser.new_context(has_touch=True, **options)) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.clock.install()
        yield page
        assert errors == []


def poll(page):
    """Bring the next poll forward. If one is under way, the next comes in its own time."""
    page.clock.fast_forward(2000)


def row(page, name):
    return page.locator(".site").filter(has=page.get_by_role("button", name=name, exact=True))


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]


def test_the_page_follows_a_real_centre_and_says_when_it_has_lost_it(service, tmp_path, page):
    append(service.file, *series(20, service.now - 20, step=1))
    service.start()
    sites = tmp_path / "sites.toml"
    sites.write_text(
        f'state_directory = "{tmp_path / "centre"}"\n'
        '[http]\nlisten = "127.0.0.1:0"\n'
        "[alerts.site_unreachable]\nafter_seconds = 2\n"
        f'[sites.davis]\nconnect = "{service.replay}"\n'
        f'[sites.mawson]\nconnect = "{free_endpoint()}"\n'
    )
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with contextlib.closing(Process(tmp_path, [*EMDR20D, "centre", "--sites", sites])) as process:
        address = process.await_log("ready")["http"]
        page.goto(address)
        davis = row(page, "davis")
        expect(davis.locator(".gps .value")).to_have_text("Locked")
        davis.get_by_role("button").click()
        append(service.file, Acq(service.now, locked=False))
        expect(davis.locator(".state b")).to_have_text("Critical")
        expect(davis.locator(".history")).to_contain_text("gps_unlocked: GPS is not locked")
        expect(page.locator("#alerts")).to_contain_text("mawson does not answer")
        expect(row(page, "mawson")).to_contain_text("Nothing is known of this site")
        expect(page.locator(".site button")).to_have_text(["mawson", "davis"])

    poll(page)
    expect(page.locator("#lost")).to_contain_text("Connection to the centre lost")
    expect(page.locator(".state b")).to_have_text(["Not known"] * 2)
    expect(davis.locator(".length").first).to_have_text("had not ended")
    assert all(url.startswith(address) for url in requests)


def test_the_worst_site_is_first_and_a_row_has_its_values(centre, page):
    page.goto(centre.web.address)
    names = ["mawson", "davis", "casey", "buckland", "andenes"]
    expect(page.locator(".site button")).to_have_text(names)
    states = ["Unreachable", "Critical", "Not tried yet", "Warning", "OK"]
    expect(page.locator(".state b")).to_have_text(states)
    expect(page).to_have_title("UNREACHABLE · centre")
    expect(page.locator("#tally")).to_have_text(
        "5 sites: 1 unreachable, 1 critical, 1 not tried yet, 1 warning, 1 OK"
    )
    values = row(page, "andenes").locator(".value:visible")
    expect(values).to_have_text(["Locked", "4 s old", "12,345", "1.4.0"])
    expect(row(page, "andenes")).to_contain_text("answered 3 min ago")
    alert, silence = row(page, "davis").locator(".notes li").all()
    expect(alert).to_contain_text("Silenced until 2021-01-10 13:30:00 UTC")
    expect(silence).to_have_text("Silenced until 2021-01-10 14:30:00 UTC: disk_low")
    expect(page.locator(".archive:visible, .relay:visible")).to_have_count(0)


def test_a_site_that_does_not_answer_shows_what_was_last_known_and_when(centre, page):
    page.goto(centre.web.address)
    mawson = row(page, "mawson")
    expect(mawson).to_contain_text("No answer since 2021-01-09 16:31:00 UTC: no reply within 10 s")
    expect(mawson).to_contain_text("Last known, at 2021-01-09 16:30:00 UTC (20 h ago)")
    for each in mawson, row(page, "casey"):
        past = ["was locked", "was 4 s old", "was 12,345", "was 1.4.0"]
        expect(each.locator(".value:visible")).to_have_text(past)
        expect(each.locator(".ok, .is-ok")).to_have_count(0)
    mawson.locator(".strip").focus()
    expect(mawson.locator(".readout")).to_contain_text("2021-01-10 12:00 to 13:00 UTC: not known")


def test_the_centres_alerts_and_the_lag_of_the_archive_and_the_relay_are_shown(centre, page):
    centre.change(
        sites=[
            site("davis", archived=Archived(NOW - 3 * HOUR, "disk full"), relayed=Relayed(1200)),
            site("mawson", archived=Archived(NOW - 600), relayed=Relayed(0)),
        ],
        active={"archive_failing": Raised(NOW - 60, "the archive fails for davis")},
        notifications=Notifications(
            silenced=dict.fromkeys(
                ["archive_failing", "relay_failing", "site_unreachable:mawson"], NOW + HOUR
            )
        ),
        faults=["the state cannot be saved"],
    )
    page.goto(centre.web.address)
    expect(page).to_have_title("CRITICAL · centre")
    until = "Silenced until 2021-01-10 13:30:00 UTC"
    lines = [re.compile(f"fails for davis.*{until}"), "The state cannot", f"{until}: relay_failing"]
    expect(page.locator("#alerts li")).to_contain_text(lines)
    expect(page.locator(".archive .value:visible")).to_have_text(["3 h behind", "10 min behind"])
    expect(page.locator(".relay .value")).to_have_text(["1,200 events behind", "Up to date"])
    expect(row(page, "davis")).to_contain_text("Archive: disk full")
    expect(row(page, "mawson")).to_contain_text("Silenced at the centre until 2021-01-10 13:30")


def test_an_opened_row_and_a_selection_outlast_a_change_of_order(centre, page):
    page.goto(centre.web.address)
    davis = row(page, "davis")
    davis.locator(".gps").click()
    expect(davis.locator(".entries .length")).to_have_text(["still lasts", "6 h"])
    expect(davis.locator(".caption")).to_have_text(
        "Fetched from the site at 2021-01-10 12:29 UTC (60 s ago). 7 older entries are left out."
    )
    davis.locator(".what").first.select_text()
    centre.change(sites=[*network()[:4], site("mawson")], time=NOW + 30)
    poll(page)
    expect(page.locator(".site button").last).to_have_text("mawson")
    assert page.evaluate("String(getSelection())").strip() == "gps_unlocked: GPS is not locked"

    centre.change(sites=[site("davis", known={"week": week(fetched=NOW)})])
    poll(page)
    expect(davis.locator(".history")).to_contain_text("No alert or gap is on record")
    expect(page.locator(".site")).to_have_count(1)
    davis.get_by_role("button").press("Enter")
    expect(davis.locator(".history")).to_be_hidden()


def test_the_strip_is_read_by_keyboard_mouse_and_touch(centre, page):
    page.goto(centre.web.address)
    strip, readout = (row(page, "davis").locator(each) for each in (".strip", ".readout:visible"))
    strip.press("ArrowLeft")
    expect(readout).to_have_text("2021-01-10 11:00 to 12:00 UTC: GPS was unlocked")
    hour = strip.bounding_box()["width"] / 168
    strip.hover(position={"x": 120.5 * hour, "y": 10})
    expect(readout).to_have_text("2021-01-08 13:00 to 14:00 UTC: no data")
    strip.tap(position={"x": 24.5 * hour, "y": 10})
    expect(readout).to_have_text("2021-01-04 13:00 to 14:00 UTC: observed")
    expect(page.locator(".history:visible")).to_have_count(0)


def test_a_site_without_a_past_says_why_and_claims_no_quiet_week(centre, page):
    centre.change(sites=[site("davis", known={"week": Week(NOW, fault="the site runs 1.0.0")})])
    page.goto(centre.web.address)
    expect(page.locator(".notes")).to_have_text("No history: the site runs 1.0.0")
    page.get_by_role("button").click()
    expect(page.locator(".trouble")).to_have_text("There is no history: the site runs 1.0.0")
    expect(page.locator(".entries li")).to_have_count(0)


def test_markup_stays_text_and_odd_values_break_nothing_among_a_hundred_sites(centre, page):
    text = MARKUP + "w" * 300
    entries = [Entry("alert", text, 1e300, -1e300, text), Entry(text, text, NOW, None, text)]
    odd = site(
        f"{MARKUP}&#",
        "critical",
        {"week": week(MARKUP, entries=entries, fault=text)},
        archived=Archived(-1e300, text),
        relayed=Relayed(10**400, text),
        version=text,
        alerts=[ActiveAlert(text, "critical", stamp(NOW), text, text)],
        warnings=[text],
        silenced={MARKUP: stamp(NOW)},
        last_record_age_seconds=-1e308,
        meteors_by_error_code={"0": 10**300},
    )
    others = [site(f"site-{number}") for number in range(99)]
    centre.change(sites=[odd, *others], name=MARKUP, faults=[text], relay_fault=text)
    page.set_viewport_size({"width": 375, "height": 740})
    page.goto(centre.web.address)
    expect(page.locator(".state b")).to_have_text(["Critical"] + ["OK"] * 99)
    first = page.locator(".site").first
    first.locator("button").click()
    expect(first.locator(".entries .what")).to_have_text([f"{text}: {text}"] * 2)
    expect(first.locator(".count .value")).to_have_text("1.0e+300")
    expect(first.locator(".notes")).to_contain_text(f"{text}: {text}")
    assert page.locator("img").count() == 0
    assert not scrolls_sideways(page)


def test_a_stuck_centre_claims_nothing_of_any_site_until_it_is_back(centre, page):
    page.goto(centre.web.address)
    expect(page.locator(".is-ok")).to_have_count(1)
    centre.age_seconds = 60
    poll(page)
    expect(page.locator("#lost")).to_contain_text("loop has stopped turning")
    expect(page).to_have_title("NO CONTACT · centre")
    expect(page.locator(".state b")).to_have_text(["Not known"] * 5)
    expect(page.locator(".value:visible")).to_have_text(["\N{EN DASH}"] * 20)
    expect(page.locator(".ok, .is-ok, .notes li")).to_have_count(0)
    centre.age_seconds = 0
    poll(page)
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator(".is-ok")).to_have_count(1)


def test_the_page_fits_a_phone_and_is_legible_in_light_and_dark(centre, page):
    centre.change(sites=network(archived=Archived(NOW - 600), relayed=Relayed(3)))
    page.goto(centre.web.address)
    row(page, "davis").get_by_role("button").tap()
    expect(page.locator(".entries li")).to_have_count(2)
    for width in 1200, 700, 375:
        page.set_viewport_size({"width": width, "height": 740})
        assert not scrolls_sideways(page)
    for scheme in "light", "dark":
        page.emulate_media(color_scheme=scheme)
        background = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(re.findall(r"\d+", background)[0]) < 128) == (scheme == "dark")
        contrast, text = weakest_contrast(page)
        assert contrast >= 4.5, text
