"""A backup restores, and a bad one touches nothing."""

import contextlib
import json
import os
import shutil
import stat
import threading
import zipfile
from pathlib import Path

import pytest

from emdr20d import Subscriber
from emdr20d.backup import contents
from emdr20d.client.status import fetch_status
from tests.support.archives import stamps
from tests.support.metfiles import Acq, append, meteors_of
from tests.support.network import as_flags, with_curve
from tests.support.process import Service, emdr20d
from tests.support.waiting import PATIENCE, until

FORMAT_1 = Path(__file__).with_name("format-1.backup")
JOURNAL = "state/journal.sqlite3"


def with_keys_beside(service):
    """Use CURVE with paths that are relative, as the manual has them."""
    keys = with_curve(service)
    paths = {"secret_key_file": "radar.key_secret", "allowed_keys_directory": "allowed"}
    service.configure(zmq=paths)
    return keys


@pytest.mark.check
def test_a_backup_made_while_meteors_arrive_goes_on_at_a_new_pc(service, tmp_path_factory):
    keys, elsewhere = with_keys_beside(service), tmp_path_factory.mktemp("new")
    parts, done = [Acq(service.now - 500, locked=False), Acq(service.now - 499)], threading.Event()
    append(service.file, *parts)
    service.start()
    emdr20d("silence", "low_rate", "--for", "1d", "--reason", "ice", "--config", service.config)
    options = {"topics": ["meteor."], "cursor": elsewhere / "cursor", **keys}
    with Subscriber(service.replay, start="oldest", **options) as events:
        powers = [events.get(PATIENCE).power for _ in range(6)]

    def radar():
        while not done.wait(0.01) and len(parts) < 490:
            parts.append(Acq(parts[-1].time + 1))
            append(service.file, parts[-1])

    (thread := threading.Thread(target=radar)).start()
    (file := elsewhere / "davis.backup").touch(0o644)
    made = emdr20d("backup", file, "--config", service.config)
    done.set(), thread.join()
    assert (made.returncode, stat.S_IMODE(file.stat().st_mode)) == (0, 0o600)
    stream = fetch_status(service.replay, **keys)[0].stream
    service.close()

    with contextlib.closing(Service(elsewhere / "pc")) as new:
        new.config.unlink()
        assert emdr20d("restore", file, "--config", new.config).returncode == 0
        shutil.copy(service.file, new.file)
        new.launch()
        new.process.await_log("ready")
        with Subscriber(service.replay, **options) as events:
            powers += [events.get(PATIENCE).power for _ in range(3 * len(parts) - 6)]
        assert powers == [meteor["power"] for meteor in meteors_of(parts)]
        status = fetch_status(service.replay, **keys)[0]
        assert (status.stream, status.silence_notes["low_rate"][-5:]) == (stream, ": ice")
        history = emdr20d("history", "--connect", service.replay, *as_flags(keys)).stdout
        assert ("gps_unlocked" in history, "crashed" in history) == (True, False)
        assert stat.S_IMODE((new.folder / "radar.key_secret").stat().st_mode) == 0o600


@pytest.fixture
def backup(service):
    with_keys_beside(service)
    append(service.file, Acq(service.now))
    service.start()
    until(service.meteors)
    file = service.folder / "b"
    assert emdr20d("backup", file, "--config", service.config).returncode == 0
    return file


def test_a_restore_waits_for_the_daemon_to_stop_and_keeps_what_it_replaces(service, backup):
    append(service.file, Acq(service.now + 1))
    until(lambda: len(service.meteors()) == 6)
    refused = emdr20d("restore", backup, "--config", service.config)
    assert (refused.returncode, "stop the daemon first" in refused.stderr) == (1, True)
    service.close()  # by SIGKILL, which leaves the newest meteors in the WAL
    service.configure(site={"name": "renamed"})
    result = emdr20d("restore", backup, "--config", service.config)
    assert (result.returncode, "were those of the site renamed" in result.stderr) == (0, True)
    assert ("renamed" in service.config.read_text(), len(service.meteors())) == (False, 3)
    [settings] = service.folder.glob("emdr20d.toml.before-restore-*")
    [service.journal] = service.journal.parent.glob("journal.sqlite3.before-restore-*[0-9a-f]")
    assert ("renamed" in settings.read_text(), len(service.meteors())) == (True, 6)


@pytest.mark.parametrize(
    ("name", "cause"), [("etc", "is a folder"), ("sites.toml", "is a centre's sites file")]
)
def test_a_restore_replaces_no_folder_and_no_sites_file(backup, tmp_path_factory, name, cause):
    folder = tmp_path_factory.mktemp("other")
    (folder / "etc").mkdir()
    (folder / "etc/notes.txt").write_text("mine")
    (folder / "sites.toml").write_text("[sites.davis]\nconnect = 'localhost'\n")
    before = stamps(folder)
    result = emdr20d("restore", backup, "--config", folder / name, "--state", folder / "state")
    assert (result.returncode, cause in result.stderr) == (1, True)
    assert (stamps(folder), (folder / "state").exists()) == (before, False)


