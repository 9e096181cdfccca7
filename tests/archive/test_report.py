"""`emdr20d report` and `emdr20d history`, as people run them."""

import contextlib
import gzip
import io
import json
import os
import pty
import random
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from emdr20d.cli import periods
from emdr20d.events.past import HistoryPage
from tests.support.metfiles import NOON, Acq, append, container, series
from tests.support.network import Proxy, free_endpoint
from tests.support.process import EMDR20D, Service, emdr20d, heed_permissions
from tests.support.releases import COMMITS, Release
from tests.support.waiting import PATIENCE, until

pytestmark = pytest.mark.xdist_group("report")

HOUR, DAY = 3600, 86_400
START = NOON + 26 * DAY + 12 * HOUR  # 2021-01-30T00:00, so that a month ends two days on
PERIOD = "--from", "2021-01-29", "--to", "2021-02-05"
UNITS = {"hour": "h", "day": "D", "month": "M"}


def acquisitions(start, end, chance):
    """Give one every five minutes. Some have meteors whose own time is in the next hour."""
    for at in range(start + 290, end, 300):
        values = {
            "start_s": chance.choice([1, 1, 30, 30, -1]),
            "error_code": chance.choice([0, 0, 0, 1, 7]),
        }
        yield Acq(at, chance.randrange(4), chance.random() < 0.9, values=tuple(values.items()))


def await_acquisitions(service, count):
    until(lambda: len(service.events("acquisition")) == count)


@pytest.fixture(scope="module")
def radar(tmp_path_factory):
    """A daemon whose radar was off for three hours, and for over a day at the month's end."""
    chance = random.Random(0)
    hours = {"a": (0, 10), "b": (13, 30), "late": (30, 44), "c": (73, 100)}
    parts = {
        name: list(acquisitions(START + first * HOUR, START + last * HOUR, chance))
        for name, (first, last) in hours.items()
    }
    with contextlib.closing(Service(tmp_path_factory.mktemp("radar"))) as service:
        for name in "abc":
            append(service.radar / f"{name}.met", *parts[name])
        service.start()
        await_acquisitions(service, sum(len(parts[name]) for name in "abc"))
        shutil.copy(service.radar / "a.met", service.radar / "a again.met")
        append(service.radar / "late.met", *parts["b"][-20:], *parts["late"])
        await_acquisitions(service, sum(map(len, parts.values())))
        service.start()
        yield service


