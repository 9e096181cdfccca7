"""The real centre, with real daemons, a real webhook and a real NATS server."""

import contextlib
import json
import os
import signal
import socket
import zlib

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from emdr20d.centre.overview import Known
from emdr20d.centre.watcher import Watcher
from emdr20d.client.link import Link
from emdr20d.client.remotes import Remote
from emdr20d.host.waker import Waker
from tests.support.centre import Impostor
from tests.support.jetstream import PASSWORD, NatsServer
from tests.support.metfiles import Acq, append, series
from tests.support.network import Proxy, free_endpoint, with_curve
from tests.support.process import Service, emdr20d
from tests.support.recipients import SECRET
from tests.support.releases import COMMITS, Release
from tests.support.waiting import until

RAISED, CLEARED = "[davis] site_unreachable raised (critical)", "[davis] site_unreachable cleared"


def working(service, **tables):
    append(service.file, *series(3, service.now - 180))
    service.start(**tables)
    return service.replay


def samples(centre):
    families = text_string_to_metric_families(centre.get("metrics")[1])
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


@pytest.mark.check
def test_a_stations_alert_shows_at_once_and_is_not_sent_again(service, centre, hook):
    # With the usual limit, only a daemon that speaks up can be this quick.
    limit = {"after_seconds": 900}
    centre.start({"davis": working(service)}, notify={"urls": [hook.url]}, site_unreachable=limit)
    centre.await_states(davis="ok")
    assert centre.rows()["davis"]["status"]["meteors_24h"] == 9
    append(service.file, Acq(service.now, locked=False))
    centre.await_states(davis="critical")
    row = until(lambda: (row := centre.rows()["davis"])["week"]["hours"].endswith("u") and row)
    assert (row["status"]["gps"], len(row["week"]["hours"])) == ("unlocked", 168)
    until(lambda: "GPS is not locked" in centre.get("page/history.json?site=davis")[1])
    found = samples(centre)
    assert found["emdr20d_site_alert_active", "gps_unlocked", "critical", "davis"] == 1
    assert found["emdr20d_site_gps_locked", "davis"] == 0
    assert centre.get("healthz") == (200, "OK: the centre watches 1 site: 1 critical\n")
    assert (centre.process.stop(), hook.notifications) == (0, [])


def test_a_silent_site_is_told_once_across_restarts_and_so_is_its_return(service, centre, hook):
    notify = {"urls": [hook.url], "ping_urls": [hook.ping_url], "ping_seconds": 0.1}
    centre.start({"davis": working(service)}, notify=notify)
    centre.await_states(davis="ok")
    until(lambda: hook.pings)
    os.kill(service.process.pid, signal.SIGSTOP)
    until(lambda: centre.process.logs("notification sent"))
    [message] = hook.notifications
    assert (message["title"], "it last answered at" in message["message"]) == (RAISED, True)
    assert f"silence --sites {centre.file} davis --for 8h" in message["message"]
    assert (centre.get("healthz")[0], samples(centre)["emdr20d_site_up", "davis"]) == (503, 0)
    assert ("emdr20d_site_gps_locked", "davis") not in samples(centre)

    centre.process.stop()
    for _ in "after a stop", "after a kill":
        centre.start()
        row, pings = centre.rows()["davis"], len(hook.pings)
        assert (row["state"], row["status"]["meteors_24h"]) == ("unreachable", 9)
        assert centre.alerts() == [("site_unreachable", "davis")]
        until(lambda pings=pings: len(hook.pings) > pings + 20)
    os.kill(service.process.pid, signal.SIGCONT)
    until(lambda: len(hook.notifications) == 2)
    assert hook.titles() == [RAISED, CLEARED]
    assert SECRET not in centre.process.err.read_text()


def test_what_was_healthy_before_a_restart_is_not_shown_so_until_it_answers(service, centre):
    centre.start({"davis": working(service)}, site_unreachable={"after_seconds": 900})
    centre.await_states(davis="ok")
    centre.process.stop()
    os.kill(service.process.pid, signal.SIGSTOP)
    centre.start()
    assert centre.states() == {"davis": "unknown"}
    assert samples(centre)["emdr20d_site_healthy", "davis"] == 0


def test_a_centre_that_has_lost_its_alerts_still_gives_the_all_clear(service, centre, hook):
    centre.start({"davis": service.replay}, notify={"urls": [hook.url]})
    until(lambda: centre.process.logs("notification sent"))
    centre.process.stop()
    (centre.state / "centre.json").write_text("rubbish")
    working(service)
    centre.start()
    until(lambda: hook.titles() == [RAISED, CLEARED])


