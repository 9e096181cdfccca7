"""Each release's own code against today's. Daemons and clients of both will meet for years."""

import contextlib
import json
import math
import pickle
import re
import sys
import time
import tomllib
from dataclasses import replace

import pytest

from emdr20d import Subscriber
from tests.support import process
from tests.support.jetstream import NatsServer
from tests.support.metfiles import (
    MIXED,
    NOON,
    PROJECT,
    SAMPLES,
    Acq,
    append,
    meteors_of,
    series,
    windy,
)
from tests.support.process import EMDR20D, Process, emdr20d
from tests.support.recipients import Webhook
from tests.support.releases import COMMITS, Release
from tests.support.waiting import PATIENCE, until

# One process prints the help of every command, since most of the time goes on imports.
EACH_HELP = """
import contextlib, io, json, re, sys
from emdr20d.cli import main
def help_of(*command):
    sys.argv[1:] = *command, "--help"
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main()
    return text.getvalue()
names = re.findall(r"(?m)^  ([a-z][a-z-]+)  ", help_of())
print(json.dumps({name: help_of(name) for name in names}))
"""


@pytest.fixture(scope="module", params=COMMITS)
def release(request):
    release = Release(request.param)
    where = run(*release.python("import emdr20d; print(emdr20d.__file__)")).stdout
    assert where.startswith(str(release.folder))
    return release


def run(*command):
    return process.run(command)


