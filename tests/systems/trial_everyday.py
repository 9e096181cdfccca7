"""A change of settings, and a move to a new PC, under real systemd."""

import contextlib
import json
import shutil

from emdr20d.version import __version__
from tests.support.metfiles import meteors_of, stored
from tests.support.waiting import until
from tests.systems.pc import RADAR, Pc

SYSTEM = "debian-11"
INSTALL = f"/root/bundle/install.sh --watch {RADAR}"
CONFIG = "/etc/emdr20d/emdr20d.toml"
PID = "systemctl show --value --property MainPID emdr20d"
CURVE = 'secret_key_file = "keys/radar.key_secret"\nallowed_keys_directory = "keys/allowed"'
FOLLOW = (
    "emdr20d subscribe --connect 127.0.0.1 --key /root/me.key_secret --server-key /root/radar.key "
    "--json --from oldest --to end --cursor /root/cursor"
)


def change(pc, old, new):
    (pc / CONFIG).write_text((pc / CONFIG).read_text().replace(old, new, 1))


def test_a_reload_puts_a_change_in_force(pc):
    pc.run(INSTALL)
    pid = pc.run(PID).stdout
    change(pc, "\n[site]\n", '\n[site]\nname = "davis"\n')
    assert "in site.name" in pc.run("emdr20d check-config").stderr
    assert "in site.name" in pc.status()["summary"]
    pc.run("systemctl reload emdr20d")
    assert (pc.status()["site"], pc.run(PID).stdout) == ("davis", pid)
    assert "are in force" in pc.run("emdr20d reload").stdout
    pc.check_running(__version__)


def test_a_reload_onto_a_port_that_is_taken_fails_and_the_old_settings_go_on(pc):
    hold = "import socket, signal; s = socket.create_server(('127.0.0.1', 6000)); signal.pause()"
    pc.run(f'systemd-run --unit other /root/bundle/bin/python -Ic "{hold}"')
    until(lambda: ":1770 " in pc.run("cat /proc/net/tcp").stdout)
    pid, taken = pc.run(PID).stdout, '\n[zmq]\npublish = "tcp://127.0.0.1:6000"\n'
    change(pc, "\n[zmq]\n", taken)
    assert pc.run("systemctl reload emdr20d", check=False).returncode == 1
    said = "the old settings stay in force, since tcp://127.0.0.1:6000 (zmq.publish) is already"
    until(lambda: said in pc.run("journalctl --unit emdr20d").stdout)
    pc.check_running(__version__)
    assert pc.run(PID).stdout == pid
    change(pc, taken, "\n[zmq]\n")


def test_root_needs_no_option_even_with_curve(pc):
    pc.run(
        "cd /etc/emdr20d; mkdir -p keys/allowed; emdr20d keygen keys/radar;"
        "emdr20d keygen /root/me;"
        "chown emdr20d keys/radar.key_secret; cp /root/me.key keys/allowed; cp keys/radar.key /root"
    )
    change(pc, "\n[zmq]\n", f"\n[zmq]\n{CURVE}\n")
    pc.run("systemctl reload emdr20d")
    assert pc.status()["site"] == "davis"
    assert pc.run("emdr20d status --connect 127.0.0.1", check=False).returncode == 3


def test_a_backup_goes_on_in_a_fresh_container(pc, tmp_path):
    pc.gps_locked = False
    until(lambda: "gps_unlocked" in pc.status()["active_alerts"])
    pc.gps_locked = True
    pc.run("emdr20d silence low_rate --for 1d --reason 'a new antenna'")
    before = pc.run(FOLLOW).stdout
    pc.run("emdr20d backup /root/davis.backup")
    assert pc.run("stat -c %a /root/davis.backup").stdout == "600\n"
    stream = pc.status()["stream"]

    with contextlib.closing(Pc(SYSTEM, tmp_path)) as new:
        for name in "davis.backup", "cursor", "me.key_secret", "radar.key":
            shutil.copy(pc / f"/root/{name}", new / f"/root/{name}")
        new.run(INSTALL)
        refused = new.run("emdr20d restore /root/davis.backup", check=False)
        assert (refused.returncode, "systemctl stop emdr20d" in refused.stderr) == (1, True)
        new.run("systemctl stop emdr20d; umask 077; emdr20d restore /root/davis.backup")
        shutil.copy(pc / f"{RADAR}/today.met", new / f"{RADAR}/old.met")
        new.run("systemctl start emdr20d")
        status = until(
            lambda: (s := new.status()).get("receiving") and not s["backlog_files"] and s
        )
        assert (status["site"], status["stream"]) == ("davis", stream)
        assert status["silence_notes"]["low_rate"].endswith("a new antenna")
        assert "gps_unlocked" in new.run("emdr20d history").stdout
        events = [json.loads(line) for line in (before + new.run(FOLLOW).stdout).splitlines()]
        assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
        ids = [event["id"] for event in events]
        assert len(set(ids)) == len(ids)
        assert stored(events)[:9] == meteors_of(pc.written[:3])
        assert len(stored(events)) > len(stored(map(json.loads, before.splitlines())))
