"""What the status page gets from the journal."""

import csv
import json

import pytest

from emdr20d.daemon.journal.reader import Reader
from emdr20d.daemon.past.answers import Past
from emdr20d.daemon.web import feeds, winds
from tests.daemon.web.test_monitoring import LISTEN, get
from tests.support.metfiles import NOON, PROJECT, Acq, append, series, windy
from tests.support.process import emdr20d
from tests.support.waiting import until

HOUR, DAY = 3600, 86_400
MIDNIGHT = NOON - 12 * HOUR


def feed(station, name, period=None):
    query = f"?period={period}" if period else ""
    code, body = get(station.daemon.addresses["http"], f"/page/{name}.json{query}")
    assert code == 200, body
    return json.loads(body)


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given[1:]) or real(*given))
    return calls


def test_the_time_before_the_first_record_is_not_known_and_is_no_gap(station):
    first = NOON - 3 * HOUR + 100
    append(station.file, *series(12, first, 300), Acq(NOON))
    station.start(http=LISTEN)
    for period in "24h", "7d", "30d":
        counts = feed(station, "counts", period)
        assert counts["unknown"] == [[counts["start"], first]]
        [gap] = feed(station, "history", period)["entries"]
        assert (gap["kind"], gap["start"], gap["end"]) == ("no_data", first + 3300, NOON)


def test_with_no_record_nothing_is_known(station):
    station.start(http=LISTEN)
    assert feed(station, "counts")["unknown"] == [[NOON - DAY, None]]
    assert feed(station, "winds")["columns"] == []
    assert feed(station, "calendar")["rows"] == [[None, 0]] * 366


def test_a_month_has_a_row_for_each_day_and_still_has_the_hours_without_gps(station):
    unlocked = series(15, NOON - 2 * HOUR, 300, locked=False)
    append(station.file, *unlocked, *series(10, NOON - 2700, 300))
    station.start(http=LISTEN)
    counts = feed(station, "counts", "30d")
    assert (len(counts["rows"]), counts["rows"][-1]) == (31, [100, 40, {"0": 75}])
    assert counts["unlocked"] == [[NOON - 2 * HOUR, False], [NOON - HOUR, True]]


def test_a_journal_that_fails_is_in_the_history_while_it_fails_and_afterwards(station):
    append(station.file, Acq(NOON))
    station.start(http=LISTEN)
    station.pipeline.journal.database.execute("PRAGMA query_only = ON")
    append(station.file, Acq(NOON + 1))
    station.run()
    [lasting] = feed(station, "history")["entries"]
    assert (lasting["name"], lasting["end"]) == ("journal_failing", None)
    station.pipeline.journal.database.execute("PRAGMA query_only = OFF")
    station.run(15)
    [ended] = feed(station, "history")["entries"]
    assert ended | {"end": None} == lasting
    assert ended["end"] > ended["start"]


def test_new_meteors_do_not_have_an_answer_made_again_but_an_alert_does(station, monkeypatch):
    append(station.file, Acq(NOON))
    station.start(http=LISTEN)
    monkeypatch.setattr(feeds, "FRESH_SECONDS", 60)  # each run of the station takes five
    made = calls_of(monkeypatch, Past, "whole_history")
    for number in range(1, 6):
        append(station.file, Acq(NOON + number))
        station.run()
        assert feed(station, "history", "30d")["entries"] == []
    assert (station.status().last_seq, len(made)) == (24, 1)
    append(station.file, Acq(NOON + 6, locked=False))
    station.run()
    [alert] = feed(station, "history", "30d")["entries"]
    assert (alert["name"], alert["severity"]) == ("gps_unlocked", "critical")


def test_answers_do_not_change_with_the_time_alone_so_a_browser_gets_a_304(station):
    append(station.file, *windy(NOON - 2 * HOUR), *series(13, NOON - HOUR, 300))
    station.start(http=LISTEN)
    names = "charts", "counts", "history", "winds"
    before = [feed(station, name) for name in names]
    station.run(60)
    assert [feed(station, name) for name in names] == before


def test_the_winds_of_a_month_are_read_once_and_a_late_hour_still_shows(station, monkeypatch):
    append(station.file, *windy(NOON - 20 * DAY), *windy(NOON - 2 * HOUR), Acq(NOON))
    station.start(http=LISTEN)
    station.run(10)
    assert [time for time, _ in feed(station, "winds")["columns"]] == [NOON - 2 * HOUR]
    assert len(feed(station, "winds", "30d")["columns"]) == 2
    seq = station.status().last_seq
    append(station.radar / "late.met", *windy(NOON - 5 * DAY, 33, -7))
    station.run(15)
    reads = calls_of(monkeypatch, Reader, "events")
    assert len(feed(station, "winds", "30d")["columns"]) == 3
    assert feed(station, "winds", "7d")["columns"][0] == [NOON - 5 * DAY, [[90, 33, -7]]]
    assert [after for after, *_ in reads] == [seq]


