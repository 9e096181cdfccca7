import time

import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, browser_page
from tests.support.metfiles import NOON, Acq, append, series, windy
from tests.support.network import free_port

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_follows_the_daemon_and_says_when_it_has_lost_it(service):
    now = int(time.time())
    append(service.file, *series(20, now - 20, step=1))
    service.start(http={"listen": f"127.0.0.1:{free_port()}"}, site={"name": MARKUP})
    service.await_seq(80)
    requests, errors = [], []
    with browser_page(viewport={"width": 360, "height": 740}) as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.goto(service.addresses["http"])
        expect(page.locator("#gps strong")).to_have_text("Locked")
        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.locator("#meteors tr")).to_have_count(10)
        expect(page.locator("#sky .code-0")).to_have_count(60)
        expect(page.locator("#hours .code-0").first).to_be_visible()
        expect(page.locator("#hours")).to_contain_text(time.strftime("%Y-%m-", time.gmtime(now)))
        expect(page.locator("#health strong")).to_have_text("All is well")
        expect(page.locator("#accounts")).to_contain_text("1 matched")

        append(service.file, Acq(now, locked=False))
        expect(page.locator("#gps strong")).to_have_text("Unlocked")
        expect(page.locator("#alerts")).to_contain_text("Look at the GPS antenna")
        expect(page.locator("#history")).to_contain_text("gps_unlocked: GPS is not locked")
        expect(page.locator("#episodes .critical .length")).to_have_text("still lasts")
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        expect(page.locator("#lost")).to_be_hidden()
        service.close()
        expect(page.locator("#lost")).to_be_visible()
        service.start()
        expect(page.locator("#lost")).to_be_hidden()
    assert errors == []
    assert all(url.startswith(service.addresses["http"]) for url in requests)


def test_counts_that_began_after_an_upgrade_are_not_called_the_total(service):
    append(service.file, Acq(service.now - 60, 1524))
    service.start(http={"listen": "127.0.0.1:0"})
    counts = {"meteors_announced": 78, "meteors_published": 76, "meteors_unknown_layout": 3}
    status = service.status() | counts | {"meteors_by_error_code": {"0": 6524}}
    with browser_page() as page:
        page.route("**/status.json", lambda route: route.fulfill(json=status))
        page.goto(service.addresses["http"])
        expect(page.locator("#count strong")).to_have_text("1,524")
        expect(page.locator("#accounts li").last).to_have_text(
            "Not read: 2 of the last 78 meteors announced; 3 read with an unknown layout"
        )


def test_the_page_draws_only_the_bins_that_have_a_wind_in_the_last_day(service):
    now = int(time.time()) // 3600 * 3600
    winds = [windy(now - 3600 * ago, 10 * ago, -45) for ago in (30, 3, 2)]
    append(service.file, *(part for hour in winds for part in hour), Acq(now))
    service.start(http={"listen": "127.0.0.1:0"})
    with browser_page() as page:
        page.goto(service.addresses["http"])
        expect(page.locator("#eastward .wind")).to_have_count(2)
        page.locator("#eastward .wind").first.hover(force=True)
        expect(page.locator("#eastward-readout")).to_contain_text("90 km: 30 m/s")
        expect(page.locator("#northward-scale")).to_contain_text("southward")
        fills = [
            page.locator(f"#{way} .wind").first.get_attribute("style")
            for way in ("eastward", "northward")
        ]
        assert ("plus) 50%" in fills[0], "minus) 75%" in fills[1]) == (True, True)


def test_the_page_does_not_show_a_stopped_radar_as_well(service):
    append(service.file, *series(20, int(time.time()) - 2 * 86_400), b"rubbish", Acq(NOON))
    service.start(http={"listen": "127.0.0.1:0"})
    with browser_page() as page:
        page.goto(service.addresses["http"])
        expect(page.locator("#notices")).to_contain_text("file_damaged")
        expect(page.locator("#gps strong")).to_have_text("Not known")
        expect(page.locator("#health strong")).to_have_text("Warning")
        expect(page.locator("#alerts")).to_contain_text("No record of the present time")
        expect(page.locator("#count strong")).to_have_text("0")
