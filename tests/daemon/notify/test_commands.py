"""`test-alert` and `check-config` say what the installed service will do, and no more."""

import contextlib
import os
import subprocess
import sys
import tomllib

import pytest

from tests.support import services as mocks
from tests.support.internet import Internet, without_network_settings
from tests.support.network import free_port
from tests.support.process import EMDR20D, emdr20d
from tests.support.recipients import SECRET


@pytest.fixture
def internet(tmp_path):
    with contextlib.closing(Internet(tmp_path)) as internet:
        yield internet


@pytest.fixture
def installed(service):
    """The configuration's folder, as `install.sh` lays it out below DESTDIR."""
    service.config = service.folder / "etc" / "emdr20d" / "emdr20d.toml"
    service.config.parent.mkdir(parents=True)
    service.configure()
    return service.config.parent


def behind_the_proxy(internet, service):
    """A webhook and a monitor at a closed port on loopback, which only the proxy can play."""
    host = f"127.0.0.1:{free_port()}"
    hook, kuma = internet.add(mocks.JsonWebhook()), internet.add(mocks.UptimeKuma())
    urls = [each.url.replace(each.host, host) for each in (hook, kuma)]
    hook.host = kuma.host = host
    service.configure(notify={"urls": urls[:1], "ping_urls": urls[1:]})


def test_a_proxy_that_only_the_shell_has_serves_only_a_daemon_run_from_it(
    service, installed, internet
):
    behind_the_proxy(internet, service)
    result = emdr20d("test-alert", "--config", service.config, env=internet.environment)
    assert (result.returncode, result.stdout.count("the connection was refused")) == (1, 2)
    checked = emdr20d("check-config", service.config, env=internet.environment)
    for said in (result.stderr, checked.stderr):
        assert "https_proxy" in said
        assert str(installed / "emdr20d.env") in said
    own = service.config.rename(service.folder / "own.toml")
    assert emdr20d("test-alert", "--config", own, env=internet.environment).returncode == 0


@pytest.mark.parametrize(
    ("file", "form"),
    [
        ("emdr20d/emdr20d.env", "{}={}\n"),
        ("emdr20d/emdr20d.env", '# https_proxy=old\r\n {} = "{}" \r\n'),
        ("emdr20d/emdr20d.env", "; a comment\n{}=\\\n'{}'\n"),
        ("systemd/system/emdr20d.service.d/override.conf", '[Service]\nEnvironment="{}={}" A=1\n'),
    ],
)
def test_the_test_goes_through_the_services_proxy(service, installed, internet, file, form):
    behind_the_proxy(internet, service)
    (path := installed.parent / file).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(form.format(*each) for each in internet.variables.items()))
    shell = without_network_settings() | {"no_proxy": "*"}
    result = emdr20d("test-alert", "--config", service.config, env=shell)
    assert result.stdout.splitlines() == ["webhook: sent", "ping to Uptime Kuma: sent"]


@pytest.mark.parametrize(("at", "is_taken"), [("%40", False), ("%%40", True), ("%%%40", False)])
def test_a_percent_sign_in_a_drop_in_counts_as_for_systemd(
    service, installed, internet, at, is_taken
):
    behind_the_proxy(internet, service)
    (folder := installed.parent / "systemd/system/emdr20d.service.d").mkdir(parents=True)
    lines = [
        f"Environment={name}={value.replace('://', f'://me:{SECRET}{at}@')}\n"
        for name, value in internet.variables.items()
    ]
    (folder / "override.conf").write_text("".join(["[Service]\n", *lines]))
    tried, checked = (
        emdr20d(*command, service.config, env=without_network_settings())
        for command in (["test-alert", "--config"], ["check-config"])
    )
    assert tried.stdout.count("the connection was refused") == (0 if is_taken else 2)
    for said in tried.stderr, checked.stderr:
        assert (f"https_proxy in {folder}/override.conf; write %%" in said) != is_taken
    assert SECRET not in f"{tried} {checked}"


@pytest.mark.parametrize(
    ("encoding", "words"), [("utf-8", 'with no "export"'), ("utf-16", "is not UTF-8")]
)
def test_a_file_that_systemd_would_misread_is_named(service, installed, internet, encoding, words):
    behind_the_proxy(internet, service)
    lines = [f"export {name}={value}\n" for name, value in internet.variables.items()]
    (installed / "emdr20d.env").write_text(f"{''.join(lines)}A={SECRET}", encoding)
    tried, checked = (
        emdr20d(*command, service.config, env=without_network_settings())
        for command in (["test-alert", "--config"], ["check-config"])
    )
    assert (tried.returncode, checked.returncode) == (1, 0)
    assert (words in tried.stderr, words in checked.stderr) == (True, True)
    assert SECRET not in f"{tried} {checked}"


@pytest.mark.parametrize("command", ["check-config", "test-alert"])
def test_with_no_file_named_the_installed_one_is_used(service, installed, hook, command):
    def run(config):
        code = (
            "import pathlib, emdr20d.cli, emdr20d.config.reader as reader\n"
            f"reader.INSTALLED = pathlib.Path({str(config)!r}); emdr20d.cli.main()"
        )
        return subprocess.run([sys.executable, "-c", code, command], capture_output=True, text=True)

    service.configure(notify={"urls": [hook.url]})
    found, missing = run(service.config), run(service.folder / "nowhere" / "emdr20d.toml")
    assert (found.returncode, "webhook" in found.stdout) == (0, True)
    assert (missing.returncode, "name a configuration" in missing.stderr) == (78, True)


def test_check_config_takes_its_file_as_other_commands_do(service):
    file = service.config
    named, twice = (emdr20d("check-config", "--config", file, *more) for more in ([], [file]))
    assert (named.returncode, f"{file} is valid" in named.stdout) == (0, True)
    assert (twice.returncode, "not both" in twice.stderr) == (2, True)


def test_of_other_services_the_test_says_only_that_they_were_handed_it(service, internet, monitor):
    sms, pager = internet.add(mocks.Vonage()), internet.add(mocks.Opsgenie())
    service.configure(notify={"urls": [sms.url, pager.url], "ping_urls": [monitor.ping_url]})
    shell = internet.environment | {"no_proxy": "127.0.0.1"}
    result = emdr20d("test-alert", "--config", service.config, env=shell)
    assert (result.returncode, result.stdout.count("handed over; see that it arrived")) == (0, 3)
    assert (len(sms.texts), pager.opened, pager.open) == (1, 1, {})


def test_a_pager_that_cannot_be_closed_is_a_warning_below_the_settings(service):
    service.configure(notify={"critical_urls": [f"spike://{'a' * 32}", "pagerduty://key@unused"]})
    command = [*EMDR20D, "check-config", service.config]
    lines = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True).splitlines()
    assert "warning: Spike.sh: Apprise cannot close" in lines[-1]
    assert not any("warning: PagerDuty" in line for line in lines)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_the_settings_that_are_printed_can_be_read_back(service, encoding):
    service.configure(site={"name": (name := "Troms\u00f8\u00a0\u96f7\u8fbe")})
    result = emdr20d(
        "check-config", service.config, env=os.environ | {"PYTHONIOENCODING": encoding}
    )
    assert tomllib.loads(result.stdout)["site"]["name"] == name
