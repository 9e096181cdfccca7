"""The past on the status page, in a real browser."""

import contextlib
import csv
import re
from collections import Counter

import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, browser_page, weakest_contrast
from tests.support.metfiles import NOON, Acq, append, series, windy
from tests.support.process import emdr20d
from tests.support.waiting import until

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)

HOUR, DAY = 3600, 86_400
LISTEN = {"listen": "127.0.0.1:0"}
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def morning(station):
    """The radar began at 02:00, had a wind at 03:00, and was off from 04:55 to 08:00."""
    early, late = series(36, NOON - 10 * HOUR, 300), series(49, NOON - 4 * HOUR, 300)
    quiet = [Acq(part.time, 0) for part in early]
    parts = sorted([*quiet, *windy(NOON - 9 * HOUR + 1), *late], key=lambda part: part.time)
    append(station.file, *parts)
    station.start(http=LISTEN, height_anomaly={"enabled": False})
    station.run(40)
    return station


@contextlib.contextmanager
def visit(station, query="", routes=(), **options):
    errors = []
    with browser_page(**options) as page:
        page.on("pageerror", errors.append)
        for pattern, handler in routes:
            page.route(pattern, handler)
        page.goto(station.daemon.addresses["http"] + query)
        yield page
    assert errors == []


def changed(change):
    """Give a handler that passes on the daemon's answer, with some of its fields replaced."""
    return lambda route: route.fulfill(json=route.fetch().json() | change)


def after_keys(page, chart, *keys):
    page.locator(f"#{chart}").focus()
    for key in keys:
        page.keyboard.press(key)
    return page.locator(f"#{chart}-readout")


def await_charts(page):
    for chart in "timeline", "hours", "sky", "heights", "eastward", "northward", "calendar":
        expect(page.locator(f"#{chart}-readout")).not_to_be_empty()


def test_a_gap_looks_and_reads_unlike_what_is_not_known_and_unlike_no_wind(morning):
    with visit(morning) as page:
        expect(page.locator("#episodes li")).to_have_text(
            [re.compile("2021-01-03 04:55 to 08:00.*3 h 5 min.*No data")]
        )
        await_charts(page)
        for chart in "timeline", "hours", "eastward":
            gap, unknown = (
                page.locator(f"#{chart} .{look}").first.evaluate("n => getComputedStyle(n).fill")
                for look in ("gap", "unknown")
            )
            assert ("hatch" in unknown, "hatch" in gap) == (True, False)
        expect(after_keys(page, "timeline", "Home")).to_have_text(
            "2021-01-02 12:00 to 13:00 UTC: not known"
        )
        for keys, words in [
            ([], "03:00 UTC, 90 km: 20 m/s"),
            (["ArrowRight"], "04:00 UTC, 90 km: observed, but no wind was fitted"),
            (["ArrowRight"] * 2, "06:00 UTC, 90 km: no data"),
            (["Home"], "12:00 UTC, 90 km: not known"),
        ]:
            expect(after_keys(page, "eastward", *keys)).to_contain_text(words)


def test_the_period_is_kept_in_the_url_and_back_works(morning):
    with visit(morning, "?period=nonsense") as page:
        since = page.locator("#count p")
        expect(since).to_have_text("Since 2021-01-02 12:00 UTC")
        page.get_by_role("link", name="7 days").press("Enter")
        expect(since).to_have_text("Since 2020-12-27 12:00 UTC")
        page.get_by_role("link", name="30 days").click()
        expect(page.locator("#hours-title")).to_contain_text("Meteors a day")
        expect(page.locator("#eastward-title")).to_contain_text("daily mean")
        page.go_back()
        expect(page).to_have_url(re.compile(r"\?period=7d$"))
        expect(since).to_have_text("Since 2020-12-27 12:00 UTC")
        expect(page.locator("#eastward-title")).to_contain_text("hourly")
        page.reload()
        expect(page.locator("[aria-current=true]")).to_have_text("7 days")
        with page.expect_download() as download:
            page.locator("#report").click()
        assert download.value.suggested_filename == "report-7d.csv"
        assert len(download.value.path().read_text().splitlines()) == 1 + 7 * 24 + 1