def test_reminders_come_and_pings_stop_while_no_one_knows(centre, hook):
    hook.status_by_title[RAISED] = 500
    notify = {"urls": [hook.url], "ping_urls": [hook.ping_url], "ping_seconds": 0.05}
    centre.start({"davis": free_endpoint()}, notify=notify | {"remind_hours": 1e-4})
    until(lambda: hook.attempts == 2)
    pings = len(hook.pings)
    until(lambda: hook.attempts == 3)
    assert len(hook.pings) == pings
    assert "has not reached" in centre.page()["faults"][0]
    hook.status_by_title.clear()
    until(lambda: len(hook.pings) > pings and len(hook.notifications) > 1)
    assert "This is a reminder" in hook.notifications[1]["message"]


def test_a_site_that_hung_once_is_not_waited_for_longer_for_ever(service):
    remote = Remote(working(service))
    watcher = Watcher("davis", remote, Known(), 0.3, lambda _: None, lambda: None)
    with contextlib.closing(Link(*remote, 10)) as link, contextlib.closing(Waker()) as stop:
        for _ in range(5):
            link.pace.timed_out()
        after_the_hangs = link.pace.patience
        for _ in range(6):
            watcher._look(link, stop.fileno())
        assert after_the_hangs - link.pace.patience > 45


def test_one_site_can_be_silenced(centre, hook):
    centre.configure(
        {"davis": free_endpoint(), "mohe": free_endpoint()}, notify={"urls": [hook.url]}
    )
    result = emdr20d("silence", "--sites", centre.file, "mohe", "--for", "1h")
    assert result.stdout.startswith("site_unreachable of mohe is silenced until")
    centre.start()
    until(lambda: hook.notifications and centre.states()["mohe"] == centre.states()["davis"])
    assert centre.alerts() == [("site_unreachable", "davis")]
    assert (hook.titles(), bool(centre.rows()["mohe"]["silenced_until"])) == ([RAISED], True)
    emdr20d("silence", "--sites", centre.file, "--for", "0")
    until(lambda: hook.titles("mohe"))
    wrong = emdr20d("silence", "--sites", centre.file, "mohee", "--for", "1h")
    assert (wrong.returncode, "'davis', 'mohe'" in wrong.stderr) == (2, True)


def test_fifty_sites_behind_a_fallen_link_give_one_message_and_one_all_clear(
    service, centre, hook, closing
):
    endpoint = working(service)
    links = {f"s{number}": closing(Proxy(endpoint)) for number in range(50)}
    sites = {name: link.endpoint for name, link in links.items()}
    centre.start(sites, notify={"urls": [hook.url]}, site_unreachable={"after_seconds": 6})
    centre.await_states(**dict.fromkeys(sites, "ok"))
    service.close()
    until(lambda: centre.process.logs("notification sent"))
    centre.start()
    append(service.file, Acq(service.now))
    service.start()
    centre.await_states(**dict.fromkeys(sites, "ok"))
    until(lambda: hook.titles("cleared"))
    assert hook.titles() == [title.replace("davis", "centre") for title in (RAISED, CLEARED)]
    assert hook.notifications[0]["message"].startswith("50 of 50 sites do not answer")


def test_nothing_that_one_site_does_delays_another(service, centre, closing, tmp_path):
    sites = {"good": working(service)}
    odd = service.status() | {"version": "<b>\n" * 999, "last_record_age_seconds": 1e300}
    odd |= {"meteors_by_error_code": {"0": 10**18, "1": 10**400}}
    bomb = b'{"compressed":true,"gist":"1"}', zlib.compress(bytes(100 << 20))
    replies = {
        "hangs": (),
        "rubbish": (b"\xff\x00 rubbish",),
        "deep": (b'{"x":' + b"[" * 100_000,),
        "bomb": bomb,
        "odd": (json.dumps(odd).encode(),),
    }
    sites |= {name: closing(Impostor(*reply)).endpoint for name, reply in replies.items()}
    sites["mute"] = f"127.0.0.1:{closing(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"
    keys = with_curve(locked := closing(Service(tmp_path / "locked")))
    wrong_key = locked.folder / "radar.key_secret"
    sites["locked"] = {"connect": working(locked), **keys, "key": wrong_key}
    sites["keyed"] = {"connect": locked.replay.replace("127.0.0.1", "localhost"), **keys}
    centre.start(sites, site_unreachable={"after_seconds": 900})
    centre.await_states(good="ok", keyed="ok")
    append(service.file, Acq(service.now, locked=False))
    centre.await_states(good="critical")
    assert centre.states()["hangs"] == centre.states()["mute"] == "unknown"
    centre.await_states(**dict.fromkeys(["rubbish", "deep", "bomb", "locked"], "unreachable"))
    assert centre.rows()["locked"]["fault"] == "the daemon does not list this client's key"
    assert len(centre.get("page/sites.json")[1]) < 10_000
    assert samples(centre)["emdr20d_site_up", "good"] == 1


