"""What the daemon says of its past, with the daemon turned by hand."""

import contextlib
import json
import sqlite3
import zlib

import pytest
import zmq

from emdr20d.daemon.checks.catalog import CAN_BE_SILENCED
from emdr20d.daemon.journal.database import JournalError
from emdr20d.daemon.journal.reader import read_only
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.past import answers
from emdr20d.daemon.past.answers import Past
from emdr20d.daemon.past.chronicle import Chronicle
from emdr20d.errors import ConfigError
from emdr20d.events.past import total
from emdr20d.events.times import stamp
from emdr20d.notify.silence import Silences
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.recipients import SECRET

HOUR, DAY = 3600, 86_400


def live(station, locked=True, after=60):
    station.clock.elapsed = station.clock.elapsed // 60 * 60 + after
    append(station.file, Acq(int(station.clock.time()), locked=locked))
    station.run()


def history(station, kind=None, start=0, end=NOON + 1000 * DAY):
    with read_only(station.journal) as journal:
        pages = list(Past(journal, 600, station.clock.time()).whole_history(start, end))
    assert not any(page.is_counting for page in pages)
    return [each for page in pages for each in page.entries if kind in (None, each.kind)]


def spans(entries):
    return [(e.name, int(e.start - NOON), e.end and int(e.end - NOON)) for e in entries]


def report(station, start=NOON - 40 * DAY, end=NOON + 40 * DAY, by="day"):
    with read_only(station.journal) as journal:
        pages = list(Past(journal, 600, station.clock.time()).whole_report(start, end, by))
    assert not any(page.is_counting for page in pages)
    return [row for page in pages for row in page.rows]


def change_journal(station, *statements):
    with contextlib.closing(sqlite3.connect(station.journal)) as database, database:
        for statement in statements:
            database.execute(statement)


def test_each_episode_is_one_entry_and_shows_in_every_period_that_it_overlaps(station):
    station.start(data_stalled={"enabled": False})
    for locked in [True, False, False, True, False]:
        live(station, locked)
        station.start()
    episodes = [("gps_unlocked", 120, 240), ("gps_unlocked", 300, None)]
    assert spans(history(station, "alert")) == episodes
    assert history(station, "alert")[0].message == "GPS is not locked"
    for start, end, right in (0, 120, []), (150, 160, episodes[:1]), (DAY, 2 * DAY, episodes[1:]):
        assert spans(history(station, "alert", NOON + start, NOON + end)) == right


def test_a_gap_is_there_though_the_daemon_was_stopped_and_a_late_file_closes_it(station):
    station.start()
    live(station)
    station.stop(3 * HOUR)
    station.start()
    assert spans(history(station, "no_data")) == [("no_data", 60, None)]
    live(station)
    assert spans(history(station, "no_data", NOON + HOUR)) == [("no_data", 60, 3 * HOUR + 120)]
    for name in "late.met", "again.met":
        append(station.radar / name, *series(180, NOON + 120))
        station.run()
    assert history(station, "no_data") == []
    assert (total(report(station)).acquisitions, total(report(station)).meteors) == (182, 546)


def test_each_stop_each_crash_and_a_change_of_release_is_an_entry(station):
    station.start()
    station.stop(30)
    station.start()
    station.start()
    station.stop(HOUR)
    run = station.journal.with_name("run.json")
    station.start()
    station.stop()
    run.write_text(json.dumps(json.loads(run.read_text()) | {"version": "0.9"}))
    station.start()
    entries = history(station, "restart")
    assert [entry.name for entry in entries[:3]] == ["stop", "crash", "stop"]
    assert [round(entries[n].end - entries[n].start) for n in (0, 2)] == [30, HOUR]
    assert [e.message[:28] for e in entries if e.name == "version"] == [
        "the release changed from 0.9"
    ]


def test_a_change_of_settings_names_its_keys_and_no_secret(station, hook):
    station.start()
    station.start()
    assert history(station, "settings") == []
    station.start(notify={"urls": [hook.url]}, gps_unlocked={"raise_after": 2})
    [entry] = history(station, "settings")
    assert entry.message == "changed notify.urls, alerts.gps_unlocked.raise_after"
    station.stop()
    assert SECRET.encode() not in station.journal.read_bytes()


