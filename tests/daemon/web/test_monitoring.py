import contextlib
import http.client
import json
import re
import shutil
import socket
import subprocess
import time
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from emdr20d.centre import metrics as centre_metrics
from emdr20d.centre.overview import Overview
from tests.support.metfiles import NOON, PROJECT, Acq, append
from tests.support.process import emdr20d
from tests.support.recipients import Webhook
from tests.support.waiting import until

LISTEN = {"listen": "127.0.0.1:0"}


def get(address, path, method="GET", **headers):
    with contextlib.closing(
        http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)
    ) as web:
        web.request(method, path, headers=headers)
        response = web.getresponse()
        return response.status, response.read()


def metrics(address):
    families = text_string_to_metric_families(get(address, "/metrics")[1].decode())
    samples = (sample for family in families for sample in family.samples)
    return {(s.name, *s.labels.values()): s.value for s in samples}


@pytest.mark.lowest
@pytest.mark.check
def test_status_has_the_exit_codes_of_nagios(service):
    service.start()
    now, results = int(time.time()), []
    parts = [Acq(now), Acq(now + 1, 60, values=(("error_code", 1),)), Acq(now + 2, 0, locked=False)]
    for part, seq in zip(parts, [4, 66, 68], strict=True):
        append(service.file, part)
        service.await_seq(seq)
        results.append(emdr20d("status", "--connect", service.replay))
    assert [result.returncode for result in results] == [0, 1, 2]
    assert results[2].stdout.startswith("CRITICAL (gps_unlocked, error_rate): GPS unlocked")
    assert "63 (3 with code 0, 60 with code 1)" in results[2].stdout
    as_json = json.loads(emdr20d("status", "--connect", service.replay, "--json").stdout)
    assert as_json.keys() == service.status().keys()


@pytest.mark.parametrize("listening", [False, True])
def test_no_answer_is_status_3(listening):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listening:
            mute.listen()
        endpoint = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        result = emdr20d("status", "--connect", endpoint, "--timeout", 0.2)
    assert (result.returncode, result.stdout[:23]) == (3, "UNKNOWN: no answer from")


@pytest.mark.lowest
def test_metrics_and_healthz_follow_the_radar(station):
    station.start(http=LISTEN)
    address = station.daemon.addresses["http"]
    assert ("emdr20d_gps_locked",) not in metrics(address)
    for number, (locked, code) in enumerate([(True, 200), (False, 503)], 1):
        append(station.file, Acq(NOON + number, locked=locked))
        station.run()
        found = metrics(address)
        assert found["emdr20d_gps_locked",] == locked
        assert found["emdr20d_alert_active", "gps_unlocked", "critical"] != locked
        assert found["emdr20d_meteors_total", "0"] == 3 * number
        assert found["emdr20d_meteors_announced_total",] == 3 * number
        assert (found["emdr20d_files_matched",], found["emdr20d_healthy",]) == (1, locked)
        assert get(address, "/healthz")[0] == code


def test_a_loop_that_has_stopped_turning_is_not_healthy(station):
    station.start(http=LISTEN)
    station.clock.elapsed += 100
    assert get(station.daemon.addresses["http"], "/healthz")[0] == 503
    assert metrics(station.daemon.addresses["http"])["emdr20d_loop_stuck",] == 1


def test_the_server_is_read_only_and_serves_only_its_own_paths(station):
    station.start(http=LISTEN)
    address = station.daemon.addresses["http"]
    assert get(address, "/", "POST")[0] == 501
    assert get(address, "/page/../routes.py")[0] == 404


def test_stalled_browsers_hold_up_neither_ingest_nor_a_scrape(service):
    service.start(http=LISTEN)
    address = service.addresses["http"]
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            browser = socket.create_connection(("127.0.0.1", urlsplit(address).port))
            stack.enter_context(browser).sendall(b"GET /page/page.js HTTP/1.1\r\n\r\nGET / HT")
        append(service.file, Acq(NOON))
        service.await_seq(4)
        assert metrics(address)["emdr20d_last_seq",] == 4
        assert service.process.stop() == 0


def check_rules(test):
    if not shutil.which("promtool"):
        pytest.skip("Prometheus is not installed")
    result = subprocess.run(
        ["promtool", "test", "rules", test.name], cwd=test.parent, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_prometheus_rules_notice_a_daemon_that_is_gone_or_restarts():
    check_rules(PROJECT / "tests" / "daemon" / "web" / "rules-test.yml")


def test_the_prometheus_rules_cover_the_centre():
    check_rules(PROJECT / "tests" / "daemon" / "web" / "centre-rules-test.yml")


def test_the_centre_serves_each_metric_that_its_prometheus_rules_use():
    overview = Overview(name="centre", made_at=0, time=0, sites=[], relay_fault=None)
    served = re.findall(r"(?m)^(\w+)[{ ]", centre_metrics.render(overview, 0).decode())
    used = re.findall(r"emdr20d_centre_\w+", (PROJECT / "config/prometheus-rules.yml").read_text())
    assert set() < set(used) <= set(served)


def check_rules_on(service, firing):
    """With two hours of the metrics that the daemon serves now, each rule has so many alerts."""
    text = get(service.addresses["http"], "/metrics")[1].decode()
    series = [{"series": 'up{job="emdr20d"}', "values": "1x120"}]
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            labels = "".join(f",{k}={json.dumps(v)}" for k, v in sample.labels.items())
            name = f'{sample.name}{{job="emdr20d"{labels}}}'
            series.append({"series": name, "values": f"{sample.value:f}+0x120"})
    checks = [
        {
            "expr": f'count(ALERTS{{alertname=~"Emdr20d{rule}",alertstate="firing"}}) or vector(0)',
            "eval_time": "2h",
            "exp_samples": [{"labels": "{}", "value": count}],
        }
        for rule, count in firing.items()
    ]
    tests = [{"interval": "1m", "input_series": series, "promql_expr_test": checks}]
    rules = [str(PROJECT / "config" / "prometheus-rules.yml")]
    (test := service.folder / "test.yml").write_text(
        json.dumps({"rule_files": rules, "tests": tests})
    )
    check_rules(test)


@pytest.mark.parametrize("status", [401, 503])
def test_the_prometheus_rules_fire_on_real_metrics_when_a_notification_fails(service, status):
    with contextlib.closing(Webhook()) as hook:
        hook.status = status
        service.start(http=LISTEN, notify={"urls": [hook.url]})
        check_rules_on(service, {".*": 0})
        append(service.file, Acq(service.now, locked=False))
        until(lambda: metrics(service.addresses["http"])["emdr20d_notifications_failing",])
        stuck = {"NotificationsStuck": 1} if status == 503 else {}
        check_rules_on(service, {"Alert": 1, "NotificationsFailing": 1, "Silent": 0} | stuck)


def test_the_prometheus_rules_fire_on_real_metrics_when_a_ping_is_refused(service):
    with contextlib.closing(Webhook()) as monitor:
        monitor.status = 404
        service.start(http=LISTEN, notify={"ping_urls": [monitor.ping_url]})
        until(lambda: metrics(service.addresses["http"])["emdr20d_notifications_failing",])
        check_rules_on(service, {".*": 1, "NotificationsFailing": 1})
