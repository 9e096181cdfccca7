import io
import random
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emdr20d
from emdr20d.simulator import sky
from tests.support.metfiles import NOON, PROJECT, Acq, append, series, windy
from tests.support.process import emdr20d as command
from tests.support.releases import COMMITS, Release
from tests.support.waiting import until

PERCENTAGES = ["observed_percent", "gps_locked_percent"]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("radar")
    options = "--start", "2021-01-03", "--hours", 48, "--speed", 0, "--acquisition-seconds", 120
    command("simulate", folder, *options)
    return folder


def fitted(tmp_path, *parts, **limits):
    append(tmp_path / "day.met", *parts)
    return emdr20d.fit_winds(emdr20d.read(tmp_path), **limits)


def test_the_simulators_wind_comes_back_within_the_stated_errors(simulated):
    winds = emdr20d.fit_winds(emdr20d.read(simulated).meteors)
    true = sky.wind_m_s(winds["time"].astype(np.int64) / 1000, winds["height_km"])
    for way, known in zip(("eastward", "northward"), true, strict=True):
        misses = winds[f"{way}_m_s"] - known
        in_errors = np.abs(misses / winds[f"{way}_error_m_s"])
        print(f"{way}: {misses.std():.2f} m/s RMS, {np.mean(in_errors < 2):.0%} within two errors")
        assert (len(winds) > 500, abs(misses.mean()) < 0.2) == (True, True)
        assert 0.85 < np.mean(in_errors < 2) < 0.99


def test_a_bin_is_numpys_least_squares(simulated):
    echoes = emdr20d.read(simulated).meteors
    wind = emdr20d.fit_winds(echoes)[100]
    minutes = (echoes["time"] - wind["time"]) / np.timedelta64(1, "m")
    near = (abs(minutes) < 30) & (abs(echoes["height_km"] - wind["height_km"]) < 1)
    own = echoes[near & (echoes["error_code"] == 0) & (abs(echoes["zenith_deg"] - 40) <= 25)]
    zenith, azimuth = np.radians(own["zenith_deg"]), np.radians(own["azimuth_deg"])
    design = (np.sin(zenith) * [np.sin(azimuth), np.cos(azimuth)]).T
    best, (squares,), *_ = np.linalg.lstsq(design, own["radial_velocity_m_s"])
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (len(own) - 2))
    assert wind.tolist()[2:] == pytest.approx((*best, *errors, len(own)), abs=1e-3)


def test_half_past_belongs_to_the_next_hour(tmp_path):
    winds = fitted(tmp_path, *windy(NOON + 1792, 5, 6), *windy(NOON + 1800, -7, 8))
    assert winds["time"].astype(str).tolist() == [f"2021-01-03T{h}:00:00.000" for h in (12, 13)]
    assert [row[1:] for row in winds.tolist()] == [(90, 5, 6, 0, 0, 8), (90, -7, 8, 0, 0, 8)]


@pytest.mark.parametrize(
    "odd",
    [
        *({"error_code": 1}, {"start_s": -1}, {"zenith_deg": 14.9, "range_km": 93}),
        *({"radial_velocity_m_s": 200.1}, {"radial_velocity_m_s": np.nan}, {"azimuth_deg": 361}),
    ],
    ids=str,
)
def test_an_echo_outside_the_limits_is_left_out(tmp_path, odd):
    stray = Acq(NOON + 60, 1, values=tuple({"range_km": 104, **odd}.items()))
    assert fitted(tmp_path, *windy(NOON), stray)["meteors"].tolist() == [8]


def test_too_few_echoes_or_too_few_directions_give_no_wind(tmp_path):
    parts = *windy(NOON)[::2], Acq(NOON + 3600, 50, values=(("range_km", 104),))
    assert len(fitted(tmp_path, *parts)) == 0
    assert fitted(tmp_path, min_meteors=np.int64(4), min_eigenvalue=0)["meteors"].tolist() == [4]
    assert "no bin has a wind" in command("winds", tmp_path).stderr


