"""Files say whose they are and where they come from, keep the rules of CF, and still join."""

import json
import re
import shutil
import subprocess
import sysconfig
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

import emdr20d
from emdr20d.config.attributes import fault_of_name
from tests.support.metfiles import NOON, PROJECT, Acq, append, windy
from tests.support.process import emdr20d as command

DAY = 86_400
TEXTS = {"institution": "Tromsø 漠河", "license": "CC-BY-4.0", "comment": "two\nlines"}
FACTS = {
    "site": "davis",
    "site_latitude_deg": -68.6,
    "site_longitude_deg": 78.0,
    "site_altitude_m": 18.0,
    "frequency_hz": 38.9e6,
}


def configured(path, name="davis", latitude=-68.6, **texts):
    lines = [f"[site]\nname = '{name}'\nlatitude_deg = {latitude}\nlongitude_deg = 78"]
    lines += ["altitude_m = 18\n[site.attributes]"]
    lines += [f"{key} = {json.dumps(text)}" for key, text in (TEXTS | texts).items()]
    path.write_text("\n".join(lines))
    return path


@pytest.fixture
def config(tmp_path):
    return configured(tmp_path / "davis.toml")


@pytest.fixture
def radar(tmp_path):
    append(tmp_path / "radar" / "day.met", *windy(NOON), *windy(NOON + 7200, 40))
    return tmp_path / "radar"


def written(verb, path, *arguments):
    result = command(verb, *arguments, "-o", path)
    assert result.returncode == 0, result.stderr
    return path


def output_of(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    result = subprocess.run([program, *arguments], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.mark.lowest
def test_every_file_and_frame_has_the_attributes_and_the_radars_facts(radar, config, tmp_path):
    day, source = emdr20d.read(radar, config=config), (radar, "--config", config)
    parquet = written("export", tmp_path / "x.parquet", *source)
    for each in (
        xr.load_dataset(written("export", tmp_path / "meteors.nc", *source)),
        xr.load_dataset(written("winds", tmp_path / "winds.nc", *source)),
        pd.read_parquet(parquet),
        day.to_pandas(),
        day.to_xarray(),
        emdr20d.wind_grid(day),
        emdr20d.wind_grid(pd.read_parquet(parquet).query("snr_db > 1")),
        emdr20d.wind_grid(day.to_xarray()),
    ):
        assert each.attrs.items() >= (TEXTS | FACTS).items()
        # A name that we write must be one that the configuration cannot give.
        assert {name for name in each.attrs if not fault_of_name(name)} == {
            *TEXTS,
            *("title", "source"),
        }
    assert pd.read_parquet(parquet).attrs == day.to_pandas().attrs
    # The footer is what DuckDB's parquet_kv_metadata shows.
    for stored in (pq.read_schema(parquet).metadata, pq.read_metadata(parquet).metadata):
        texts = {name.decode(): text.decode() for name, text in stored.items()}
        assert texts.items() >= {name: str(each) for name, each in (TEXTS | FACTS).items()}.items()


def test_a_title_and_a_source_replace_the_programs_own(radar, tmp_path):
    own = {"title": "Davis radar", "source": "EMDR 20"}
    day = emdr20d.read(radar, config=configured(tmp_path / "own.toml", **own))
    for each in (day.to_pandas(), day.to_xarray(), emdr20d.wind_grid(day.to_pandas())):
        assert each.attrs.items() >= own.items()


def test_what_is_not_known_is_left_out(radar):
    day = emdr20d.read(radar)
    for each in (day.to_pandas(), day.to_xarray(), emdr20d.wind_grid(day)):
        assert each.attrs.keys() & FACTS.keys() == {"frequency_hz"}


def test_a_grid_takes_no_attributes_of_another_site_or_that_cannot_be_saved(
    radar, config, tmp_path
):
    frame = emdr20d.read(radar, config=config).to_pandas()
    assert "license" not in emdr20d.wind_grid(frame.assign(site="mawson")).attrs
    frame.attrs |= {"frequency_hz": "high", "site_altitude_m": None, "notes": {}, 1: "", "NAME": ""}
    grid = emdr20d.wind_grid(frame)
    assert (grid.attrs["license"], "frequency_hz" in grid.attrs) == ("CC-BY-4.0", False)
    grid.to_netcdf(tmp_path / "grid.nc")


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        ([], [31e6, 35e6, 38.9e6]),
        (["--from", "2021-01-04T12:00"], [31e6, 35e6]),
        (["--to", "2021-01-04T12:00"], [38.9e6]),
        (["--from", "2021-01-04", "--to", "2021-01-05"], [35e6]),
        (["--from", "2021-01-06"], []),
    ],
)
def test_the_frequencies_are_those_of_the_periods_acquisitions(radar, tmp_path, period, expected):
    append(radar / "later.met", Acq(NOON + DAY, 0, frequency_hz=35e6))
    append(radar / "later.met", Acq(NOON + 2 * DAY, frequency_hz=31e6))
    found = [
        xr.load_dataset(written("winds", tmp_path / "x.nc", radar, *period)),
        pd.read_parquet(written("export", tmp_path / "x.parquet", radar, *period)),
        *([] if period else [emdr20d.read(radar).to_xarray()]),
    ]
    for each in found:
        assert np.ravel(each.attrs.get("frequency_hz", [])).tolist() == expected


