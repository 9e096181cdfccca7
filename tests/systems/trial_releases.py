"""Up from each real release, as its own installer left it, and back again."""

from emdr20d.version import __version__
from tests.support.waiting import until
from tests.systems.pc import RADAR

SYSTEM = "debian-12"
ROLLBACK = "/opt/emdr20d/current/install.sh --rollback"
RED_HATS_PATH = "/sbin:/bin:/usr/sbin:/usr/bin"
AS_WITH_SUDO = f"env PATH={RED_HATS_PATH} emdr20d --version"


def test_a_failed_upgrade_gives_1_0_0_a_journal_that_it_can_open(pc):
    pc.run("ln -sf bash /bin/sh")  # as on Red Hat; the other containers have dash
    (pc / "/etc/sudoers").write_text(f"Defaults    secure_path = {RED_HATS_PATH}\n")
    pc.run(f"{pc.clone('1.0.0')} --watch {RADAR}")
    pc.check_running("1.0.0")
    before = pc.footprint()
    installer = pc.pause(pc.later_bundle("9.0.0"), "^mv -T .*/previous")  # it has been converted
    pc.run("kill -TERM -$(cat /run/pid)")
    assert installer.wait() != 0
    pc.check_running("1.0.0")
    assert pc.footprint() == before
    assert not (pc / "/usr/bin/emdr20d").is_symlink()


def test_going_back_to_1_0_0_by_hand(pc):
    unit = (pc / "/etc/systemd/system/emdr20d.service").read_text()
    pc.run("/root/bundle/install.sh")
    pc.check_running(__version__)
    events = pc.events()
    killed = pc.pause(ROLLBACK, "^mv -T .*/previous")  # by then 1.0.0 has had its journal back
    pc.run("kill -KILL -$(cat /run/pid)")
    killed.wait()
    pc.await_settled()
    pc.check_running(__version__)
    assert pc.events()[: len(events)] == events
    assert "gets its own back" in pc.run(ROLLBACK).stderr
    pc.check_running("1.0.0")
    assert (pc / "/etc/systemd/system/emdr20d.service").read_text() == unit


def test_the_installer_of_1_1_0_still_works_after_ours(pc):
    pc.run(f"{pc.clone('1.1.0')} --extras none")
    pc.check_running("1.1.0")


def test_a_failed_upgrade_from_1_1_0(pc):
    result = pc.run(pc.later_bundle("9.0.0", "does not start"), check=False)
    assert (result.returncode, "broken" in result.stderr) == (1, True)
    pc.check_running("1.1.0")


def test_an_upgrade_from_1_1_0_and_back_keeps_the_journal(pc):
    pc.run("/root/bundle/install.sh")
    pc.check_running(__version__)
    pc.gps_locked = False
    until(lambda: "gps_unlocked" in pc.status()["active_alerts"])
    pc.gps_locked = True
    events = pc.events()
    result = pc.run(ROLLBACK)
    assert result.stderr == ""
    assert result.stdout.endswith("run: /opt/emdr20d/previous/install.sh --rollback\n")
    pc.check_running("1.1.0")
    assert pc.events()[: len(events)] == events


def test_an_upgrade_from_1_2_0_and_back_and_forth_keeps_the_journal(pc):
    pc.run(f"{pc.clone('1.2.0')} --extras none")
    pc.check_running("1.2.0")
    pc.run(pc.later_bundle("9.0.0"))
    pc.check_running("9.0.0")
    pc.run(AS_WITH_SUDO)
    events = pc.events()
    result = pc.run(ROLLBACK)
    assert result.stderr == ""
    pc.check_running("1.2.0")
    assert pc.events()[: len(events)] == events
    assert not (pc / "/usr/bin/emdr20d").is_symlink()  # that release's installer would leave it
    pc.run(result.stdout.partition("run: ")[2])
    pc.check_running("9.0.0")
    pc.run(AS_WITH_SUDO)


def test_an_upgrade_from_a_clone_and_a_reboot(pc):
    pc.run(f"{pc.clone()} --extras none")  # the wheels lack the extras that the bundle had
    pc.shut_down()
    pc.boot()
    pc.check_running(__version__)
    pc.run(AS_WITH_SUDO)
    assert len(list((pc / "/opt/emdr20d").iterdir())) == 4  # two releases, and a link to each
    assert len(list((pc / "/var/lib/emdr20d").glob("copy-for-*"))) == 1
    pc.run("/opt/emdr20d/current/install.sh --uninstall --purge")
    assert pc.run("find /etc /opt /usr /var/lib -name '*emdr20d*'").stdout == ""