@pytest.mark.parametrize(
    ("limits", "said"),
    [({"min_meteor": 4}, "nearest known key is winds.min_meteors"), ({"step_km": 0}, "must be")],
)
def test_a_wrong_keyword_is_named(tmp_path, limits, said):
    with pytest.raises(emdr20d.Error, match=said):
        fitted(tmp_path, *windy(NOON), **limits)


@pytest.mark.lowest
def test_the_command_gives_the_same_as_csv_and_as_a_grid(simulated, tmp_path):
    (config := tmp_path / "winds.toml").write_text("[winds]\nstep_km = 4")
    expected = pd.DataFrame(emdr20d.fit_winds(emdr20d.read(simulated), step_km=4))
    files = sorted(simulated.iterdir(), reverse=True)
    text = command("winds", *files, "--config", config).stdout
    table = pd.read_csv(io.StringIO(text.replace("Z", "")), parse_dates=["time"])
    command("winds", *files, "--config", config, "-o", tmp_path / "winds.nc")
    grid = xr.load_dataset(tmp_path / "winds.nc")
    assert dict(grid["eastward_m_s"].sizes) == {"time": 49, "height_km": 11}
    for found in (table, grid.drop_dims("bounds").to_dataframe().dropna().reset_index()):
        assert found[expected.columns].values.tolist() == expected.values.tolist()


@pytest.mark.parametrize(
    ("since", "until", "hours"),
    [
        ("12:00", "13:00", [12]),
        ("11:00:00.001", "13:00:00.001", [12, 13]),
        ("12:10", "12:50", []),
    ],
)
def test_a_period_has_the_whole_bins_whose_middle_is_in_it(tmp_path, since, until, hours):
    for middle in (NOON - 3600, NOON, NOON + 3600):
        append(tmp_path / "day.met", *windy(middle - 1800, -8), *windy(middle + 1790, 14))
    period = "--from", f"2021-01-03T{since}", "--to", f"2021-01-03T{until}"
    winds = pd.read_csv(io.StringIO(command("winds", tmp_path, *period).stdout))
    assert winds[["time", "eastward_m_s", "meteors"]].values.tolist() == [
        [f"2021-01-03T{hour}:00:00.000Z", 3, 16] for hour in hours
    ]


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("period", "first", "last"),
    [([], 12, 15), (["--from", "2021-01-03T09:40"], 10, 15), (["--to", "2021-01-03T18"], 12, 17)],
)
def test_a_grid_has_every_hour_and_its_site_and_limits(tmp_path, site, period, first, last):
    append(tmp_path / "day.met", *windy(NOON), *windy(NOON + 3 * 3600))
    command("winds", tmp_path, "--config", site, *period, "-o", tmp_path / "winds.nc")
    grid = xr.load_dataset(tmp_path / "winds.nc")
    assert grid["time"].dt.hour.values.tolist() == list(range(first, last + 1))
    assert grid["eastward_m_s"].dropna("time", how="all")["time"].dt.hour.values.tolist() == [
        12,
        15,
    ]
    assert ((grid["meteors"] > 0) == grid["northward_m_s"].notnull()).all()
    scalars = {name: each.item() for name, each in grid.coords.items() if not each.ndim}
    assert scalars == {"site": "davis", "latitude_deg": -68.6, "longitude_deg": 78}
    assert (grid.attrs["min_meteors"], grid.attrs["max_zenith_deg"]) == (6, 65)


def grid_of(path, *arguments):
    result = command("winds", *arguments, "-o", path)
    assert result.returncode == 0, result.stderr
    return xr.load_dataset(path), result.stderr


