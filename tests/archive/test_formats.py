"""Every format and frame holds the same meteors, from files or from a daemon."""

import gzip
import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from emdr20d import Subscriber, read
from tests.support.metfiles import MIXED, NOON, Acq, append, series, windy
from tests.support.process import emdr20d


def exported(path, *arguments):
    result = emdr20d("export", *arguments, "-o", path)
    assert result.returncode == 0, result.stderr
    return path


def assert_same(frame, csv):
    expected = pd.read_csv(csv, parse_dates=["time"]).fillna({"flags": ""})
    frame = frame.astype({"time": expected["time"].dtype})
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, rtol=1e-6)


@pytest.mark.lowest
def test_pandas_and_parquet_have_the_columns_and_values_of_the_csv(archive, site, tmp_path):
    csv = exported(tmp_path / "out.CSV.gz", archive, "--config", site)
    assert gzip.decompress(csv.read_bytes()).startswith(b"site,id,time,start_s,range_km,")
    assert_same(read(archive, config=site).to_pandas(), csv)
    assert_same(pd.read_parquet(exported(tmp_path / "out.parquet", archive, "--config", site)), csv)


@pytest.mark.lowest
@pytest.mark.parametrize("has_site", [False, True])
def test_xarray_has_the_variables_and_values_of_the_netcdf(archive, site, tmp_path, has_site):
    path = exported(tmp_path / "out.nc", archive, *["--config", site] * has_site)
    ours = read(archive, config=site if has_site else None).to_xarray()
    with xr.open_dataset(path, decode_timedelta=False) as theirs:
        xr.testing.assert_equal(ours.drop_indexes("time"), theirs)
        assert (ours.attrs, ours["snr_db"].attrs) == (theirs.attrs, theirs["snr_db"].attrs)
    assert ours.sel(time=slice("2021-01-03T12:01", None)).sizes["meteor"] == 6
    ours.to_netcdf(tmp_path / "again.nc")


def test_files_that_overlap_or_are_named_out_of_order_come_out_in_time_order(tmp_path):
    days = [series(60, NOON + 86_400 * day, 1400, count=200) for day in range(3)]
    late = Acq(NOON + 1, values=(("start_s", 50_000),))
    for name, parts in {"a": days[2], "b": [late, *days[0]], "c": days[0][30:] + days[1]}.items():
        append(tmp_path / f"{name}.met", *parts)
    with xr.open_dataset(exported(tmp_path / "out.nc", tmp_path)) as data:
        assert data["height_km"].resample(time="1D").count().sum() == 36_003
        assert (np.diff(data["time"]) >= np.timedelta64(0, "ms")).all()
        assert data["id"].values.tolist() == read(tmp_path).to_pandas()["id"].tolist()


