"""The bundle on a PC whose own Python is too old."""

import re

from emdr20d.version import __version__
from tests.support.waiting import until
from tests.systems.pc import RADAR

SYSTEM = "debian-11"


def test_a_clone_is_refused_and_points_to_the_bundle(pc):
    refusal = pc.run(pc.clone(), check=False).stderr
    assert "python3: it is version 3.9" in refusal
    assert "make bundle" in refusal
    assert not (pc / "/opt/emdr20d").exists()


def test_the_installer_says_how_to_open_a_closed_home_folder(pc):
    pc.run("chmod 700 /home/radar; cd /root; mv bundle 'a bundle'")
    result = pc.run(f"cd '/root/a bundle'; umask 077; ./install.sh --watch={RADAR}")
    pc.run("cd /root; mv 'a bundle' bundle")
    assert "It is running" in result.stdout
    assert "cannot add" not in result.stdout
    pc.run(re.search("the folder /home/radar shuts out .*; as root, run: (.*)", result.stderr)[1])
    pc.run("systemctl restart emdr20d")
    pc.check_running(__version__)


def test_the_hardened_service_raises_a_gps_alert(pc):
    pid = pc.run("systemctl show --value --property MainPID emdr20d").stdout.strip()
    process = pc.run(f"cat /proc/{pid}/status").stdout
    for line in "Name:\temdr20d\n", "Seccomp:\t2\n", "NoNewPrivs:\t1\n", f"CapEff:\t{0:016}\n":
        assert line in process
    assert "Unknown" not in pc.run("journalctl --unit emdr20d").stdout
    pc.gps_locked = False
    until(lambda: "gps_unlocked" in pc.status()["active_alerts"])
    assert "gps_unlocked" in [event["name"] for event in pc.events() if event["type"] == "alert"]
    pc.gps_locked = True


def test_it_starts_after_a_reboot_with_the_stations_environment(pc):
    (pc / "/etc/emdr20d/emdr20d.env").write_text("no_proxy=127.0.0.1\n")
    pc.shut_down()
    pc.boot()
    pc.check_running(__version__)
    pc.run("grep -z no_proxy /proc/$(systemctl show --value --property MainPID emdr20d)/environ")


def test_check_config_and_systemd_agree_on_a_percent_sign(pc):
    (folder := pc / "/etc/systemd/system/emdr20d.service.d").mkdir()
    (folder / "override.conf").write_text(
        "[Service]\nEnvironment=a_proxy=a%40b b_proxy=a%%40b c_proxy=a%-b d_proxy=a%hb\n"
    )
    pc.run("systemctl daemon-reload")
    shown = pc.run("systemctl show --value --property Environment emdr20d").stdout.split()
    assert [each for each in shown if "_proxy" in each] == [
        "b_proxy=a%40b",
        "c_proxy=a%-b",
        "d_proxy=a/rootb",
    ]
    # A proxy matters only to a station that has someone to tell.
    settings = (file := pc / "/etc/emdr20d/emdr20d.toml").read_text()
    file.write_text(settings.replace("\n[notify]\n", '\n[notify]\nurls = ["json://127.0.0.1"]\n'))
    warned = re.findall(r"\w_proxy", pc.run("emdr20d check-config").stderr)
    file.write_text(settings)
    pc.run("rm -r /etc/systemd/system/emdr20d.service.d; systemctl daemon-reload")
    assert warned == ["a_proxy", "d_proxy"]


def test_a_journal_that_root_put_back_by_hand_comes_with_the_command_that_mends_it(pc):
    pc.run("systemctl stop emdr20d; chown root: /var/lib/emdr20d/*; systemctl start emdr20d")
    [message] = until(
        lambda: [a["message"] for a in pc.status()["alerts"] if a["name"] == "journal_failing"]
    )
    pc.run(message.partition("; as root, run: ")[2])
    until(lambda: "journal_failing" not in pc.status()["active_alerts"])
    pc.check_running(__version__)
    assert pc.run("find /var/lib/emdr20d -user root").stdout == ""


def test_the_units_for_systemd_219_run_the_daemon_and_the_relay(pc):
    """This systemd still knows the old names. Only its version is made up."""
    installer = pc.later_bundle("8.0.0")
    (pc / "/root/old").mkdir()
    (fake := pc / "/root/old/systemctl").write_text(
        '#!/bin/sh\n[ "$1" != --version ] || exec echo systemd 219\nexec /bin/systemctl "$@"'
    )
    fake.chmod(0o755)
    said = pc.run(f"PATH=/root/old:$PATH {installer} --relay").stdout
    assert "the filter on system calls" in said
    pc.run("systemctl start emdr20d-relay")
    pc.check_running("8.0.0")
    shown = pc.run("systemctl show emdr20d").stdout.splitlines()
    assert {"StartLimitIntervalUSec=0", "ProtectSystem=full", "CPUShares=205"} <= set(shown)
    assert "Unknown" not in pc.run("journalctl --unit 'emdr20d*'").stdout


def test_an_upgrade_proves_a_daemon_that_is_behind_curve_and_restarts_the_relay(pc):
    before = (config := pc / "/etc/emdr20d/emdr20d.toml").read_text()
    pc.run("cd /etc/emdr20d; mkdir allowed; emdr20d keygen radar; chown emdr20d radar.key_secret")
    curve = 'secret_key_file = "radar.key_secret"\nallowed_keys_directory = "allowed"'
    config.write_text(before.replace("[zmq]", f'[zmq]\nreplay = "tcp://*:5557"\n{curve}'), "utf-16")
    relay = "systemctl is-active emdr20d-relay; systemctl show --property MainPID emdr20d-relay"
    old_relay = pc.run(relay).stdout
    pc.run(pc.later_bundle("8.1.0"))
    assert pc.run(relay).stdout != old_relay
    assert not list((pc / "/etc/emdr20d/allowed").iterdir())
    assert (pc / "/etc/emdr20d/emdr20d.env").exists()
    config.write_text(before)
    pc.run("systemctl restart emdr20d")
    pc.check_running("8.1.0")


def test_two_installers_take_turns_and_the_same_version_keeps_the_way_back(pc):
    installer = pc.later_bundle("8.1.0")
    assert "Waiting for" in pc.run(f"{installer} & {installer}; wait $!").stderr
    assert "8.0.0" in pc.run("/opt/emdr20d/previous/bin/emdr20d --version").stdout
    pc.check_running("8.1.0")


def test_uninstalling_leaves_the_stations_files_and_purging_leaves_only_the_radars(pc):
    said = pc.run("/opt/emdr20d/current/install.sh --uninstall").stdout
    left = "find /etc /opt /usr /var/lib -name '*emdr20d*' -prune"
    assert sorted(pc.run(left).stdout.split()) == ["/etc/emdr20d", "/var/lib/emdr20d"]
    assert pc.status()["health"] == "unknown"
    pc.run(f"cd /root/bundle; {said.partition('in a bundle or a clone, run: ')[2]}")
    assert pc.run(f"{left}; systemctl list-units --no-legend --all 'emdr20d*'").stdout == ""
    assert (pc / f"{RADAR}/today.met").exists()