@pytest.mark.parametrize("name", ["export.nc", "export.parquet", "winds.nc"])
def test_the_same_input_gives_the_same_bytes(radar, config, tmp_path, name):
    verb, source = name.split(".")[0], (radar, "--config", config)
    first, second = (written(verb, tmp_path / f"{n}{name}", *source) for n in range(2))
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.lowest
def test_days_and_stations_of_every_kind_join_with_no_warning(radar, config, tmp_path):
    append(radar / "later.met", Acq(NOON + DAY, 0))
    other = tmp_path / "other"
    append(other / "day.met", Acq(NOON, pairs=6, frequency_hz=31e6), *windy(NOON + 60))
    append(other / "day.met", Acq(NOON + DAY, pairs=6, frequency_hz=35e6))
    davis = radar, "--config", config
    mawson = other, "--config", configured(tmp_path / "mawson.toml", "mawson", -67.6, license="x")
    days = [("--from", f"2021-01-0{day}", "--to", f"2021-01-0{day + 1}") for day in (2, 3, 4)]
    all_days = "--from", "2021-01-02", "--to", "2021-01-05"

    def loaded(verb, ending, *sources):
        load = xr.load_dataset if ending == "nc" else pd.read_parquet
        paths = (tmp_path / f"{verb} {number}.{ending}" for number in range(len(sources)))
        return [load(written(verb, next(paths), *each)) for each in sources]

    of_davis = [(*davis, *day) for day in days]
    meteors, frames = (loaded("export", each, *of_davis, mawson) for each in ("nc", "parquet"))
    *grids, theirs = loaded("winds", "nc", *of_davis, (*mawson, *all_days))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert xr.concat(meteors[:3], "meteor").sizes == {"meteor": 16, "pair": 4}
        data = xr.concat(meteors, "meteor", join="outer", coords="different", compat="equals")
        frame = pd.concat(frames, ignore_index=True)
        ours = xr.concat(grids, "time")
        both = xr.concat([ours, theirs], "site", coords="different", compat="equals")
    assert data["pair"].values.tolist() == [1, 2, 3, 4, 5, 6]
    counts = data["phase_differences_deg"].count("meteor").values.tolist()
    assert counts == frame.filter(like="phase_differences").count().tolist() == [30] * 4 + [6] * 2
    assert (
        data["site"].values.tolist() == frame["site"].tolist() == ["davis"] * 16 + ["mawson"] * 14
    )
    assert both["eastward_m_s"].sizes == {"site": 2, "time": 72, "height_km": 21}
    assert (both["time_bounds"].shape, both["height_bounds_km"].shape) == ((72, 2), (21, 2))


