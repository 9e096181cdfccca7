"""An export from a daemon is what the files give, or says what it lacks."""

import io
import os
import shutil
from functools import partial

import pandas as pd
import pytest

from tests.archiver.skies import await_meteors, deliver
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.process import emdr20d, heed_permissions
from tests.support.releases import COMMITS, Release
from tests.support.waiting import until

DAY = "--from", "2021-01-03", "--to", "2021-01-04"
PLACE = {"latitude_deg": -68.58, "longitude_deg": 77.97, "altitude_m": 1500}


def use(service, version):
    if version:
        service.program = Release(version).program


@pytest.mark.parametrize("version", [None, *COMMITS])
@pytest.mark.parametrize(("verb", "name"), [("export", "day.parquet"), ("winds", "day.nc")])
def test_a_day_from_before_the_journal_fails_and_keeps_the_file(service, version, verb, name):
    use(service, version)
    append(service.file, *series(2, NOON + 2 * 86_400))
    service.start()
    service.await_seq(8)
    (output := service.folder / name).write_text("a good file")
    result = emdr20d(verb, "--connect", service.replay, *DAY, "-o", output)
    assert (result.returncode, output.read_text()) == (1, "a good file")
    assert "the daemon's journal begins at 2021-01-05 12:00:00 UTC" in result.stderr


def test_a_day_that_the_files_do_not_reach_replaces_no_file(service):
    append(service.file, *series(2, NOON + 2 * 86_400))
    (output := service.folder / "day.csv").write_text("a good file")
    result = emdr20d("export", service.radar, *DAY, "-o", output)
    assert (result.returncode, output.read_text()) == (1, "a good file")
    assert "have no record from before 2021-01-05 12:00:00 UTC" in result.stderr


def test_a_day_whose_file_was_removed_replaces_no_file(service):
    append(service.file, Acq(NOON - 86_400), Acq(NOON + 86_400))
    (output := service.folder / "day.csv").write_text("a good file")
    result = emdr20d("export", service.radar, *DAY, "-o", output)
    assert (result.returncode, output.read_text()) == (1, "a good file")
    assert "no record from 2021-01-02 12:00:00 UTC to 2021-01-04 00:00:00 UTC" in result.stderr


def test_a_date_that_is_taken_for_a_seq_replaces_no_file(service):
    append(service.file, Acq(NOON))
    service.start()
    service.await_seq(4)
    (output := service.folder / "day.csv").write_text("a good file")
    result = emdr20d("export", "--connect", service.replay, "--from", "20210103", "-o", output)
    assert (result.returncode, output.read_text()) == (1, "a good file")
    assert "write a date with hyphens" in result.stderr


def test_a_period_that_reaches_into_files_from_before_the_backfill_gives_65(service):
    append(old := service.radar / "old.met", Acq(NOON - 3600))
    os.utime(old, (NOON, NOON))
    append(service.file, Acq(NOON + 7), Acq(NOON + 86_400, 0))
    service.start()
    until(lambda: service.meteors() and service.status()["files_too_old"])
    export = "export", "--connect", service.replay, "--to", "2021-01-04", "--from"
    result = emdr20d(*export, "2021-01-03")
    assert (result.returncode, len(result.stdout.splitlines())) == (65, 3)
    assert "begins at 2021-01-03 12:00:07 UTC, since it has left 1 older file" in result.stderr
    assert emdr20d(*export, "2021-01-03T12:00").returncode == 0


def test_a_missing_folder_gives_65_unless_the_period_was_read_before(service):
    append(service.file, Acq(NOON), Acq(NOON + 86_400, 0))
    service.start(watch={"rescan_seconds": 0.2})
    service.await_seq(5)
    service.radar.rename(service.folder / "elsewhere")
    until(lambda: "source_unavailable" in service.status()["active_alerts"])
    result = emdr20d("export", "--connect", service.replay)
    assert (result.returncode, len(result.stdout.splitlines())) == (65, 3)
    assert "the daemon cannot read the radar's folder" in result.stderr
    assert emdr20d("export", "--connect", service.replay, *DAY).returncode == 0


def test_a_day_that_old_files_have_pushed_half_out_says_what_it_lacks(service):
    count = deliver(service, 0, range(12))
    service.start(journal={"max_mib": 4})
    for day in range(-400, -395):
        await_meteors(service, count)
        count += deliver(service, day)
    await_meteors(service, count)
    until(lambda: service.status()["first_seq"] > 1300)
    await_meteors(service, count + deliver(service, 0, range(12, 24)) + deliver(service, 1, [0]))
    output = service.folder / "day.csv"
    result = emdr20d("export", "--connect", service.replay, *DAY, "-o", output)
    assert (result.returncode, len(pd.read_csv(output))) == (65, 1152)
    lacking = "pruned 1,152 meteors of the time from 2021-01-03 00:00:00 UTC to 2021-01-03 12:00:00"
    assert lacking in result.stderr

    assert emdr20d("export", service.radar, *DAY, "-o", output).returncode == 0
    result = emdr20d("export", "--connect", service.replay, *DAY, "-o", output)
    assert (result.returncode, len(pd.read_csv(output))) == (1, 2304)
    assert f"day.csv is kept as it was, since the daemon has {lacking}" in result.stderr


def test_winds_are_fitted_with_the_stations_limits_unless_others_are_given(service):
    count = deliver(service, 0, range(3), meteors=30)
    service.start(winds={"step_km": 5})
    await_meteors(service, count)
    theirs = emdr20d("winds", "--connect", service.replay)
    assert theirs.stdout == emdr20d("winds", service.radar, "--config", service.config).stdout
    (empty := service.folder / "empty.toml").touch()
    ours = emdr20d("winds", "--connect", service.replay, "--config", empty)
    assert theirs.stdout != ours.stdout == emdr20d("winds", service.radar).stdout
    assert theirs.stderr == ours.stderr == ""


def test_winds_from_an_old_daemon_say_that_the_limits_are_the_defaults(service):
    use(service, "1.2.0")
    service.start()
    assert "the defaults are used" in emdr20d("winds", "--connect", service.replay).stderr


@pytest.mark.parametrize("version", [None, *COMMITS])
def test_a_position_that_was_set_later_holds_for_every_meteor(service, version):
    use(service, version)
    append(service.file, *series(2))
    service.start()
    service.await_seq(8)
    service.start(site=PLACE)
    append(service.file, Acq(NOON + 120, 200))
    until(lambda: len(service.meteors()) == 206)
    sources = ("--connect", service.replay), (service.radar, "--config", service.config)
    for form, read in ("csv", pd.read_csv), ("jsonl", partial(pd.read_json, lines=True)):
        ours, theirs = (
            read(io.StringIO(emdr20d("export", *source, "--format", form).stdout)).drop(
                columns=["stream", "seq"], errors="ignore"
            )
            for source in sources
        )
        # An older daemon's position is worked back from its meteors, to about a metre.
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=2e-5 if version else 0)


def test_a_file_that_the_daemon_cannot_read_gives_65(service):
    append(service.file, Acq(NOON))
    shutil.copyfile(service.file, shut := service.radar / "shut.met")
    shut.chmod(0)
    service.start(options={"preexec_fn": heed_permissions})
    until(lambda: service.status()["files_unreadable"])
    result = emdr20d("export", "--connect", service.replay)
    assert (result.returncode, len(result.stdout.splitlines())) == (65, 3)
    assert "the daemon cannot read 1 file" in result.stderr