@pytest.mark.lowest
def test_each_hour_says_how_much_was_observed_by_every_route(service, tmp_path):
    # The radar is off from 12:45 to 14:45, and then has no lock for 15 acquisitions.
    append(service.file, *windy(NOON), *series(45, NOON + 60))
    append(service.radar / "later.met", *series(15, NOON + 9900, locked=False))
    append(service.radar / "later.met", *windy(NOON + 10_800), *series(37, NOON + 10_820, 40))
    append(service.radar / "later.met", *series(2, NOON + 12_600, 360))
    shutil.copy(service.radar / "later.met", service.radar / "repeated.met")
    service.start()
    until(lambda: len(service.events("acquisition")) == 115)
    period = "--from", "2021-01-03T11:00", "--to", "2021-01-03T18:00"
    expected = [[np.nan, 100, 25, 0, 75, 10, 0], [np.nan, 100, 100, np.nan, 75, 100, np.nan]]
    for source in ([service.radar], ["--connect", service.replay]):
        grid, _ = grid_of(tmp_path / "winds.nc", *source, *period)
        np.testing.assert_array_equal(grid[PERCENTAGES].to_array(), expected)
    grid = emdr20d.wind_grid(emdr20d.read(service.radar))
    np.testing.assert_array_equal(grid[PERCENTAGES].to_array(), np.array(expected)[:, 1:5])

    service.configure(data_stalled={"after_seconds": 7200})
    grid, _ = grid_of(tmp_path / "winds.nc", service.radar, "--config", service.config)
    xr.testing.assert_identical(
        grid, emdr20d.wind_grid(emdr20d.read(service.radar, config=service.config))
    )
    assert grid["observed_percent"].values.tolist() == [100] * 4


def test_a_grid_of_years_from_before_1970_has_the_same_percentages_from_a_daemon(service, tmp_path):
    append(service.file, *(part for day in (1, 150, 300) for part in windy(86_400 * day)))
    service.start()
    until(lambda: len(service.meteors()) == 24)
    ours, theirs = (
        grid_of(tmp_path / "winds.nc", *source, "--from", "1969-06-01", "--to", "1971-01-01")[0]
        for source in ([service.radar, "--config", service.config], ["--connect", service.replay])
    )
    xr.testing.assert_identical(ours, theirs)
    assert ours["gps_locked_percent"].count() == 3


@pytest.mark.parametrize("version", COMMITS)
def test_an_older_daemon_gives_its_winds_without_the_percentages(service, tmp_path, version):
    service.program = Release(version).program
    append(service.file, *windy(NOON))
    service.start()
    service.await_seq(16)
    grid, said = grid_of(tmp_path / "winds.nc", "--connect", service.replay)
    assert (grid["eastward_m_s"].count(), set(PERCENTAGES) & set(grid)) == (1, set())
    assert re.search(f"no observed_percent .* runs {version}, .* needs release 1.3.0", said)
    assert "observed_percent" not in command("winds", "--connect", service.replay).stderr


def test_a_grid_too_large_to_be_meant_is_refused(tmp_path):
    append(tmp_path / "day.met", *windy(60), *windy(NOON))
    with pytest.raises(emdr20d.Error, match="1970-01-01 to 2021-01-03 needs too much memory"):
        emdr20d.wind_grid(emdr20d.read(tmp_path), step_km=0.5)
    result = command("winds", tmp_path, "--from", "0001-01-01", "-o", tmp_path / "winds.nc")
    assert (result.returncode, "between the years" in result.stderr) == (1, True)
    assert len(command("winds", tmp_path, "--from", "0001-01-01").stdout.splitlines()) == 3


