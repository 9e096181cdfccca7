"""The archive equals the radar's files, or says what it could not get."""

import contextlib
import gzip
import json
import os
import pty
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

import duckdb
import pandas as pd
import pytest
import xarray as xr

from emdr20d import read
from emdr20d.archiver import fetching
from emdr20d.archiver.filing import Filing
from emdr20d.archiver.state import FILE_NAME, State
from tests.archiver.skies import DAY, FIRST, await_meteors, deliver
from tests.support.archives import assert_equals_the_files, days_in, rewritten, run_archive, stamps
from tests.support.metfiles import MIXED, NOON, Acq, append, series
from tests.support.namespaces import unshared
from tests.support.network import Proxy, as_flags, free_endpoint, with_curve
from tests.support.process import EMDR20D, Process, Service, emdr20d
from tests.support.releases import COMMITS, Release
from tests.support.waiting import PATIENCE, until


def started(radar, *days, **tables):
    count = sum(deliver(radar, day) for day in days)
    radar.start(**tables)
    await_meteors(radar, count)
    return count


def with_a_new_journal(radar, *too_old, **tables):
    """Start the daemon with a new journal, which lacks the files `too_old` as if it were pruned."""
    radar.close()
    shutil.rmtree(radar.journal.parent)
    for name in too_old:
        os.utime(radar.radar / name, (NOON, NOON))
    radar.start(**tables)


def is_quiet(outcome):
    return (outcome.fault, outcome.losses, outcome.unread, outcome.warnings) == (None, [], None, [])


@pytest.mark.check
@pytest.mark.lowest
@pytest.mark.parametrize("form", ["parquet", "netcdf"])
def test_a_late_file_rewrites_the_files_that_it_changes_and_no_other(radar, out, form):
    count = started(radar, 0, 1, 3, 4)
    first = run_archive(out, radar.replay, form)
    assert (is_quiet(first), first.new_meteors) == (True, count)
    assert days_in(out / "davis") == [f"2021-01-0{day}" for day in range(3, 8)]
    assert_equals_the_files(out / "davis", radar)

    before = stamps(out)
    await_meteors(radar, count + deliver(radar, 2))
    assert is_quiet(run_archive(out, radar.replay))
    ending = "nc" if form == "netcdf" else form
    # The gap began before midnight and ended after the next, so it reached into both neighbours.
    assert rewritten(before, stamps(out)) == [
        *(f"davis/hours/2021-01-0{day}.csv" for day in (4, 5, 6)),
        f"davis/meteors/2021-01-05.{ending}",
        *(f"davis/winds/2021-01-0{day}.nc" for day in (5, 6)),
    ]
    assert_equals_the_files(out / "davis", radar)


def test_a_run_with_nothing_new_writes_nothing_and_moves_little(radar, out):
    keys = with_curve(radar)
    deliver(radar, 0)
    append(radar.radar / "now.met", *series(3, int(time.time()) - 3600))
    radar.start()
    with contextlib.closing(Proxy(radar.replay)) as link:
        command = "archive", out, "--connect", link.endpoint, *as_flags(keys)
        first = emdr20d(*command)
        assert (first.returncode, first.stdout, first.stderr) == (0, "", "")
        before, link.packets = stamps(out), []
        assert emdr20d(*command).returncode == 0
        assert rewritten(before, stamps(out)) == []
        assert 0 < sum(link.sizes) < 10_000