@pytest.mark.lowest
@pytest.mark.parametrize("has_site", [False, True])
def test_cdo_and_ncdump_read_the_times_of_a_grid(site, tmp_path, has_site):
    def output_of(program, *arguments):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
        result = subprocess.run([program, *arguments, grid], capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout

    append(tmp_path / "day.met", *windy(NOON, 20), *windy(NOON + 7200, 40))
    emdr20d("winds", tmp_path, "-o", grid := tmp_path / "out.nc", *["--config", site] * has_site)
    assert '"2021-01-03 12", "2021-01-03 13", "2021-01-03 14"' in output_of("ncdump", "-t")
    times = output_of("cdo", "-s", "showtimestamp").split()
    assert times == [f"2021-01-03T{hour}:00:00" for hour in (12, 13, 14)]
    mean = output_of("cdo", "-s", "output", "-timmean", "-sellevel,90", "-selname,eastward_m_s")
    assert float(mean) == 30
    assert ("-68.6" in output_of("cdo", "-s", "griddes")) == has_site


@pytest.fixture(scope="module", params=["Latin-1", "UTF-8"])
def locale(request, tmp_path_factory):
    """An environment. The second cannot decode a name that was made under the first."""
    if request.param == "UTF-8":
        return os.environ | {"LC_ALL": "C.UTF-8"}
    folder = tmp_path_factory.mktemp("locale")
    if subprocess.run("localedef -i C -f ISO-8859-1 ./latin", shell=True, cwd=folder).returncode:
        pytest.skip("no locale can be made, since the package locales is not installed")
    return os.environ | {"LOCPATH": str(folder), "LC_ALL": "latin", "PYTHONUTF8": "0"}


@pytest.mark.lowest
@pytest.mark.parametrize("ending", ["parquet", "nc", "csv"])
def test_a_name_that_is_not_utf_8_gets_a_whole_file(archive, tmp_path, locale, ending):
    name = os.fsdecode(f"tromsø.{ending}".encode("latin-1"))
    (folder := tmp_path / name).mkdir()
    result = emdr20d("export", archive, "-o", folder / name, env=locale)
    assert (result.returncode, result.stderr, os.listdir(folder)) == (0, "", [name])
    assert (folder / name).read_bytes() == exported(tmp_path / f"x.{ending}", archive).read_bytes()


def test_a_file_whose_acquisitions_saw_no_meteor_has_the_columns_of_the_others(tmp_path):
    append(busy := tmp_path / "busy.met", Acq(NOON))
    append(quiet := tmp_path / "quiet.met", Acq(NOON, 0))
    expected = read(busy).to_pandas()[:0]
    pd.testing.assert_frame_equal(read(quiet).to_pandas(), expected)
    pd.testing.assert_frame_equal(pd.read_parquet(exported(tmp_path / "x.pq", quiet)), expected)


@pytest.mark.parametrize("name", ["x.xlsx", "x.H5", "x.nc.gz", "x.csv.bz2", "x.tsv.gz", "x.met"])
def test_a_name_like_a_format_that_is_not_written_is_refused(archive, tmp_path, name):
    result = emdr20d("export", archive, "-o", tmp_path / name)
    assert (result.returncode, "use one of .jsonl, .csv, .nc" in result.stderr) == (2, True)
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize("name", ["x", "x.txt", "x.json", "2021.01.03"])
def test_any_other_name_gives_json_lines(archive, tmp_path, name):
    lines = exported(tmp_path / name, archive).read_text().splitlines()
    assert [json.loads(line)["type"] for line in lines] == ["meteor"] * 9


@pytest.mark.lowest
def test_a_daemon_gives_what_its_files_give(service, tmp_path):
    append(service.file, *MIXED)
    service.start(site={"latitude_deg": -68.6, "longitude_deg": 78, "altitude_m": 18})
    service.await_seq(14)
    sources = ["--connect", service.replay], [service.radar, "--config", service.config]
    window = "--from", "2021-01-03 12:00:00.020 UTC", "--to", "2021-01-03T12:02:00.020"
    for filters in ([], window, ["--error-code", 2]):
        ours, theirs = (emdr20d("export", *each, *filters, "--format", "csv") for each in sources)
        assert (ours.stdout, ours.stderr) == (theirs.stdout, "")
    paths = [exported(tmp_path / f"{number}.nc", *each) for number, each in enumerate(sources)]
    xr.testing.assert_identical(*map(xr.load_dataset, paths))
    lines = emdr20d("export", *sources[0], "--from", 4).stdout.splitlines()
    assert list(map(json.loads, lines)) == [e for e in service.events("meteor.") if e["seq"] >= 4]

    with Subscriber(service.replay, "meteor", "oldest", stop="end") as events:
        frame = pd.DataFrame(event.to_dict() for event in events)
    csv = exported(tmp_path / "out.csv", *sources[0])
    assert_same(frame[pd.read_csv(csv).columns].fillna(np.nan), csv)


def test_a_daemon_that_has_seen_no_meteor_lately_or_ever_gives_the_usual_columns(service):
    def columns(*source):
        return emdr20d("export", *source, "--to", "2021-01-03", "--format", "csv").stdout

    append(service.file, Acq(NOON, 0))
    service.start()
    service.await_seq(1)
    at_first = columns("--connect", service.replay)
    append(service.file, Acq(NOON + 1), *series(200, NOON + 2, 1, count=0, parameter_revision=1))
    service.await_seq(205)
    assert at_first == columns("--connect", service.replay) == columns(service.radar)
    assert "phase_differences_deg_4" in at_first


def test_a_daemon_that_is_down_is_said_and_not_waited_for(service, tmp_path):
    result = emdr20d("export", "--connect", service.replay, "-o", tmp_path / "out.nc")
    assert (result.returncode, "no answer from" in result.stderr) == (1, True)
    assert not (tmp_path / "out.nc").exists()