def unlocked_radar(service):
    """Three hours up to now, with GPS unlocked at their end. Returns the acquisitions."""
    start = int(time.time()) - 3 * 3600
    parts = [
        *windy(start // 60 * 60 - 60),
        *series(180, start),
        Acq(start + 3 * 3600, locked=False),
    ]
    append(service.file, *parts)
    service.start()
    until(lambda: service.status()["active_alerts"] and not service.status()["backlog_bytes"])
    until(lambda: service.status()["version"] == "1.0.0" or service.events("wind"))
    return parts


def test_its_clients_work_with_todays_daemon(release, service):
    service.start()
    unlocked_radar(service)  # after a kill, and so with a notice that the release does not know
    journalled = service.events()
    code = (
        f"import emdr20d; events = emdr20d.Subscriber({service.replay!r}, start='oldest')\n"
        f"for _ in range({len(journalled)}): event = next(events); print(event.seq, event.id)"
    )
    assert run(*release.python(code)).stdout.splitlines() == [
        f"{event['seq']} {event['id']}" for event in journalled
    ]
    status = run(*release.program, "status", "--connect", service.replay)
    assert (status.returncode, "GPS is not locked" in status.stdout) == (2, True)


def test_todays_clients_work_with_its_daemon(release, service):
    service.program = release.program
    parts = unlocked_radar(service)
    journalled = service.events()
    with Subscriber(service.replay, start="oldest") as events:
        assert [json.loads(events.get_raw(PATIENCE)[1]) for _ in journalled] == journalled
        append(service.file, Acq(parts[-1].time + 1, 0, locked=False))
        assert events.get(PATIENCE).type == "acquisition"
    status = emdr20d("status", "--connect", service.replay)
    assert (status.returncode, "GPS is not locked" in status.stdout) == (2, True)


@pytest.mark.parametrize("older", ["relay", "daemon"])
def test_a_relay_and_a_daemon_of_different_releases_work_together(release, service, older):
    service.program = release.program if older == "daemon" else EMDR20D
    unlocked_radar(service)
    journalled, program = service.events(), release.program if older == "relay" else EMDR20D
    with contextlib.closing(NatsServer(service.folder)) as server:
        server.start()
        command = [*program, "relay", "--connect", service.replay, "--nats", server.url]
        with contextlib.closing(Process(service.folder, command)):
            until(lambda: server.count() == len(journalled))
        assert [json.loads(message.data) for message in server.messages()] == journalled


def test_its_journal_opens_whole_with_its_alerts_and_counts(release, service):
    service.program = release.program
    parts = unlocked_radar(service)
    assert (before := service.status())["meteors_by_error_code"] == {"0": 551}
    assert service.process.stop() == 0
    journalled = service.events()

    service.program = EMDR20D
    service.start()
    kept = ["stream", "first_seq", "alerts", "gps_locked", "meteors_by_error_code"]
    assert [service.status()[name] for name in kept] == [before[name] for name in kept]
    with Subscriber(service.replay, start=journalled[400]["time"]) as events:
        assert events.get(PATIENCE).seq == 401
    append(service.file, locked := Acq(parts[-1].time + 1))
    until(lambda: not service.status()["active_alerts"])
    assert service.events()[: len(journalled)] == journalled
    assert service.meteors() == meteors_of([*parts, locked])
    assert service.alerts() == ["gps_unlocked raised", "gps_unlocked cleared"]


def test_what_it_had_told_a_person_is_not_told_again_and_is_cleared(release, service):
    with contextlib.closing(Webhook()) as hook:
        service.program = release.program
        service.configure(notify={"urls": [hook.url]})
        parts = unlocked_radar(service)
        service.process.await_log("notification sent")
        assert service.process.stop() == 0
        service.program = EMDR20D
        service.start()
        append(service.file, Acq(parts[-1].time + 1))
        until(lambda: hook.titles("cleared"))
        assert [title.split()[2] for title in hook.titles()] == ["raised", "cleared"]


def test_an_upgrade_in_mid_hour_loses_no_wind_no_alert_and_no_silence(service):
    """And going back again keeps the journal."""
    release, hour = Release("1.1.0"), int(time.time()) // 3600 * 3600 - 3600
    with contextlib.closing(Webhook()) as hook:
        service.program = release.program
        append(service.file, *windy(hour - 3600), *windy(hour), Acq(hour + 60, 0, locked=False))
        service.start(notify={"urls": [hook.url]}, data_stalled={"after_seconds": 4 * 3600})
        service.process.await_log("notification sent")
        until(lambda: service.events("wind"))
        run(*release.program, "silence", "low_rate", "--for", "2h", "--config", service.config)
        assert service.process.stop() == 0

        service.program = EMDR20D
        append(service.file, *(replace(each, locked=False) for each in windy(hour + 600)))
        service.start()
        append(service.file, Acq(hour + 1800, 0, locked=False))
        until(lambda: len(service.events("wind")) == 2)
        assert [wind["meteors"] for wind in service.events("wind")] == [[8], [16]]
        status = service.status()
        assert (status["active_alerts"], list(status["silenced"])) == (
            ["gps_unlocked"],
            ["low_rate"],
        )
        assert service.process.stop() == 0
        journalled = service.events()

        service.program = release.program
        service.start()
        append(service.file, Acq(int(time.time()) + 1, 0))
        until(lambda: hook.titles("cleared"))
        assert [title.split()[2] for title in hook.titles()] == ["raised", "cleared"]
        assert service.events()[: len(journalled)] == journalled
        assert len(service.meteors()) == 24


def test_its_cursor_file_is_resumed(release, service):
    unlocked_radar(service)
    cursor = service.folder / "cursor"
    options = "--connect", service.replay, "--cursor", cursor, "--from", "oldest", "--json"
    first = run(*release.program, "subscribe", *options, "--count", 7).stdout
    rest = emdr20d("subscribe", *options, "--count", 2).stdout
    assert [json.loads(line)["seq"] for line in (first + rest).splitlines()] == list(range(1, 10))


def test_its_configuration_means_the_same(release, tmp_path):
    example = (release.folder / "config" / "emdr20d.toml").read_text()
    (config := tmp_path / "every-key.toml").write_text(re.sub(r"(?m)^#(?=\w)", "", example))
    (tmp_path / "keys" / "allowed").mkdir(parents=True)
    emdr20d("keygen", tmp_path / "keys" / "radar")
    theirs = tomllib.loads(run(*release.program, "check-config", config).stdout)
    assert len(theirs["alerts"]) > 5
    assert within(theirs, tomllib.loads(emdr20d("check-config", config).stdout))


def test_what_it_pickled_is_loaded(release, service):
    unlocked_radar(service)
    code = (
        f"import emdr20d, pickle; events = emdr20d.Subscriber({service.replay!r}, start='oldest')\n"
        f"day = emdr20d.read({str(service.file)!r})\n"
        "print(pickle.dumps([day, next(events), next(events)]).hex())"
    )
    day, acquisition, meteor = pickle.loads(bytes.fromhex(run(*release.python(code)).stdout))
    assert (len(day.meteors), acquisition.live, meteor.seq) == (551, True, 2)


def test_its_csv_is_todays_to_the_byte(release, tmp_path):
    odd = Acq(NOON + 600, values=(("power", 3e20), ("decay_time_s", 2.5e-5), ("snr_db", math.nan)))
    append(tmp_path / "day.met", *MIXED, odd)
    arguments = "export", tmp_path / "day.met", *SAMPLES, "--format", "csv"
    assert emdr20d(*arguments).stdout == run(*release.program, *arguments).stdout


def test_its_commands_flags_names_and_fields_are_all_still_there(release):
    def words(python):
        texts = json.loads(run(*python).stdout)
        pattern = r"(?m)--[\w-]+|(?<=^  )[a-z][\w-]+  "
        return {command: set(re.findall(pattern, text)) for command, text in texts.items()}

    their_words = words(release.python(EACH_HELP))
    assert "--config" in their_words["run"]
    assert within(their_words, words([sys.executable, "-c", EACH_HELP]))
    names = run(*release.python("import emdr20d; print(*emdr20d.__all__)")).stdout.split()
    assert set(names) <= set(__import__("emdr20d").__all__)
    theirs, ours = (
        json.loads((folder / "emdr20d" / "schema.json").read_text())["$defs"]
        for folder in (release.folder, PROJECT)
    )
    for name, kind in theirs.items():
        assert kind["properties"].keys() <= ours[name]["properties"].keys()


def within(part, whole):
    if isinstance(part, dict):
        return all(name in whole and within(value, whole[name]) for name, value in part.items())
    return part <= whole if isinstance(part, set) else part == whole