@pytest.mark.parametrize("version", COMMITS)
def test_each_release_is_watched(service, centre, version):
    service.program = Release(version).program
    centre.start({"davis": working(service)})
    centre.await_states(davis="ok")
    week = until(lambda: centre.rows()["davis"]["week"])
    assert week["fault"] == f"this needs release 1.3.0, and the site runs {version}"
    append(service.file, Acq(service.now, locked=False))
    centre.await_states(davis="critical")


def test_an_archive_that_fails_is_told_and_so_is_its_recovery(service, centre, hook):
    (archive := centre.folder / "network").write_text("a file is in the way")
    settings = {"directory": archive, "every_minutes": 0.01}
    centre.start({"antarctica": working(service)}, archive=settings, notify={"urls": [hook.url]})
    until(lambda: hook.titles() == ["[centre] archive_failing raised (critical)"])
    assert "not a directory" in hook.notifications[0]["message"]
    archive.unlink()
    until(lambda: hook.titles("archive_failing cleared"))
    assert len(pd.read_parquet(archive / "antarctica/meteors")) == 9
    assert centre.rows()["antarctica"]["archive"]["whole_at"] >= service.now
    assert centre.process.stop() == 0


def test_a_relay_that_fails_is_told_and_its_lag_is_shown(service, centre, hook, closing):
    server = closing(NatsServer(centre.folder))
    tables = {"nats": {"url": server.url}, "relay_failing": {"after_seconds": 1}}
    centre.start({"davis": working(service)}, notify={"urls": [hook.url]}, **tables)
    until(lambda: hook.titles() == ["[centre] relay_failing raised (critical)"])
    assert f"NATS at {server.address} cannot be used" in hook.notifications[0]["message"]
    server.start()
    until(lambda: hook.titles("relay_failing cleared"))
    until(lambda: centre.rows()["davis"]["relay"] == {"events_behind": 0, "fault": None})
    assert server.count() == service.status()["last_seq"]
    server.close()
    append(service.file, Acq(service.now))
    until(lambda: centre.rows()["davis"]["relay"]["events_behind"] == 4)
    assert PASSWORD not in centre.process.err.read_text() + centre.get("page/sites.json")[1]
    assert centre.process.stop() == 0


def test_two_sites_of_one_name_hold_up_the_relay_of_no_other(service, centre, closing, tmp_path):
    (server := closing(NatsServer(centre.folder))).start()
    twins = [closing(Service(tmp_path / name)) for name in ("first", "second")]
    sites = {each.folder.name: working(each, site={"name": "twin"}) for each in twins}
    centre.start(sites | {"davis": working(service)}, nats={"url": server.url})
    until(lambda: centre.rows()["davis"]["relay"] == {"events_behind": 0, "fault": None})
    for name in sites:
        until(lambda name=name: "share the site name" in str(centre.rows()[name]["relay"]))
    assert server.count() == service.status()["last_seq"]
    twins[0].start(site={"name": "mawson"})
    until(lambda: [row["relay"]["events_behind"] for row in centre.rows().values()] == [0] * 3)


def test_a_second_centre_and_a_newer_state_are_refused(centre):
    centre.start({"davis": free_endpoint()})
    second = emdr20d("centre", "--sites", centre.file)
    assert (second.returncode, "is in use by" in second.stderr) == (1, True)
    centre.close()
    (centre.state / "centre.json").write_text('{"format": 2}')
    newer = emdr20d("centre", "--sites", centre.file)
    assert (newer.returncode, "has format 2, which is newer" in newer.stderr) == (78, True)


def test_alerts_go_on_without_the_page(centre, hook, closing):
    taken = closing(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    tables = {"http": {"listen": f"127.0.0.1:{taken}"}, "notify": {"urls": [hook.url]}}
    centre.start({"davis": free_endpoint()}, **tables)
    until(lambda: hook.titles() == [RAISED])
    assert "already in use" in centre.process.await_log("fault")["reason"]


def test_the_demo_shows_a_centre():
    result = emdr20d("demo", "--sites", "3", "--seconds", "9")
    said = set(result.stdout.splitlines())
    assert said >= {
        "simulated-1: ok",
        "simulated-2: critical gps_unlocked",
        "simulated-3: unreachable",
    }
    assert (result.returncode, result.stderr) == (0, "")