def test_a_change_of_attributes_is_noted_and_a_change_of_their_order_is_not(station):
    station.start(site={"attributes": {"license": "CC0", "institution": "A"}})
    station.start(site={"attributes": {"institution": "A", "license": "CC0"}})
    assert history(station, "settings") == []
    station.start(site={"attributes": {"institution": "A"}})
    assert [entry.message for entry in history(station, "settings")] == ["changed site.attributes"]


def test_a_silence_says_who_set_it_and_why_and_ends_when_it_did(station):
    station.start(data_stalled={"enabled": False})
    silences = Silences(str(station.journal.parent))
    silences.set(CAN_BE_SILENCED, NOON + 5, 2 * HOUR, "operator", "a new\nantenna")
    station.start()
    [entry] = history(station, "silence")
    assert (entry.name, entry.end) == ("all", None)
    assert entry.message == "silenced until 2021-01-03 14:00:05 UTC by operator: a new\\nantenna"
    for names, seconds in (CAN_BE_SILENCED[1:], 0), (["low_rate"], 100):
        station.clock.elapsed = station.clock.elapsed // 100 * 100 + 100
        silences.set(names, station.clock.time(), seconds)
        station.run()
    station.clock.elapsed += 3 * HOUR
    assert spans(history(station, "silence")) == [
        ("all", 5, 100),
        ("gps_unlocked", 100, 2 * HOUR + 5),
        ("low_rate", 200, 300),
    ]


def test_a_run_of_notices_is_one_entry_with_a_count(station):
    station.start(data_stalled={"enabled": False})
    for after in 60, 60, 60, 2 * HOUR:
        append(station.file, b"rubbish")
        live(station, after=after)
    assert [(e.name, e.count) for e in history(station, "notice")] == [
        ("file_damaged", 3),
        ("file_damaged", 1),
    ]


def test_it_says_what_was_delivered_to_whom_and_when_a_recipient_failed(station, hook):
    station.start(notify={"urls": [hook.url]})
    hook.status = 503
    live(station, locked=False)
    assert spans(history(station, "message")) == [("webhook", 60, None)]
    hook.status = 200
    station.run(20)
    failing, delivered = history(station, "message")
    assert "HTTP status 503" in failing.message
    assert failing.end == delivered.start == delivered.end
    assert delivered.message == "gps_unlocked (raised) was delivered to webhook"


def test_a_journal_that_failed_in_the_night_leaves_its_episode(station, monkeypatch):
    def commit(*_):
        raise JournalError("the disk is full")

    station.start()
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "commit", commit)
        live(station)
        station.run(100)
    station.run()
    [entry] = history(station, "alert")
    assert (entry.name, "the disk is full" in entry.message) == ("journal_failing", True)
    assert 104 <= entry.end - entry.start <= 106