def test_the_radars_position_comes_back_from_its_echoes(simulated, tmp_path):
    chance = random.Random(0)
    places = [(0, 180), (-68.576545, 292.5), (86, -179.99999), (0, 0)]
    places += [(chance.uniform(-85, 85), chance.uniform(-180, 360)) for _ in range(6)]
    for latitude, longitude in places:
        (config := tmp_path / "site.toml").write_text(
            f"[site]\nlatitude_deg = {latitude}\nlongitude_deg = {longitude}"
        )
        day = emdr20d.read(min(simulated.iterdir()), config=config)
        grid = emdr20d.wind_grid(day.meteors)
        expected = emdr20d.wind_grid(day).drop_vars(PERCENTAGES)
        del expected.attrs["frequency_hz"]  # which only the acquisitions have
        xr.testing.assert_identical(grid, expected)
        assert grid["latitude_deg"].item() == pytest.approx(latitude, abs=6e-6)
        assert grid["longitude_deg"].item() % 360 == pytest.approx(longitude % 360, abs=6e-6)


@pytest.mark.lowest
def test_meteors_that_were_masked_or_turned_about_give_their_winds(simulated):
    day = emdr20d.read(simulated)
    data, frame = day.to_xarray(), day.to_pandas()
    expected = emdr20d.fit_winds(day.meteors[day.meteors["snr_db"] > 10]).tolist()
    local = frame.assign(time=frame["time"].dt.tz_convert("+08:00"))
    for meteors in (
        data.where(data["snr_db"] > 10),
        data.where(data["snr_db"] > 10, drop=True),
        data.isel(meteor=data["snr_db"].values > 10).drop_indexes("time").swap_dims(meteor="time"),
        local.query("snr_db > 10").convert_dtypes(),
        frame.where(frame["snr_db"] > 10),
    ):
        assert emdr20d.fit_winds(meteors).tolist() == expected
    assert dict(emdr20d.wind_grid(frame[:0]).sizes) == {"time": 0, "height_km": 21, "bounds": 2}


def test_what_cannot_be_fitted_is_named(archive, site):
    day = emdr20d.read(archive, config=site)
    frame = day.to_pandas()
    for meteors, said in [
        ("radar", "this str has no time"),
        (frame.drop(columns="zenith_deg"), "this DataFrame has no zenith_deg"),
        (frame["height_km"], "this Series has no time"),
        (day.to_xarray()["height_km"], "this DataArray has no time"),
        (frame.assign(time="noon"), "the column time"),
        (day.to_xarray().to_dataframe(), "a row for each antenna pair"),
        (frame.assign(time=5), "the column time"),
        (pd.concat([frame, frame.assign(site="mawson")]), "from davis and mawson"),
    ]:
        with pytest.raises(emdr20d.Error, match=said):
            emdr20d.wind_grid(meteors)


def precision(echoes, in_first_half):
    """Of a whole bin's wind. Each half is √2 times worse, and their difference √2 times more."""
    first, second = (
        pd.DataFrame(emdr20d.fit_winds(echoes[half])).set_index(["time", "height_km"])
        for half in (in_first_half, ~in_first_half)
    )
    differences = (first - second)[["eastward_m_s", "northward_m_s"]].dropna().to_numpy()
    return np.sqrt(np.mean(differences**2)) / 2


def test_junk_among_rotheras_echoes_costs_the_precision_that_the_manual_states(real_data):
    echoes, found = emdr20d.read(real_data / "rothera").meteors, []
    # By the second, since a meteor may be seen in several range gates.
    seconds = np.unique(echoes["time"].astype("M8[s]"), return_inverse=True)[1]
    for seed in range(20):
        chance, spoilt = np.random.default_rng(seed), echoes.copy()
        half, junk = (chance.random(len(echoes)) < 0.5)[seconds], chance.random(len(echoes)) < 0.03
        spoilt["radial_velocity_m_s"][junk] = chance.uniform(-200, 200, junk.sum())
        found.append([precision(echoes, half), precision(spoilt, half)])
    print(
        f"clean and with junk: {np.mean(found, axis=0)} m/s, give or take {np.std(found, axis=0)}"
    )
    stated = re.search(r"from ([\d.]+) to ([\d.]+) m/s", (PROJECT / "docs/winds.md").read_text())
    assert np.mean(found, axis=0) == pytest.approx(list(map(float, stated.groups())), abs=0.1)