def output_of(*arguments):
    result = emdr20d(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def table_of(text):
    return pd.read_csv(io.StringIO(text))


def assert_agree(service, period, by):
    """Files and the daemon give one CSV, whose meteors are those of an export."""
    text = output_of("report", service.radar, *period, "--by", by)
    assert text == output_of("report", "--connect", service.replay, *period, "--by", by)
    rows = table_of(text).set_index("start")

    def counted(times):
        starts = np.array([each.rstrip("Z") for each in times], "M8[ms]").astype(f"M8[{UNITS[by]}]")
        counts = pd.Series([f"{each}Z" for each in starts.astype("M8[ms]")]).value_counts()
        return counts.to_dict()

    exported = table_of(output_of("export", service.radar, *period, "--format", "csv"))
    good = [meteor["time"] for meteor in service.events("meteor.ok")]
    for column, times in [("meteors", exported["time"]), ("good_meteors", good)]:
        assert rows[column][rows[column] > 0].to_dict() == counted(times)
    return rows


@pytest.mark.parametrize(("by", "count"), [("hour", 168), ("day", 7), ("month", 2)])
def test_files_and_a_daemon_give_the_same_rows_as_an_export(radar, by, count):
    rows = assert_agree(radar, PERIOD, by)
    assert (len(rows), rows["acquisitions"].sum()) == (count, 68 * 12)
    assert 0 < rows["good_meteors"].sum() < rows["meteors"].sum()


@pytest.mark.parametrize("by", UNITS)
def test_rotheras_files_and_their_daemon_give_the_same_rows(real_data, service, by):
    for path in (real_data / "rothera").glob("*.met"):
        shutil.copy(path, service.radar)
    service.start()
    until(lambda: service.status()["meteors_published"] == 30_026)
    rows = assert_agree(service, ("--from", "2005-06-30", "--to", "2005-07-06"), by)
    assert (rows["meteors"].sum(), rows["acquisitions"].sum()) == (30_026, 4 * 1440)


def test_a_row_is_what_an_export_of_its_own_period_gives(radar):
    period = "--from", "2021-01-31T03:00", "--to", "2021-01-31T04:00"
    [row] = table_of(output_of("report", radar.radar, *period, "--by", "hour")).itertuples()
    lines = output_of("export", "--connect", radar.replay, *period).splitlines()
    assert row.meteors == len(lines) > 0


def test_outages_show_and_the_time_before_the_first_record_is_not_known(radar):
    observed = table_of(output_of("report", radar.radar, *PERIOD))["observed_percent"]
    np.testing.assert_array_equal(observed, [np.nan, 87.1, 83.3, 0, 95.5, 16.7, 0])


def test_without_a_period_a_report_has_30_days_and_old_files_give_their_last(radar):
    assert len(table_of(output_of("report", "--connect", radar.replay))) == 30
    result = emdr20d("report", radar.radar)
    days = table_of(result.stdout)["start"].str[:10].tolist()
    assert (days[0], days[-1], "their last days" in result.stderr) == (
        "2021-01-30",
        "2021-02-03",
        True,
    )


def test_an_output_file_has_the_csv(radar, tmp_path):
    text = output_of("report", radar.radar, *PERIOD)
    for name in ("x.csv", "x.csv.gz"):
        assert not output_of("report", "--connect", radar.replay, *PERIOD, "-o", tmp_path / name)
    assert (tmp_path / "x.csv").read_text() == text
    assert gzip.decompress((tmp_path / "x.csv.gz").read_bytes()).decode() == text


def on_a_terminal(*arguments, encoding="utf-8"):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": encoding}
    command, shown = [*EMDR20D, *map(str, arguments)], b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with open(ours, "rb", 0) as terminal, contextlib.suppress(OSError):  # Linux ends with EIO
            while data := terminal.read(4096):
                shown += data
        assert process.wait(PATIENCE) == 0
    return shown.decode(encoding).replace("\r\n", "\n")


@pytest.mark.parametrize(("encoding", "full", "empty"), [("utf-8", "█", "░"), ("ascii", "#", ".")])
def test_a_terminal_gets_a_table_with_bars_and_a_total(radar, encoding, full, empty):
    shown = on_a_terminal("report", "--connect", radar.replay, *PERIOD, encoding=encoding)
    lines = {line.split()[0]: line.split()[1:] for line in shown.splitlines()}
    sums = table_of(output_of("report", radar.radar, *PERIOD)).iloc[:, 3:].sum()
    assert lines["2021-01-29"] == ["-", "-", "0", "0", "0"]
    assert lines["2021-01-30"][:2] == ["87.1%", full * 15 + empty * 3]
    assert lines["Total"][3:] == [f"{count:,}" for count in sums]


@pytest.mark.parametrize("by", UNITS)
def test_a_table_fits_80_columns(radar, by):
    shown = on_a_terminal("report", "--connect", radar.replay, *PERIOD, "--by", by)
    assert max(map(len, shown.splitlines())) <= 80


def test_a_terminal_shows_progress_through_files_and_then_the_table(radar):
    progress, _, table = on_a_terminal("report", radar.radar, *PERIOD).partition("Day (UTC)")
    assert ("Reading 5 files" in progress, "100%" in progress) == (True, True)
    assert ("Total" in table, "Reading" in table) == (True, False)


def test_the_history_has_the_outages_that_no_late_file_closed(radar):
    text = output_of("history", "--connect", radar.replay, *PERIOD, "--json")
    gaps = [each for each in map(json.loads, text.splitlines()) if each["kind"] == "no_data"]
    assert [(gap["start"], gap["end"]) for gap in gaps] == [
        ("2021-01-30T09:59:50.000Z", "2021-01-30T13:04:50.000Z"),
        ("2021-01-31T19:59:50.000Z", "2021-02-02T01:04:50.000Z"),
        ("2021-02-03T03:59:50.000Z", None),
    ]
    text = output_of("history", "--connect", radar.replay, *PERIOD)
    assert re.search(r"(?m)^2021-01-30 09:59:50 +3 h 5 min +no_data +no record was made", text)


def test_the_usual_history_has_what_still_lasts_and_the_restart(radar):
    text = output_of("history", "--connect", radar.replay)
    assert re.search(r"(?m)^2021-02-03 03:59:50 +goes on +no_data", text)
    assert (" restart " in text, "2021-01-30 09:59:50" in text) == (True, False)


def test_an_empty_history_says_so_except_as_json(radar):
    command = "history", "--connect", radar.replay, "--to", "2020-01-08"
    assert "nothing from 2020-01-01 00:00:00 UTC to 2020-01-08" in output_of(*command)
    assert output_of(*command, "--json") == ""


@pytest.mark.parametrize("verb", ["report", "history"])
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--from", "last week"], "'--from': 'last week' is not a time such as 2021-01-03"),
        (["--to", "2021-02-30"], "'--to': '2021-02-30' is not a time"),
        (["--from", "1969-12-31"], "must be in the years 1970 to 2199"),
        (["--from", "2021-01-04", "--to", "2021-01-03"], "--from must be before --to"),
        (["--from", "2199-01-01"], "--from must be before now"),
        (["--connect", "localhost"], "give it only once"),
    ],
)
def test_a_wrong_option_is_named(verb, arguments, said):
    result = emdr20d(verb, "--connect", free_endpoint(), *arguments)
    assert (result.returncode, result.stdout, said in result.stderr) == (2, "", True)


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["nowhere"], 1, "nowhere: "),
        (["nowhere", "-o", "x.csv"], 1, "nowhere: "),
        (["-o", "a.met", "b.met"], 1, "a.met is a radar's file, and would be lost"),
        (["a.met", "-o", "x.nc"], 2, "use one of .csv"),
        (["b.met", "-o", "nowhere/x.csv"], 1, "nowhere/x.csv cannot be written"),
        (["a.met", "--connect", "localhost"], 2, "either the files and folders to read, or"),
        (["a.met", "--by", "week"], 2, "'hour', 'day', 'month'"),
    ],
)
def test_a_mistake_with_files_is_named_before_any_is_read(tmp_path, arguments, status, said):
    (tmp_path / "a.met").write_bytes(whole := container(series(2)))
    (tmp_path / "b.met").write_bytes(whole[:-20])
    result = emdr20d("report", *arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, said in result.stderr) == (status, "", True)
    assert "warning" not in result.stderr
    assert sorted(os.listdir(tmp_path)) == ["a.met", "b.met"]
    assert (tmp_path / "a.met").read_bytes() == whole


