import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, browser_page
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.network import free_port

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_follows_the_daemon_and_says_when_it_has_lost_it(service):
    append(service.file, *series(20))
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
        expect(page.locator("#hours rect")).to_have_count(1)

        append(service.file, Acq(NOON + 3600, locked=False))
        expect(page.locator("#gps strong")).to_have_text("Unlocked")
        expect(page.locator("#alerts")).to_contain_text("Look at the GPS antenna")
        expect(page.locator("#history")).to_contain_text("gps_unlocked raised")
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        expect(page.locator("#lost")).to_be_hidden()
        service.close()
        expect(page.locator("#lost")).to_be_visible()
        service.start()
        expect(page.locator("#lost")).to_be_hidden()
    assert errors == []
    assert all(url.startswith(service.addresses["http"]) for url in requests)