def test_a_long_journal_is_read_over_several_requests_which_say_so(station, monkeypatch):
    monkeypatch.setattr(winds, "READS_A_REQUEST", 1)
    monkeypatch.setattr(winds, "_EVENTS_A_READ", 2)
    parts = [part for ago in (4, 3, 2) for part in windy(NOON - ago * HOUR)]
    append(station.file, *parts, Acq(NOON))
    station.start(http=LISTEN)
    answers = []
    for _ in range(2):
        station.run()
        answers.append(feed(station, "winds"))
    assert [(len(a["columns"]), a["is_counting"]) for a in answers] == [(2, True), (3, False)]


def test_a_month_has_daily_means_of_the_days_with_enough_hours(station):
    hours = [(MIDNIGHT - 2 * DAY + hour * HOUR, 10 + 20 * (hour % 2)) for hour in range(12)]
    hours += [(MIDNIGHT - DAY + hour * HOUR, 50) for hour in range(11)]
    append(station.file, *(part for hour in hours for part in windy(*hour)), Acq(NOON))
    station.start(http=LISTEN)
    station.run(10)
    assert feed(station, "winds", "30d")["columns"] == [
        [MIDNIGHT - 2 * DAY, [[90, 20, -10, 12]]],
        [MIDNIGHT - DAY, []],
    ]


def test_winds_that_were_pruned_are_not_called_no_wind(station):
    append(station.file, *windy(NOON - 2 * HOUR), Acq(NOON))
    station.start(http=LISTEN, journal={"keep_days": 0.01})
    station.run(HOUR)
    append(station.file, Acq(NOON + HOUR))
    station.run(60)
    assert station.status().first_seq > 1
    answer = feed(station, "winds")
    assert (answer["columns"], answer["kept_from"] >= NOON) == ([], True)


@pytest.mark.parametrize(
    "path", ["counts.json?period=1y", "winds.json?period=365d", "report.csv?period=%ff"]
)
def test_a_period_that_does_not_exist_is_refused_in_words(station, path):
    station.start(http=LISTEN)
    code, body = get(station.daemon.addresses["http"], f"/page/{path}")
    assert (code, body[:29]) == (400, b"the period must be one of 24h")


def test_a_journal_that_cannot_be_read_is_no_empty_history(station):
    station.start(http=LISTEN)
    station.journal.rename(station.folder / "moved")
    code, body = get(station.daemon.addresses["http"], "/page/history.json")
    assert (code, body[:26]) == (503, b"the journal cannot be read")


def test_the_download_has_the_rows_of_the_report_command(service):
    then = service.now - 3 * DAY
    parts = [*series(30, then, 300), *series(9, then + 2 * DAY, 300, locked=False)]
    append(service.file, *parts, *series(9, service.now - 5 * HOUR, 300))
    service.start(http=LISTEN)
    service.await_seq(4 * 48)
    for period, by in ("24h", "hour"), ("7d", "hour"), ("30d", "day"), ("365d", "day"):
        path = f"/page/report.csv?period={period}"
        text = until(lambda: (r := get(service.addresses["http"], path))[0] == 200 and r[1])  # noqa: B023
        rows = list(csv.reader(text.decode().splitlines()))
        span = "--from", rows[1][0], "--to", rows[-1][0].replace("00.000Z", "01Z")
        result = emdr20d("report", "--connect", service.replay, "--by", by, *span)
        expected = list(csv.reader(result.stdout.splitlines()))
        # The share that is observed of the present day falls between the two requests.
        del rows[-1][1], expected[-1][1]
        assert rows == expected
        assert sum(int(row[-2]) for row in rows[1:]) >= 27


def test_all_that_a_first_visit_loads_is_light_and_a_poll_is_lighter(station):
    append(station.file, *(Acq(NOON - 600 * n, 30) for n in range(144, 0, -1)))
    station.start(http=LISTEN)

    def weight(path):
        code, body = get(station.daemon.addresses["http"], path, **{"Accept-Encoding": "gzip"})
        assert code == 200
        return len(body)

    files = [*PROJECT.glob("emdr20d/daemon/web/page/*.*s"), *PROJECT.glob("emdr20d/web/page/*.*s")]
    assert weight("/") + sum(weight(f"/page/{file.name}") for file in files) < 25_000
    names = "status", "charts", "counts", "history", "winds", "calendar"
    assert sum(weight(f"/page/{name}.json") for name in names) < 3000