def test_a_damaged_file_gives_its_good_records_and_status_65(tmp_path):
    append(tmp_path / "day.met", Acq(NOON), b"junk" * 10, Acq(NOON + 60))
    result = emdr20d("report", tmp_path, "-o", tmp_path / "x.csv")
    assert (result.returncode, f"warning: {tmp_path}/day.met" in result.stderr) == (65, True)
    assert pd.read_csv(tmp_path / "x.csv")["meteors"].tolist() == [6]


def test_a_daemon_that_is_down_is_said(tmp_path):
    (path := tmp_path / "x.csv").write_text("earlier")
    for command in (["history"], ["report", "-o", path]):
        result = emdr20d(*command, "--connect", endpoint := free_endpoint())
        assert (result.returncode, f"no answer from {endpoint}" in result.stderr) == (1, True)
    assert (os.listdir(tmp_path), path.read_text()) == (["x.csv"], "earlier")


def test_a_file_that_the_daemon_has_not_read_is_said(service):
    append(service.file, Acq(service.now))
    service.file.chmod(0)
    service.start({"preexec_fn": heed_permissions})
    until(lambda: service.status()["files_unreadable"])
    for verb in ("report", "history"):
        result = emdr20d(verb, "--connect", service.replay)
        assert (result.returncode, "the daemon cannot read 1 file" in result.stderr) == (0, True)


@pytest.mark.parametrize("version", COMMITS)
def test_an_older_daemon_is_told_from_the_release_that_is_needed(service, version):
    service.program = Release(version).program
    service.start()
    for verb in ("report", "history"):
        result = emdr20d(verb, "--connect", service.replay)
        said = f"runs {version}, which keeps no {verb}; that needs release 1.3.0 or newer"
        assert (result.returncode, result.stdout, said in result.stderr) == (1, "", True)


def test_a_report_just_after_an_upgrade_has_what_the_older_release_read(service):
    append(service.file, *series(400, START, 300, count=50))
    service.program = Release("1.2.0").program
    service.start()
    service.await_seq(400 * 51)
    service.program = EMDR20D
    service.start()
    text = output_of("report", "--connect", service.replay, *PERIOD)
    assert text == output_of("report", service.radar, *PERIOD)


def test_a_months_report_takes_under_10_kb_of_the_link(service):
    """Every count of every hour differs, as a real sky's do, so the reply compresses badly."""
    chance, end = random.Random(0), START + 31 * DAY
    parts = [
        Acq(at, chance.randrange(70), chance.random() < 0.9, values=(("error_code", code),))
        for hour in range(end - 31 * DAY, end, HOUR)
        for at, code in zip(range(hour, hour + HOUR, 600), (0, 0, 0, 0, 1, 2), strict=True)
        if chance.random() < 0.98
    ]
    append(service.file, *parts)
    service.start(winds={"enabled": False})
    total = sum(part.count for part in parts)
    until(lambda: service.status()["meteors_published"] == total, 4 * PATIENCE)
    period = "--from", np.datetime64(end - 31 * DAY, "s"), "--to", np.datetime64(end, "s")
    output_of("report", "--connect", service.replay)  # which waits until all is counted
    for by, count in [("day", 31), ("hour", 744)]:
        with contextlib.closing(Proxy(service.replay)) as link:
            rows = table_of(output_of("report", "--connect", link.endpoint, *period, "--by", by))
        print(f"by {by}: {sum(link.sizes):,} bytes")
        assert (len(rows), rows["meteors"].sum()) == (count, total)
        assert sum(link.sizes) < 10_000


@pytest.mark.parametrize(
    ("state", "said"),
    [({"is_counting": True}, "still counting"), ({"backlog_files": 2}, "yet to read 2 files")],
)
def test_a_daemon_that_stays_behind_is_waited_for_and_then_named(monkeypatch, capsys, state, said):
    for name in "_PATIENCE_SECONDS", "_BACKLOG_SECONDS":
        monkeypatch.setattr(periods, name, 0.1)
    behind, whole = [HistoryPage([], time=0, **state)], [HistoryPage([], time=0)]
    assert periods.once_counted(lambda: behind) == behind
    assert said in capsys.readouterr().err
    monkeypatch.undo()
    assert (periods.once_counted([whole, behind].pop), capsys.readouterr().err) == (whole, "")