@pytest.mark.lowest
def test_a_grid_has_the_edges_of_its_bins_and_says_what_was_done_in_them(radar, config, tmp_path):
    config.write_text(f"{config.read_text()}\n[winds]\nstep_km = 0.7")
    grid = xr.load_dataset(written("winds", tmp_path / "x.nc", radar, "--config", config))
    xr.testing.assert_identical(
        grid, emdr20d.wind_grid(emdr20d.read(radar, config=config), step_km=0.7)
    )
    hours, heights = (grid[grid[name].attrs["bounds"]].values for name in ("time", "height_km"))
    assert hours[0].astype("M8[m]").astype(str).tolist() == ["2021-01-03T11:30", "2021-01-03T12:30"]
    assert heights[0].tolist() == [69.65, 70.35]
    for edges in (hours, heights):
        assert (edges[1:, 0] == edges[:-1, 1]).all()
    assert all(each.attrs["cell_methods"].startswith("time: ") for each in grid.values())


def test_cdo_and_ncdump_read_the_bounds_and_the_attributes(radar, config, tmp_path):
    grid = written("winds", tmp_path / "x.nc", radar, "--config", config)
    assert 'time:bounds = "time_bounds"' in output_of("ncdump", "-t", grid)
    assert re.search(r"lbounds += 69 71 ", output_of("cdo", "-s", "zaxisdes", grid))
    output_of("cdo", "-s", "daymean", grid, mean := tmp_path / "mean.nc")
    with netCDF4.Dataset(mean) as dataset:
        assert dataset[dataset["time"].bounds][:].tolist() == [[NOON - 1800, NOON + 9000]]
        assert (dataset.institution, dataset.frequency_hz) == (TEXTS["institution"], 38.9e6)


def check_cf(path, *options):
    with netCDF4.Dataset(path) as dataset:
        version = dataset.Conventions.removeprefix("CF-")
        # The checker lets this attribute pass, although CF has it for times only in 1.12.
        assert not dataset.get_variables_by_attributes(units_metadata=lambda text: text)
    checker = f"{sysconfig.get_path('scripts')}/compliance-checker"
    arguments = [checker, "--test", f"cf:{version}", "--criteria", "strict", *options, path]
    result = subprocess.run(arguments, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("kind", ["configured", "unconfigured", "empty"])
@pytest.mark.parametrize("verb", ["export", "winds"])
def test_netcdf_passes_the_cf_checker_for_its_own_version(archive, config, tmp_path, verb, kind):
    append(archive / "windy.met", *windy(NOON + 600), Acq(NOON + 7200, frequency_hz=31e6))
    options = ["--config", config] * (kind != "unconfigured")
    options += ["--from", "2021-02-01", "--to", "2021-02-02"] * (kind == "empty")
    path = written(verb, tmp_path / "out.nc", archive, *options)
    if verb == "winds":
        return check_cf(path)
    # In version 6.1, this check crashes on all point data, since it looks for a cf_role that CF
    # does not have. So it is run on the same file without its featureType.
    check_cf(path, "--skip-checks", "check_domain_variables")
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.delncattr("featureType")
    return check_cf(path, "--include-checks", "check_domain_variables")


def test_the_examples_of_the_manual_run(radar, tmp_path):
    def examples(language):
        return re.findall(rf"(?s)```{language}\n(.*?)```", page)

    page = (PROJECT / "docs" / "publishing.md").read_text()
    (tmp_path / "davis.toml").write_text(*examples("toml"))
    tools = sysconfig.get_path("scripts")
    for code in examples("sh"):
        subprocess.run(["sh", "-ec", f'PATH="{tools}:$PATH"\n{code}'], cwd=tmp_path, check=True)
    for code in examples("python"):
        subprocess.run(
            [f"{tools}/python", "-W", "error::FutureWarning", "-c", code], cwd=tmp_path, check=True
        )