def test_every_chart_can_be_reached_and_read_with_the_keyboard(morning):
    with visit(morning) as page:
        await_charts(page)
        page.locator("#report").focus()
        for chart, key, words in [
            ("timeline", "ArrowLeft", "11:00 to 12:00 UTC: observed 100% of the time; GPS locked"),
            ("hours", "ArrowLeft", "11:00 to 12:00 UTC: 36 meteors (36 with code 0)"),
            ("sky", "ArrowRight", "North-east, zenith 30° to 60°: 1 meteor"),
            ("heights", "End", "118 to 120 km: 0 good meteors"),
            ("eastward", "ArrowUp", "03:00 UTC, 92 km: observed, but no wind"),
            ("northward", "Shift", "03:00 UTC, 90 km: -10 m/s"),
            ("calendar", "ArrowUp", "2020-12-03: not known"),
        ]:
            page.keyboard.press("Tab")
            page.keyboard.press(key)
            expect(page.locator(f"#{chart}-readout")).to_contain_text(words)


@pytest.mark.parametrize("by", ["mouse", "touch"])
def test_every_chart_can_be_read_by_pointing(morning, by):
    with visit(morning, **(PHONE | {"color_scheme": "dark"} if by == "touch" else {})) as page:
        await_charts(page)
        for chart, mark, words in [
            ("timeline", ".gap", "06:00 to 07:00 UTC: observed 0% of the time"),
            ("hours", ".code-0", "03:00 to 04:00 UTC: 8 meteors"),
            ("sky", ".code-0", "South-east, zenith"),
            ("heights", ".code-0", "86 to 88 km: "),
            ("eastward", ".wind", "03:00 UTC, 90 km: 20 m/s"),
            ("northward", ".wind", "03:00 UTC, 90 km: -10 m/s"),
            ("calendar", ".most", "2021-01-03, so far: observed 69.2% of the time; 155 meteors"),
        ]:
            page.locator(f"#{chart}").scroll_into_view_if_needed()
            box = page.locator(f"#{chart} {mark}").first.bounding_box()
            point = page.touchscreen.tap if by == "touch" else page.mouse.move
            point(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            expect(page.locator(f"#{chart}-readout")).to_contain_text(words)
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_each_hour_has_the_meteors_of_an_export_of_that_hour(service):
    hour = service.now // HOUR * HOUR
    # Each acquisition begins just before an hour, and its later meteors are in the next one.
    parts = [Acq(hour - ago * HOUR - 1, 100 + ago) for ago in range(26, 0, -1)]
    parts.append(Acq(hour - 1800, 7, values=(("error_code", 2),)))
    append(service.file, *parts)
    service.start(http=LISTEN)
    service.await_seq(sum(1 + part.count for part in parts))
    with browser_page() as page:
        page.route("**/counts.json*", lambda route: route.fulfill(json=counts))
        url = service.addresses["http"]
        # The answer is held, so that an hour that ends during the test does not move the chart.
        counts = until(
            lambda: (
                not (found := page.request.get(f"{url}page/counts.json").json())["is_counting"]
                and found
            )
        )
        page.goto(url)
        expect(page.locator("#legend")).to_contain_text("code 2: 7")
        since = page.locator("#count p").inner_text().removeprefix("Since ")
        result = emdr20d("export", "--connect", service.replay, "--from", since, "--format", "csv")
        exported = Counter(row["time"][:13] for row in csv.DictReader(result.stdout.splitlines()))
        expect(page.locator("#count strong")).to_have_text(f"{exported.total():,}")
        shown = Counter()
        for key in ["Home", *["ArrowRight"] * 24]:
            words = after_keys(page, "hours", key).inner_text()
            shown[words[:13].replace(" ", "T")] = int(re.search(r": (\d+) meteor", words)[1])
        assert (shown, len(shown)) == (exported, 25)


def test_a_long_outage_stays_in_sight_and_all_else_can_be_opened(morning):
    for number in range(1, 13):
        append(morning.file, Acq(NOON + 30 + 10 * number, locked=False))
        append(morning.file, Acq(NOON + 35 + 10 * number))
        morning.run(10)
    morning.pipeline.journal.database.execute("PRAGMA query_only = ON")
    append(morning.file, Acq(NOON + 170), b"rubbish", Acq(NOON + 171), b"more", Acq(NOON + 172))
    morning.run(60)
    morning.pipeline.journal.database.execute("PRAGMA query_only = OFF")
    morning.run(15)
    with visit(morning, **PHONE) as page:
        expect(page.locator("#episodes")).to_contain_text("No data")
        expect(page.locator("#episodes")).to_contain_text("journal_failing")
        expect(page.locator("#more-episodes summary")).to_contain_text("6 more alerts and gaps")
        page.locator("#more-episodes summary").tap()
        expect(page.locator("#history li:visible", has_text="gps_unlocked")).to_have_count(12)
        page.locator("#other-entries summary").tap()
        expect(page.locator("#other-entries li")).to_contain_text("2 times")


def test_an_alert_that_no_status_has_shown_comes_into_the_history_as_text(morning):
    with visit(morning) as page:
        expect(page.locator("#episodes li")).to_have_count(1)
        append(morning.file, Acq(NOON + 30, locked=False), Acq(NOON + 35))
        morning.run()
        expect(page.locator("#episodes li").first).to_contain_text("gps_unlocked")
        entry = {"kind": "alert", "name": MARKUP, "start": NOON, "end": None, "message": MARKUP}
        page.route("**/history.json*", changed({"entries": [entry]}))
        page.reload()
        expect(page.locator("#episodes .what")).to_have_text(f"{MARKUP}: {MARKUP}")
        expect(after_keys(page, "timeline", "End")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0


@pytest.mark.parametrize("text", ["#alerts .critical", "#episodes .no_data", "#count p"])
def test_a_poll_keeps_a_selection(morning, text):
    append(morning.file, Acq(NOON + 30, locked=False))
    morning.run()
    with visit(morning) as page:
        await_charts(page)
        page.locator(text).select_text()
        selected = page.evaluate("getSelection().toString()")
        morning.run(700)
        expect(page.locator("#alerts")).to_contain_text("data_stalled")
        expect(page.locator("#episodes")).to_contain_text("data_stalled")
        assert page.evaluate("getSelection().toString()") == selected != ""


def test_a_request_that_fails_is_said_in_words_until_one_succeeds(morning):
    feeds = re.compile(r"/(charts|counts|history|winds|calendar)\.json")
    with visit(morning, routes=[(feeds, lambda route: route.abort())]) as page:
        expect(page.locator(".trouble")).to_contain_text(["Could not load"] * 8)
        expect(page.locator("#count strong")).not_to_contain_text("0")
        expect(page.locator("#episodes li")).to_have_count(0)
        page.unroute(feeds)
        expect(page.locator(".trouble")).to_have_text([""] * 8)


def test_counts_that_are_not_complete_say_so_and_are_asked_for_again(morning):
    with visit(morning, routes=[("**/calendar.json", changed({"is_counting": True}))]) as page:
        expect(page.locator("#calendar-trouble")).to_contain_text("still counting")
        page.unroute("**/calendar.json")
        expect(page.locator("#calendar-trouble")).to_be_empty()


def test_a_new_meteor_does_not_have_a_month_asked_for_again(morning):
    with visit(morning, "?period=30d") as page:
        # The test sets the page's clock, so that a slow machine does not make a feed come due.
        page.add_init_script("window.elapsed = 0; performance.now = () => elapsed")
        page.reload()
        await_charts(page)
        page.evaluate("elapsed = 30_000")
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        append(morning.file, Acq(NOON + 40))
        morning.run()
        expect(page.locator("#meteors")).to_contain_text("12:00:40")
        assert [url for url in asked if re.search("calendar|counts|winds", url)] == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_without_contact_all_text_can_be_read_and_none_says_that_all_is_well(morning, scheme):
    with visit(morning, color_scheme=scheme, **PHONE) as page:
        await_charts(page)
        expect(page.locator("#health strong")).to_have_text("All is well")
        assert weakest_contrast(page)[0] >= 4.5, weakest_contrast(page)
        page.route("**/status.json", lambda route: route.abort())
        expect(page.locator("#lost")).to_be_visible()
        expect(page.locator("body")).not_to_contain_text("All is well")
        expect(page.locator("#gps strong")).to_have_text("Not known")
        assert weakest_contrast(page)[0] >= 4.5, weakest_contrast(page)

        page.unroute("**/status.json")
        append(morning.file, Acq(NOON + 30, locked=False))
        morning.run()
        expect(page.locator("#alerts .critical")).to_be_visible()
        morning.close()
        expect(page.locator("#lost")).to_be_visible()
        assert weakest_contrast(page)[0] >= 4.5, weakest_contrast(page)


def test_a_silenced_alert_is_marked_on_its_own_card(service):
    append(service.file, Acq(service.now, locked=False))
    service.start(http=LISTEN)
    names = "gps_unlocked", "low_rate"
    assert emdr20d("silence", *names, "--for", "2h", "--config", service.config).returncode == 0
    with browser_page() as page:
        page.goto(service.addresses["http"])
        expect(page.locator("#alerts .critical")).to_contain_text("Silenced until")
        expect(page.locator("#alerts .silenced")).to_have_text(re.compile(r"UTC, by .+: low_rate$"))
        expect(page.locator("#other-entries")).to_contain_text("Silence of gps_unlocked")