def altered(backup, **changes):
    """Give the backup other members, or other values in its manifest."""
    with zipfile.ZipFile(backup) as old:
        members = {name: old.read(name) for name in old.namelist()}
    members |= changes.pop("members", {})
    manifest = json.loads(members["manifest.json"]) | {"members": list(members)} | changes
    with zipfile.ZipFile(backup, "w") as new:
        for name, data in (members | {"manifest.json": json.dumps(manifest)}).items():
            new.writestr(name, data)


def test_a_damaged_foreign_or_newer_backup_is_refused_and_nothing_is_touched(service, backup):
    service.close()
    good, settings, victim = backup.read_bytes(), service.config.read_text(), service.folder / "own"
    victim.write_text("a file of the user's")
    with zipfile.ZipFile(backup) as whole:
        journal, member = whole.read(JOURNAL), whole.getinfo(JOURNAL)
    # This lies in the journal's own bytes. Some bytes of a ZIP file's headers mean nothing.
    middle = member.header_offset + member.compress_size // 2
    flipped = bytes(byte ^ 0xFF for byte in good[middle : middle + 9])

    def with_member(name, data):
        return lambda: altered(backup, members={name: data})

    def with_key_at(path):
        return with_member("emdr20d.toml", settings.replace("radar.key_secret", str(path)))

    cases = [
        ("has been cut short", lambda: backup.write_bytes(good[:middle])),
        ("is damaged", lambda: backup.write_bytes(good[:middle] + flipped + good[middle + 9 :])),
        ("is not a backup", lambda: backup.write_bytes(journal)),
        ("is not a backup", lambda: altered(backup, kind="another program's")),
        ("has format 2, which is newer", lambda: altered(backup, format=2)),
        ("does not hold what its manifest lists", lambda: without_journal(backup)),
        ("a journal of format 3", with_member(JOURNAL, journal[:63] + b"\3" + journal[64:])),
        ("which no backup of emdr20d does", with_member("state/../../escape", "x")),
        ("which no backup of emdr20d does", with_member("allowed/../escape.key", "x")),
        ("one of its keys is not a key", with_member("allowed/a.key", "* * * * * root evil")),
        ("unknown key later", with_member("emdr20d.toml", "later = 1")),
        ("which is not a key file", with_key_at(victim)),
        ("which is not a key file", with_key_at(service.folder.parent / "escape")),
    ]
    for words, spoil in cases:
        backup.write_bytes(good)
        spoil()
        before = stamps(service.folder)
        result = emdr20d("restore", backup, "--config", service.config)
        assert (result.returncode, words in result.stderr) == (65, True), result.stderr
        assert stamps(service.folder) == before
    assert not (service.folder.parent / "escape").exists()


def test_any_changed_byte_is_refused_unless_every_member_stays_the_same(tmp_path):
    def members(path):
        with contents.opened(path)[0] as backup:
            return {name: backup.read(name) for name in backup.namelist()}

    good, whole, spoilt, refused = FORMAT_1.read_bytes(), members(FORMAT_1), tmp_path / "b", 0
    with zipfile.ZipFile(FORMAT_1) as backup:
        headers = [each.header_offset + n for each in backup.infolist() for n in range(64)]
        places = [*headers, *range(backup.start_dir, len(good)), *range(0, len(good), 97)]
    for place in places:
        spoilt.write_bytes(good[:place] + bytes([good[place] ^ 0xFF]) + good[place + 1 :])
        try:
            assert members(spoilt) == whole, place
        except contents.RefusedError:
            refused += 1
    assert refused > len(places) / 2


def without_journal(backup):
    with zipfile.ZipFile(backup) as old:
        members = {name: old.read(name) for name in old.namelist() if "journal" not in name}
    with zipfile.ZipFile(backup, "w") as new:
        for name, data in members.items():
            new.writestr(name, data)


def test_a_backup_replaces_only_a_backup(service, backup):
    assert emdr20d("backup", backup, "--config", service.config).returncode == 0
    for path in service.config, service.file, service.journal:
        inode = path.stat().st_ino
        assert emdr20d("backup", path, "--config", service.config).returncode == 1
        assert path.stat().st_ino == inode


def test_a_backup_does_not_replace_that_of_another_site(service, backup):
    before = backup.read_bytes()
    service.configure(site={"name": "casey"})
    result = emdr20d("backup", backup, "--config", service.config)
    assert (result.returncode, "is a backup of the site davis" in result.stderr) == (1, True)
    assert backup.read_bytes() == before


def test_a_folder_is_no_name_for_a_backup(service, backup):
    for name in service.radar, f"{service.folder}/usb/":
        result = emdr20d("backup", name, "--config", service.config)
        assert (result.returncode, "is a folder; name a file in it" in result.stderr) == (1, True)
    assert not (service.folder / "usb").exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
def test_root_restores_the_state_for_the_user_who_owns_it(service, backup):
    service.close()
    os.chown(service.journal.parent, 4321, 4321)
    emdr20d("restore", backup, "--config", service.config)
    owners = {path.stat().st_uid for path in (service.journal, service.folder / "radar.key_secret")}
    assert owners == {4321}


def test_a_backup_of_format_1_is_restored(service):
    result = emdr20d("restore", FORMAT_1, "--config", service.config)
    assert (result.returncode, len(service.meteors())) == (0, 3)
    assert 'name = "davis"' in service.config.read_text()