def test_todays_hours_are_finished_once_the_day_is_over(radar, out):
    started(radar, 0)
    run_archive(out, radar.replay)
    with contextlib.closing(State(out / "davis", None, print)) as state:
        state.mark_changed([FIRST // DAY])
        Filing(state, state.notes.station, now=FIRST + DAY - 100).run(print)
        assert state.notes.unfinished_days == [FIRST // DAY]
    hours = out / "davis/hours/2021-01-03.csv"
    assert pd.read_csv(hours)["observed_percent"].iloc[-1] == 100
    run_archive(out, radar.replay)
    assert pd.read_csv(hours)["observed_percent"].iloc[-1] < 100
    assert_equals_the_files(out / "davis", radar)


def test_new_settings_reach_every_day(radar, out):
    radar.configure(site={"altitude_m": 0})
    count = started(radar, 0, 1)
    run_archive(out, radar.replay)
    radar.start(site={"altitude_m": 1500, "latitude_deg": -60})
    await_meteors(radar, count + deliver(radar, 2))
    run_archive(out, radar.replay)
    assert_equals_the_files(out / "davis", radar)

    before = stamps(out)
    radar.start(winds={"min_meteors": 4})
    run_archive(out, radar.replay)
    assert {name.split("/")[1] for name in rewritten(before, stamps(out))} == {"winds"}
    assert_equals_the_files(out / "davis", radar)


@pytest.mark.parametrize("form", ["parquet", "netcdf"])
def test_every_day_has_the_columns_of_the_widest(radar, out, form):
    append(radar.file, *MIXED[:2])
    radar.start()
    await_meteors(radar, 6)
    run_archive(out, radar.replay, form)
    append(radar.radar / "later.met", Acq(NOON + 2 * DAY, pairs=5), Acq(NOON + 9, pairs=1))
    await_meteors(radar, 12)
    run_archive(out, radar.replay)
    assert_equals_the_files(out / "davis", radar)


def test_a_stray_date_gets_its_own_day_and_no_years_between(radar, out):
    append(radar.radar / "stray.met", Acq(DAY + 5), Acq(2**32 - 10))
    deliver(radar, 0)
    radar.start()
    await_meteors(radar, 6 + 24 * 12 * 8)
    assert is_quiet(run_archive(out, radar.replay))
    assert days_in(out / "davis") == ["1970-01-02", "2021-01-03", "2106-02-07"]
    assert_equals_the_files(out / "davis", radar)


@pytest.mark.parametrize("name", ["../../up", "..", "/etc/x", "a=b *?", "Dôme C " + "é/" * 46])
def test_an_odd_site_name_stays_within_the_folder(radar, out, name):
    append(radar.file, Acq(NOON))
    radar.start(site={"name": name})
    await_meteors(radar, 3)
    outside = set(radar.folder.iterdir()) | {out}
    assert is_quiet(run_archive(out, radar.replay))
    [folder] = out.iterdir()
    assert set(radar.folder.iterdir()) == outside
    assert pd.read_parquet(folder / "meteors")["site"].tolist() == [name] * 3


def test_what_was_pruned_before_it_was_fetched_is_named_once_and_is_no_outage(radar, out):
    count = started(radar, 0, journal={"max_mib": 4})
    run_archive(out, radar.replay)
    for day in range(1, 6):
        await_meteors(radar, count := count + deliver(radar, day))
    until(lambda: radar.status()["journal_bytes"] and radar.status()["first_seq"] > 3 * 2600)
    result = emdr20d("archive", out, "--connect", radar.replay)
    assert result.returncode == 65
    assert "were pruned before they were fetched; the archive has no record from" in result.stderr
    days = read(radar.radar).meteors["time"].astype("M8[D]").astype(str)
    assert f"davis: 2021-01-04 lacks {sum(days == '2021-01-04'):,} of its" in result.stderr
    assert "2021-01-04 lacks" in (out / "davis/missing.txt").read_text()
    assert pd.read_csv(out / "davis/hours/2021-01-04.csv")["observed_percent"].isna().all()
    assert_equals_the_files(out / "davis", radar, ["2021-01-03"], ["meteors"])
    assert is_quiet(run_archive(out, radar.replay))

    # A new journal reads the files again, and the archive mends itself.
    with_a_new_journal(radar, journal={"max_mib": 100})
    await_meteors(radar, count)
    outcome = run_archive(out, radar.replay)
    assert (outcome.losses, outcome.fault) == ([], None)
    assert outcome.warnings == ["the daemon has a new journal, which was fetched from its start"]
    assert_equals_the_files(out / "davis", radar)


def test_days_that_were_pruned_before_the_first_run_are_no_outage(radar, out):
    count = started(radar, 1, 2, journal={"keep_days": 1e-6})
    until(lambda: not radar.events("meteor."))
    radar.start(journal={"keep_days": 30})
    await_meteors(radar, count := count + deliver(radar, 3))
    assert "pruned before the first run" in run_archive(out, radar.replay).losses[0]
    await_meteors(radar, count + deliver(radar, 0))
    assert is_quiet(run_archive(out, radar.replay))
    assert pd.read_csv(out / "davis/hours/2021-01-04.csv")["observed_percent"].isna().all()


def test_a_new_journal_that_leaves_a_hole_is_a_loss_and_costs_no_row(radar, out):
    count = started(radar, 0)
    run_archive(out, radar.replay)
    radar.close()
    shutil.rmtree(radar.journal.parent)
    os.utime(radar.radar / "0-0.met", (NOON, NOON))  # too old for the new journal
    started(radar, 2)
    outcome = run_archive(out, radar.replay)
    assert outcome.losses == [
        "the daemon has a new journal, which was fetched from its start; the archive has no "
        "record from 2021-01-03 23:55:07 UTC to 2021-01-05 00:00:07 UTC"
    ]
    assert len(pd.read_parquet(out / "davis/meteors")) == 2 * count


def test_a_record_from_the_future_does_not_end_a_loss(radar, out):
    append(radar.radar / "stray.met", Acq(2**32 - 10))
    await_meteors(radar, started(radar, 0) + 3)
    run_archive(out, radar.replay)
    radar.close()
    shutil.rmtree(radar.journal.parent)
    (radar.radar / "0-0.met").unlink()
    radar.start()
    await_meteors(radar, 3)
    [loss] = run_archive(out, radar.replay).losses
    assert f"no record from 2021-01-03 23:55:07 UTC to {radar.status()['time'][:4]}-" in loss


@pytest.mark.parametrize("form", ["parquet", "netcdf"])
def test_files_that_were_removed_or_cut_are_made_again(radar, out, form):
    started(radar, 0, 1, 2)
    run_archive(out, radar.replay, form)
    first, second, *_ = sorted((out / "davis/meteors").iterdir())
    first.unlink()
    second.write_bytes(second.read_bytes()[:5000])
    shutil.rmtree(out / "davis/winds")
    (out / "davis/hours/2021-01-05.csv").write_text("")
    assert is_quiet(run_archive(out, radar.replay))
    assert days_in(out / "davis", "winds")[:3] == days_in(out / "davis")[:3]
    assert len(days_in(out / "davis")) >= 3
    assert_equals_the_files(out / "davis", radar)


def test_a_removed_day_that_cannot_be_had_again_is_said_once_and_keeps_its_winds(radar, out):
    started(radar, 0, 1)
    run_archive(out, radar.replay)
    with_a_new_journal(radar, "0-0.met")
    await_meteors(radar, 24 * 12 * 8)
    kept = (out / "davis/meteors/2021-01-03.parquet").rename(out / "kept")
    [loss] = run_archive(out, radar.replay).losses
    assert loss.startswith("meteors/2021-01-03.parquet was removed or damaged, and the journal no")
    assert_equals_the_files(out / "davis", radar, kinds=["winds", "hours"])
    assert is_quiet(run_archive(out, radar.replay))
    # The next day's first wind needs the removed echoes, and must be made again once they are back.
    (out / "davis/winds/2021-01-04.nc").unlink()
    assert is_quiet(run_archive(out, radar.replay))
    kept.rename(out / "davis/meteors/2021-01-03.parquet")
    assert is_quiet(run_archive(out, radar.replay))
    assert_equals_the_files(out / "davis", radar)


def test_an_archive_that_has_lost_its_state_loses_no_row(radar, out):
    count = started(radar, 0)
    run_archive(out, radar.replay)
    (out / "davis" / FILE_NAME).unlink()
    radar.close()
    shutil.rmtree(radar.journal.parent)
    (radar.radar / "0-0.met").unlink()
    append(radar.file, Acq(NOON + 1))
    radar.start()
    await_meteors(radar, 3)
    run_archive(out, radar.replay)
    assert len(pd.read_parquet(out / "davis/meteors")) == count + 3


@pytest.mark.parametrize("state_is", ["removed", "an old copy"])
def test_hours_that_the_state_no_longer_knows_are_kept_and_named(radar, out, state_is):
    state, count = out / "davis" / FILE_NAME, deliver(radar, 0, range(8))
    radar.start()
    await_meteors(radar, count)
    run_archive(out, radar.replay)
    old_copy = state.read_bytes()
    count += deliver(radar, 0, range(12, 24)) + deliver(radar, 1)
    await_meteors(radar, count + (last_day := deliver(radar, 2)))
    run_archive(out, radar.replay)
    whole = {path: path.read_bytes() for path in out.glob("davis/[hw]*/2021-01-0[34].*")}

    if state_is == "removed":
        state.unlink()
    else:
        state.write_bytes(old_copy)
    with_a_new_journal(radar, "0-0.met", "0-12.met", "1-0.met")
    await_meteors(radar, last_day)
    losses = run_archive(out, radar.replay).losses
    await_meteors(radar, last_day + deliver(radar, 0, range(9, 10)))
    losses += run_archive(out, radar.replay).losses

    assert {path: path.read_bytes() for path in whole} == whole
    assert [each.split()[0] for each in losses if "the state lacks" in each] == [
        "hours/2021-01-03.csv",
        "hours/2021-01-04.csv",
    ]
    assert_equals_the_files(out / "davis", radar, kinds=["meteors"])
    assert_equals_the_files(out / "davis", radar, ["2021-01-05"], ["hours"])
    assert is_quiet(run_archive(out, radar.replay))

    # A journal that has read all the files gives the state those days back.
    for file in radar.radar.iterdir():
        file.touch()
    with_a_new_journal(radar)
    await_meteors(radar, len(read(radar.radar).meteors))
    assert run_archive(out, radar.replay).losses == []
    assert pd.read_csv(out / "davis/hours/2021-01-03.csv")["acquisitions"][9] == 12


@pytest.mark.parametrize("form", ["parquet", "netcdf"])
def test_a_lost_state_costs_no_column_no_format_and_no_line_of_missing_txt(radar, out, form):
    append(radar.radar / "wide.met", Acq(NOON, pairs=5))
    radar.start()
    await_meteors(radar, 3)
    run_archive(out, radar.replay, form)
    (missing := out / "davis/missing.txt").write_text("2020-01-01 00:00:00 UTC: an earlier loss\n")
    (out / "davis" / FILE_NAME).unlink()
    append(radar.file, Acq(NOON + 2 * 3600, pairs=2))
    with_a_new_journal(radar, "wide.met")
    await_meteors(radar, 3)
    [loss] = run_archive(out, radar.replay).losses
    assert [line.split(": ", 1)[1] for line in missing.read_text().splitlines()] == [
        "an earlier loss",
        loss,
    ]
    assert len(days_in(out / "davis")) == 1
    assert_equals_the_files(out / "davis", radar, kinds=["meteors"])


@pytest.mark.parametrize("form", ["parquet", "netcdf"])
def test_a_file_of_another_day_or_site_is_set_aside(radar, out, tmp_path, form):
    append(radar.file, *(Acq(NOON + day * DAY + n) for day in (1, 2, 3) for n in range(day)))
    radar.start()
    await_meteors(radar, 18)
    run_archive(out, radar.replay, form)
    with contextlib.closing(Service(tmp_path / "other")) as other:
        started(other, 2, site={"name": "mawson"})
        run_archive(out, other.replay, form)
    first, second, third = sorted((out / "davis/meteors").iterdir())
    shutil.copyfile(third, first)
    shutil.copyfile(out / "mawson/meteors" / second.name, second)
    third.rename(third.with_stem("2021-01-03"))
    assert is_quiet(run_archive(out, radar.replay))
    assert days_in(out / "davis") == ["2021-01-04", "2021-01-05", "2021-01-06"]
    assert len(list(out.glob("davis/meteors/.*.damaged"))) == 3
    assert_equals_the_files(out / "davis", radar)


def test_a_damaged_or_newer_state_is_refused_and_nothing_is_touched(radar, out):
    started(radar, 0)
    run_archive(out, radar.replay)
    state, before = out / "davis" / FILE_NAME, stamps(out)
    with contextlib.closing(sqlite3.connect(state)) as database:
        database.execute("PRAGMA user_version = 2")
    assert "has format 2, which is newer" in run_archive(out, radar.replay).fault
    state.write_bytes(b"rubbish" * 1000)
    assert (
        "is damaged (file is not a database); put it back" in run_archive(out, radar.replay).fault
    )
    assert rewritten(before, stamps(out)) == []


def test_a_state_of_format_1_opens_with_its_unfiled_events(radar, out):
    """The stored state has had MIXED fetched, and was killed before it filed them."""
    (out / "davis").mkdir(parents=True)
    stored = Path(__file__).with_name("format-1.sqlite3.gz").read_bytes()
    (out / "davis" / FILE_NAME).write_bytes(gzip.decompress(stored))
    append(radar.file, MIXED[-1])
    radar.start()
    await_meteors(radar, 3)
    assert run_archive(out, radar.replay, name="davis").new_meteors == 9
    append(radar.radar / "0.met", *MIXED[:-1])
    assert_equals_the_files(out / "davis", radar)


def test_another_format_is_refused(radar, out):
    started(radar, 0)
    run_archive(out, radar.replay)
    assert "holds parquet files" in run_archive(out, radar.replay, "netcdf").fault


@pytest.mark.parametrize("version", COMMITS)
def test_it_works_against_each_release(radar, out, version):
    radar.program = Release(version).program
    radar._tables.pop("winds")
    deliver(radar, 0), deliver(radar, 2)
    radar.start()
    until(lambda: len(radar.events("meteor.")) == 2 * 24 * 12 * 8)
    outcome = run_archive(out, radar.replay)
    assert (outcome.fault, outcome.losses) == (None, [])
    assert "does not tell its [winds] limits" in outcome.warnings[0]
    assert_equals_the_files(out / "davis", radar)
    before = stamps(out)
    assert is_quiet(run_archive(out, radar.replay))
    assert rewritten(before, stamps(out)) == []


def test_a_site_that_fails_holds_up_no_other(radar, out):
    count = started(radar, 0)
    with contextlib.closing(Proxy(radar.replay, bits_a_second=1)) as hung:
        sites = radar.folder / "sites.toml"
        endpoints = {"hung": hung.endpoint, "dead": free_endpoint(), "good": radar.replay}
        sites.write_text("".join(f"[sites.{n}]\nconnect = '{e}'\n" for n, e in endpoints.items()))
        command = [*EMDR20D, "archive", out, "--sites", sites, "--json"]
        with contextlib.closing(Process(radar.folder, command)) as job:
            until(lambda: len(job.lines()) == 2)
            assert len(pd.read_parquet(out / "good/meteors")) == count
            assert job.popen.poll() is None
            assert job.popen.wait(PATIENCE) == 1
            said = {line["site"]: line for line in map(json.loads, job.lines())}
    assert [said[name]["is_unreachable"] for name in endpoints] == [True, True, False]
    assert os.listdir(out) == ["good"]


def test_two_radars_of_one_name_are_not_mixed(radar, out, tmp_path):
    count = started(radar, 0)
    run_archive(out, radar.replay)
    with contextlib.closing(Service(tmp_path / "twin")) as twin:
        started(twin, 1)
        assert "give each a site.name of its own" in run_archive(out, twin.replay).fault
    assert len(pd.read_parquet(out / "davis/meteors")) == count


def test_a_wrong_address_in_the_sites_file_mixes_no_radars(radar, out, tmp_path):
    count = started(radar, 0)
    run_archive(out, radar.replay, name="davis")
    with contextlib.closing(Service(tmp_path / "other")) as other:
        started(other, 1, site={"name": "mawson"})
        fault = run_archive(out, other.replay, name="davis").fault
    assert "is of the site davis" in fault
    assert "is mawson with another journal" in fault
    assert pd.read_parquet(out / "davis/meteors")["site"].tolist() == ["davis"] * count


def test_the_folder_of_one_site_is_not_taken_for_the_archive(radar, out):
    started(radar, 0)
    run_archive(out, radar.replay)
    result = emdr20d("archive", out / "davis", "--connect", radar.replay)
    assert (result.returncode, (out / "davis/davis").exists()) == (2, False)
    assert "give the folder above it" in result.stderr


def test_a_second_run_waits_for_the_first(radar, out):
    count = started(radar, 0)
    command = [*EMDR20D, "archive", out, "--connect", radar.replay, "--json"]
    with contextlib.ExitStack() as jobs:
        with contextlib.closing(State(out / "davis", None, print)) as state:
            state.commit()
            both = [
                jobs.enter_context(contextlib.closing(Process(radar.folder, command))) for _ in "ab"
            ]
            until(lambda: all("waiting for another run" in job.err.read_text() for job in both))
        assert [job.popen.wait(PATIENCE) for job in both] == [0, 0]
        assert sorted(json.loads(job.lines()[0])["new_meteors"] for job in both) == [0, count]
    assert_equals_the_files(out / "davis", radar)


def test_a_link_that_falls_leaves_no_false_outage_and_no_event_is_fetched_again(
    radar, out, monkeypatch
):
    count = started(radar, 0, 1)
    monkeypatch.setattr(fetching, "PATIENCE_SECONDS", 0)
    with contextlib.closing(Proxy(radar.replay)) as link:
        run_archive(radar.folder / "at once", link.endpoint)
        whole, link.packets = sum(link.sizes), []

        def cut_once(words, done):
            if words == "fetching" and 0.2 < done < 0.6:
                link.cut()

        first = run_archive(out, link.endpoint, on_progress=cut_once)
        assert (first.is_unreachable, 0 < first.new_meteors < count) == (True, True)
        hours = pd.concat(map(pd.read_csv, (out / "davis/hours").iterdir()))
        assert set(hours["observed_percent"].dropna()) == {100}
        assert is_quiet(run_archive(out, link.endpoint))
        assert sum(link.sizes) < 1.1 * whole
    assert_equals_the_files(out / "davis", radar)


def test_a_full_disk_fails_and_the_next_run_goes_on(radar, out):
    started(radar, 0, 1, 2)
    out.mkdir()
    run = f"{' '.join(EMDR20D)} archive {out} --connect {radar.replay}"
    script = f"""mount -t tmpfs -o size=200k none {out}
        for size in 900k 1700k 1900k 20m
        do {run} || echo $?; mount -o remount,size=$size {out}; done
        {run}; cp -a {out} {radar.folder}/copy"""
    command = [*unshared("--mount", script), "--version"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=4 * PATIENCE)
    assert (result.returncode, set(result.stdout.split("\n")[:-2])) == (0, {"1"})
    for line in result.stderr.splitlines():
        assert "full" in line or "no space left" in line
    assert_equals_the_files(radar.folder / "copy/davis", radar)
    assert days_in(radar.folder / "copy/davis")[:3] == ["2021-01-03", "2021-01-04", "2021-01-05"]


def test_a_terminal_shows_progress_and_a_summary(radar, out):
    count = started(radar, 0)
    ours, theirs = pty.openpty()
    command = [*EMDR20D, "archive", out, "--connect", radar.replay]
    job, shown = (
        subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}),
        b"",
    )
    os.close(theirs)
    with contextlib.suppress(OSError):
        while data := os.read(ours, 4096):
            shown += data
    os.close(ours)
    assert job.wait() == 0
    assert b"fetching" in shown
    assert f"davis: {count:,} new meteors".encode() in shown


@pytest.mark.lowest
@pytest.mark.parametrize("form", ["parquet", "netcdf"])
def test_stations_of_different_revisions_open_together_with_every_column(
    radar, out, tmp_path, form
):
    append(radar.file, Acq(NOON, data_revision=1), Acq(NOON + 2 * DAY, pairs=2))
    radar.start()
    with contextlib.closing(Service(tmp_path / "other")) as other:
        append(other.file, Acq(NOON, pairs=5, frequency_hz=55e6))
        other.start(site={"name": "mawson", "latitude_deg": -67.6, "longitude_deg": 62.9})
        await_meteors(radar, 6), await_meteors(other, 3)
        assert is_quiet(run_archive(out, radar.replay, form))
        assert is_quiet(run_archive(out, other.replay, form))
    if form == "netcdf":
        days = map(xr.load_dataset, sorted(out.glob("*/meteors/*.nc")))
        joined = xr.concat(days, "meteor", join="outer", coords="different", compat="equals")
        assert joined["phase_differences_deg"].count("meteor").values.tolist() == [6, 6, 3, 3, 3]
        assert joined["site"].values.tolist() == ["davis"] * 6 + ["mawson"] * 3
        return
    query = f"FROM read_parquet('{out}/*/meteors/*.parquet', union_by_name = true)"
    for table in pd.concat(map(pd.read_parquet, out.glob("*/meteors"))), duckdb.sql(query).df():
        assert table.filter(like="phase_differences").count().tolist() == [6, 6, 3, 3, 3]
        assert table["site"].value_counts().to_dict() == {"davis": 6, "mawson": 3}


def test_the_real_echoes_are_archived_as_their_files_give_them(real_data, radar, out):
    files = sorted((real_data / "rothera").glob("*.met"))
    radar.start(winds={"step_km": 2})
    for count in range(1, len(files) + 1):  # the newest first, so that each other comes late
        shutil.copyfile(files[-count], radar.radar / files[-count].name)
        await_meteors(radar, len(read(files[-count:]).meteors))
        assert is_quiet(run_archive(out, radar.replay))
    assert len(pd.read_parquet(out / "davis/meteors")) == len(read(files).meteors) > 10_000
    assert_equals_the_files(out / "davis", radar)