def test_an_alert_that_flaps_all_the_time_is_counted_within_the_days_room(station):
    append(station.file, *(Acq(NOON - DAY // 2 + 30 * n, 0, locked=n % 2) for n in range(1399)))
    station.start()
    entries = history(station, "alert")
    assert (sum(entry.count for entry in entries), entries[-1].end) == (700, None)
    assert 50 < len(entries) < 70
    assert {entry.count for entry in entries[:-1]} == {1}
    for who in "day shift", "night shift":
        Silences(str(station.journal.parent)).set(["low_rate"], station.clock.time(), 1, who)
        station.run()
    assert [entry.count for entry in history(station, "silence")] == [1, 1]


@pytest.mark.parametrize("limits", [{"max_mib": 1}, {"keep_days": 0.001}], ids=str)
def test_the_past_outlives_the_events_even_of_a_backlog_that_does_not_fit(station, limits):
    append(station.file, *series(1200, NOON - 72_000, count=20), Acq(NOON - 1, locked=False))
    station.start(journal=limits)
    station.run(200)
    live(station)
    assert station.status().first_seq > 20_000
    assert (total(report(station)).acquisitions, total(report(station)).meteors) == (1202, 24_006)
    assert [entry.name for entry in history(station)] == ["gps_unlocked"]


def test_an_upgrade_fills_the_past_from_the_events_and_the_alerts_that_are_kept(
    station, monkeypatch
):
    with monkeypatch.context() as patch:
        without_a_past(patch)
        append(station.file, *series(1200, NOON - 72_000, count=20, locked=False))
        station.start(journal={"max_mib": 1})
    kept = station.events("acquisition")
    station.start(journal={"max_mib": 100})
    assert total(report(station)).acquisitions == len(kept) < 100
    assert total(report(station)).observed_percent == 100
    assert spans(history(station, "alert")) == [("gps_unlocked", -72_000, None)]
    assert history(station, "no_data") == history(station, "notice") == []


def without_a_past(patch):
    """Have the daemon behave as the releases that keep none."""
    patch.setattr(Chronicle, "step", lambda *_: None)
    patch.setattr(Chronicle, "due", lambda *_: float("inf"))


def test_what_was_pruned_under_an_earlier_release_is_said_to_be_not_known(station, monkeypatch):
    station.start(journal={"max_mib": 1})
    live(station, locked=False)
    with monkeypatch.context() as patch:
        without_a_past(patch)
        station.clock.elapsed += 72_000
        append(station.file, *series(1200, NOON + 120, count=20))
        station.start()
    station.start(journal={"max_mib": 100})
    [unknown] = history(station, "notice")
    assert (unknown.name, unknown.start) == ("not_known", NOON + 60)
    assert stamp(unknown.end) == station.events("acquisition")[0]["time"]
    assert history(station, "no_data") == []
    assert spans(history(station, "alert")) == [("gps_unlocked", 60, 120)]
    assert report(station, NOON + HOUR, NOON + 2 * HOUR, "hour")[0].observed_percent is None


def test_a_late_file_before_a_rollback_does_not_make_known_time_unknown(station, monkeypatch):
    append(station.file, Acq(NOON - 9 * HOUR), Acq(NOON - HOUR), Acq(NOON))
    station.start(journal={"max_mib": 1})
    append(station.radar / "late.met", Acq(NOON - 10 * HOUR))
    station.run()
    station.stop(72_000)
    with monkeypatch.context() as patch:
        without_a_past(patch)
        append(station.file, *series(1200, NOON + 60, count=20))
        station.start()
    station.start(journal={"max_mib": 100})
    assert [entry.start for entry in history(station, "notice")] == [NOON]
    assert [start // HOUR for _, start, _ in spans(history(station, "no_data"))] == [-10, -9, -1]


def test_if_all_was_pruned_under_an_earlier_release_no_outage_is_claimed(station, monkeypatch):
    station.start(data_stalled={"enabled": False})
    live(station)
    station.stop(2 * HOUR)
    with monkeypatch.context() as patch:
        without_a_past(patch)
        append(station.file, *series(100, NOON + 120))
        station.start()
        station.pipeline.journal.drop_through(station.status().last_seq)
    station.start()
    assert (spans(history(station, "notice")), history(station, "no_data")) == (
        [("not_known", 60, None)],
        [],
    )
    assert report(station, NOON + HOUR, NOON + 2 * HOUR, "hour")[0].observed_percent is None
    live(station)
    assert history(station, "notice")[0].end == NOON + 2 * HOUR + 120


@pytest.mark.parametrize("is_read_again", [True, False])
def test_an_alert_that_a_new_journal_inherits_is_one_entry(station, hook, is_read_again):
    station.start(notify={"urls": [hook.url]})
    live(station)
    live(station, locked=False)
    station.stop()
    station.journal.write_bytes(bytes(8192))
    if not is_read_again:
        station.file.unlink()
    station.start()
    assert spans(history(station, "alert")) == [("gps_unlocked", 120, None)]
    live(station)
    assert spans(history(station, "alert")) == [("gps_unlocked", 120, 180)]


def test_an_alert_that_stands_is_shown_although_it_is_dated_in_the_future(station):
    station.start()
    live(station)
    append(station.file, Acq(NOON + 3 * DAY, locked=False))
    station.run()
    assert spans(history(station, "alert", NOON, NOON + DAY)) == [("gps_unlocked", 3 * DAY, None)]
    assert history(station, "alert", NOON - DAY, NOON) == []


def test_a_recipient_is_failing_until_a_message_arrives_or_it_is_removed(station, hook):
    hook.status = 503
    station.start(notify={"urls": [hook.url]})
    for locked in False, False, True:
        live(station, locked)
        station.stop()
        station.start()
    assert spans(history(station, "message")) == [("webhook", 60, None)]
    station.start(notify={"urls": []})
    assert history(station, "message")[0].end is not None


def test_a_silence_is_one_entry_whatever_a_start_finds_in_its_file(station):
    station.start(data_stalled={"enabled": False})
    silences = Silences(str(station.journal.parent))
    silences.set(["low_rate", "disk_low"], NOON + 5, HOUR, "operator")
    station.run()
    silences.path.write_text(json.dumps(json.loads(silences.path.read_text()) | {"notes": {}}))
    station.launch()
    station.stop()
    silences.set(["low_rate"], NOON + 60, 0)
    station.clock.elapsed += 3 * HOUR
    station.start()
    assert spans(history(station, "silence")) == [("disk_low, low_rate", 5, HOUR + 5)]


def test_a_history_that_cannot_be_written_holds_up_no_meteor_and_loses_nothing(station):
    station.start()
    station.pipeline.journal.database.execute(
        "CREATE TEMP TRIGGER no BEFORE INSERT ON past_entries BEGIN SELECT raise(ABORT, 'no'); END"
    )
    live(station, locked=False)
    live(station)
    assert (len(station.meteors()), station.status().health) == (6, "ok")
    station.pipeline.journal.database.execute("DROP TRIGGER no")
    station.run(10)
    assert spans(history(station, "alert")) == [("gps_unlocked", 60, 120)]
    assert total(report(station)).meteors == 6


def test_an_unreadable_bookmark_counts_nothing_twice_and_a_newer_one_is_refused(station):
    station.start()
    live(station, locked=False)
    station.stop()
    change_journal(station, "UPDATE state SET value = x'00' WHERE key = 'past'")
    station.start()
    live(station)
    assert total(report(station)).acquisitions == 2
    station.stop()
    change_journal(station, """UPDATE state SET value = '{"format": 2}' WHERE key = 'past'""")
    with pytest.raises(ConfigError, match="history has format 2, which is newer"):
        station.start()


def test_pages_join_up_whatever_their_size(station, monkeypatch):
    days = range(NOON - 9 * DAY, NOON, DAY // 2)
    append(station.file, *(Acq(time, locked=n % 2) for n, time in enumerate(days)))
    station.start()
    whole = history(station, start=NOON - 8.2 * DAY), report(station, by="hour")
    for name in "_DAYS_A_PAGE", "_ENTRIES_A_PAGE":
        monkeypatch.setattr(answers, name, 2)
    assert (history(station, start=NOON - 8.2 * DAY), report(station, by="hour")) == whole
    assert (len(whole[0]), len(whole[1])) == (17 + 8, 80 * 24)


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        ({"op": "report", "from": "2021-01-03T00:00:00Z", "to": "2021-01-04T00:00:00Z"}, None),
        ({"op": "history", "from": "2021-01-03T00:00:00", "to": "2199-01-04T00:00:00Z"}, None),
        ({"op": "report", "from": "2021-01-04T00:00:00Z", "to": "2021-01-03T00:00:00Z"}, "before"),
        ({"op": "report", "from": "0001-01-01T00:00:00Z", "to": "2021-01-03T00:00:00Z"}, "1970"),
        ({"op": "history", "from": "2021-01-03T00:00:00Z", "to": "9999-01-03T00:00:00Z"}, "2199"),
        ({"op": "report", "from": "2021-01-03T00:00:00Z"}, "`to`"),
    ],
)
def test_the_replay_endpoint_answers_or_says_what_is_wrong(station, request_, error):
    station.start()
    live(station, locked=False)
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger = 0
        socket.connect(station.replay)
        socket.send_json(request_)
        while not socket.poll(1):
            station.turn()
        header, *frames = socket.recv_multipart()
    if error:
        assert error in json.loads(header)["message"]
    else:
        page = json.loads(zlib.decompress(frames[0]))
        assert len(page.get("rows") or page["entries"]) == 1
