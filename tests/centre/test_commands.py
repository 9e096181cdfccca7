"""The sites file, and the commands that take one."""

import json
import re
import tomllib

import pytest

from emdr20d.client import remotes
from emdr20d.config import reader
from emdr20d.config.network import Network
from emdr20d.errors import ConfigError
from tests.support.metfiles import PROJECT, Acq, append
from tests.support.network import free_endpoint
from tests.support.process import Service, emdr20d
from tests.support.recipients import SECRET
from tests.support.waiting import until

DAVIS = "[sites.davis]\nconnect = 'davis.example.org'\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "sites.toml: no site is listed; write, for example, [sites.davis]"),
        ("[site.davis]\nconnect = 'a'", "line 1: unknown key site; the nearest known key is sites"),
        ("[sites]\ndavis = 'a'", "line 2: sites.davis must be a table, begun by [sites.davis]"),
        ("[sites.davis]", "line 1: [sites.davis] needs the key connect, with a host such as"),
        (
            DAVIS + "serverkey = 'k'",
            "serverkey; the nearest known key is sites.davis.server_key",
        ),
        (DAVIS + "state_directory = 'x'", "the nearest known key is state_directory"),
        ("[sites.davis]\nconnect = 5557", "line 2: sites.davis.connect must be a host such as"),
        ("[sites.davis]\nconnect = 'http://a/'", "line 2: for sites.davis.connect, 'http://a/' is"),
        ("[sites.davis]\nconnect = 'a\uff1a5557'", "line 2: for sites.davis.connect, 'a"),
        (f"[sites.davis]\nconnect = 'u:{SECRET}@a'", "an address with a login is not an endpoint"),
        ("[sites.\u6f20\u6cb3]", 'in quotes, as in [sites."NAME"]'),
        (
            f"key = '{SECRET:#<40}'\n" + DAVIS + "server_key = 's'",
            "line 1: for key, a key was given",
        ),
        ("[sites.'../x']\nconnect = 'a'", "must be up to 60 letters, digits"),
        (DAVIS + "server_key = 'k'", 'has a server_key, so put key = "FILE.key_secret" at the top'),
        (DAVIS + "key = 'k'", "has a key, and no server_key"),
        ("key = 'k'\n" + DAVIS + "server_key = 's'", "line 1: for key, the key file"),
        (DAVIS + DAVIS, "line 3: the table [sites.davis] has been begun already"),
        (
            DAVIS + DAVIS.replace("s.davis", "s.b"),
            "[sites.davis] and [sites.b] have the same daemon",
        ),
        (DAVIS + "[archive]\nevery_minutes = 5", "line 3: [archive] needs the key directory"),
        (DAVIS + "[alerts.gps_unlocked]", "line 3: unknown key alerts.gps_unlocked"),
        (DAVIS + f"[nats]\nurls = 'nats://a:{SECRET}@b'", "nearest known key is nats.url"),
        ("[watch]\ndirectory = 'x'", "this is a station's configuration, and not a sites file"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, words):
    (path := tmp_path / "sites.toml").write_text(text)
    with pytest.raises(ConfigError, match=re.escape(words)) as raised:
        remotes.of_network(reader.read_sites(path), path)
    assert SECRET not in str(raised.value)


def test_the_example_file_has_every_key(tmp_path):
    text = (PROJECT / "config/sites.toml").read_text()
    (path := tmp_path / "sites.toml").write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", text))
    reader.read_sites(path)

    def keys(table, above=()):
        for name, value in table.items():
            yield (*above, name)
            yield from keys(value, (*above, name)) if isinstance(value, dict) else ()

    listed = set(keys(tomllib.loads(path.read_text()))) - {("sites", "davis")}
    assert listed == set(reader._known_keys(Network, "davis"))


def test_check_config_prints_the_settings_and_no_secret(centre, hook):
    nats = {"url": f"nats://me:{SECRET}@127.0.0.1:1"}
    centre.configure({'"a.b"': free_endpoint()}, nats=nats, notify={"urls": [hook.url]})
    result = emdr20d("check-config", "--sites", centre.file)
    assert (result.returncode, result.stderr, SECRET in result.stdout) == (0, "", False)
    assert list(tomllib.loads(result.stdout)["sites"]) == ["a.b"]
    wrong = emdr20d("check-config", centre.file)
    assert (wrong.returncode, "give it with --sites" in wrong.stderr) == (78, True)


def test_a_test_alert_reaches_the_centres_recipients(centre, hook):
    centre.configure({"davis": free_endpoint()}, notify={"urls": [hook.url]})
    assert emdr20d("test-alert", "--sites", centre.file).returncode == 0
    assert hook.titles() == ["[centre] test notification"]
    assert "site_unreachable" in hook.notifications[0]["message"]


def test_status_gives_a_row_for_each_site_and_the_worst_exit_status(service, centre, closing):
    mohe, dead = closing(Service(service.folder / "mohe")), free_endpoint()
    for each, name in (service, "davis"), (mohe, "mo\u202ehe|"):
        append(each.file, Acq(each.now - 60))
        each.start(site={"name": name})
        until(lambda each=each: each.status()["health"] == "ok")

    def status(*endpoints):
        return emdr20d("status", *(word for each in endpoints for word in ("--connect", each)))

    well = status(service.replay, mohe.replay)
    assert (well.returncode, well.stdout.splitlines()[0]) == (0, "OK: 2 sites, 2 ok")
    assert re.search(r"(?m)^davis +ok +locked +1 min.* ago +3 +1\.\d\.\d +none$", well.stdout)
    assert r"mo\u202ehe/" in well.stdout
    one_dead = status(dead, service.replay)
    assert (one_dead.returncode, "no connection could be made" in one_dead.stdout) == (3, True)

    append(mohe.file, Acq(mohe.now, locked=False))
    until(mohe.alerts)
    centre.configure({"a": service.replay, "b": dead, "c": mohe.replay})
    result = emdr20d("status", "--sites", centre.file, "--json")
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.returncode == 2
    assert [(each["name"], each["health"]) for each in lines] == [
        ("c", "critical"),
        ("b", "unknown"),
        ("a", "ok"),
    ]
    missing = emdr20d("status", "--sites", centre.folder / "none.toml")
    assert (missing.returncode, missing.stdout[:8]) == (3, "UNKNOWN:")
