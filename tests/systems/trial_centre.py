"""The centre from the bundle, on a PC that also gets a station."""

import json
import re

from emdr20d.version import __version__
from tests.support.waiting import until
from tests.systems.pc import RADAR

SYSTEM = "debian-11"
INSTALL = "/root/bundle/install.sh"
SITES = "/etc/emdr20d/sites.toml"
SETTINGS = '[sites.here]\nconnect = "127.0.0.1"\n[archive]\ndirectory = "/data/network"\n'
AS_SCIENTIST = "runuser -u nobody --"


def shown(pc, name):
    return pc.run(f"systemctl show --value --property {name} emdr20d-centre").stdout.strip()


def get(pc, path):
    """Give "" if the centre does not answer."""
    url = f"http://127.0.0.1:9721{path}"
    code = f'import urllib.request as r; print(r.urlopen("{url}").read().decode())'
    return pc.run(f"/root/bundle/bin/python -Ic '{code}'", check=False).stdout


def await_station_ok(pc):
    until(lambda: get(pc, "/healthz").startswith("OK: the centre watches 1 site: 1 ok"), 90)
    return json.loads(get(pc, "/page/sites.json"))


def test_a_new_centre_waits_for_its_file_to_be_edited(pc):
    assert "systemctl enable --now emdr20d-centre" in pc.run(f"{INSTALL} --centre").stdout
    assert (shown(pc, "ActiveState"), shown(pc, "UnitFileState")) == ("inactive", "disabled")
    assert pc.run(f"{AS_SCIENTIST} cat {SITES}", check=False).returncode == 1
    assert not (pc / "/etc/systemd/system/emdr20d.service").exists()


def test_parquet_is_refused_with_a_remedy_and_status_78_is_not_restarted(pc):
    (pc / SITES).write_text(SETTINGS)
    refusal = pc.run(f"emdr20d check-config --sites {SITES}", check=False).stderr
    assert 'the bundle lacks it, so put format = "netcdf"' in refusal
    pc.run(f"umask 077; emdr20d silence --sites {SITES} here --for 1h")  # before any start
    assert pc.run("systemctl start emdr20d-centre", check=False).returncode == 1
    # A service that is to be restarted is "activating" meanwhile.
    ended = [shown(pc, name) for name in ("ActiveState", "ExecMainStatus", "NRestarts")]
    assert ended == ["failed", "78", "0"]


def test_a_station_on_the_same_pc_is_shown_and_archived(pc):
    (pc / SITES).write_text(f'{SETTINGS}format = "netcdf"\nevery_minutes = 0.05\n')
    pc.run(f"{INSTALL} --watch {RADAR}")
    assert shown(pc, "MainPID") == "0"
    warnings = pc.run(f"emdr20d check-config --sites {SITES}").stderr
    pc.run(re.search("cannot write to /data/network; as root, run: (.*)", warnings)[1])
    assert "cannot write" not in pc.run(f"emdr20d check-config --sites {SITES}").stderr
    pc.run("systemctl enable --now emdr20d-centre")
    [site] = await_station_ok(pc)["sites"]
    assert site["silenced_until"]
    assert "<title>" in get(pc, "/")
    assert "Seccomp:\t2\n" in pc.run(f"cat /proc/{shown(pc, 'MainPID')}/status").stdout
    until(lambda: await_station_ok(pc)["sites"][0]["archive"]["whole_at"], 90)
    pc.run(f"{AS_SCIENTIST} cat /data/network/here/meteors/*.nc >/dev/null")
    assert list((pc / "/data/network/here/meteors").glob("*.nc"))
    assert pc.run("find /data/network ! -perm -o=r").stdout == ""

    pc.run(f"emdr20d silence --sites {SITES} here --for 0")
    until(lambda: not await_station_ok(pc)["sites"][0]["silenced_until"])


def test_systemctl_reload_puts_a_change_in_force_or_fails_with_its_cause(pc):
    pid, good = shown(pc, "MainPID"), (pc / SITES).read_text()
    (pc / SITES).write_text(f'name = "polar"\n{good}')
    pc.run("systemctl reload emdr20d-centre")
    assert await_station_ok(pc)["name"] == "polar"
    (pc / SITES).write_text(f"nam = 1\n{good}")
    assert pc.run("systemctl reload emdr20d-centre", check=False).returncode == 1
    until(lambda: "unknown key nam" in pc.run("journalctl --unit emdr20d-centre").stdout)
    (pc / SITES).write_text(good)
    pc.run("systemctl reload emdr20d-centre")
    assert (await_station_ok(pc)["name"], shown(pc, "MainPID")) == ("centre", pid)


def test_a_centre_that_is_killed_is_restarted(pc):
    pc.run(f"kill -KILL {(killed := shown(pc, 'MainPID'))}")
    until(lambda: shown(pc, "MainPID") not in ("0", killed))
    await_station_ok(pc)


def test_an_upgrade_is_undone_if_the_centre_soon_dies(pc):
    installer = pc.later_bundle("9.0.0")
    [loop] = (pc / "/root/bundle-9.0.0").glob("lib/*/site-packages/emdr20d/centre/loop.py")
    text = loop.read_text().replace("._systemd.ready()", "._systemd.ready(); raise SystemExit(1)")
    loop.unlink()  # it is a hard link
    loop.write_text(text)
    result = pc.run(installer, check=False)
    assert (result.returncode, "its centre did not start" in result.stderr) == (1, True)
    assert "The change was undone" in result.stderr
    assert await_station_ok(pc)["version"] == __version__


def test_an_upgrade_restarts_the_centre(pc):
    pc.run(pc.later_bundle("9.0.0"))
    assert await_station_ok(pc)["version"] == "9.0.0"


def test_a_rollback_to_a_release_with_no_centre_and_the_return_from_it(pc):
    pc.run("rm /opt/emdr20d/previous/units/emdr20d-centre.* /opt/emdr20d/previous/install.sh")
    said = pc.run("/opt/emdr20d/current/install.sh --rollback").stdout
    assert "emdr20d-centre is stopped and removed" in said
    assert (shown(pc, "LoadState"), shown(pc, "MainPID")) == ("not-found", "0")
    pc.run(said.partition("run: ")[2])
    assert await_station_ok(pc)["version"] == "9.0.0"
    assert shown(pc, "UnitFileState") == "enabled"


def test_purging_leaves_only_the_archive(pc):
    pc.run("/opt/emdr20d/current/install.sh --uninstall --purge")
    left = "find /etc /opt /usr /var/lib -name '*emdr20d*'"
    assert pc.run(f"{left}; systemctl list-units --no-legend --all 'emdr20d*'").stdout == ""
    assert list((pc / "/data/network/here/meteors").glob("*.nc"))
