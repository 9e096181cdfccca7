import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emdr20d
from emdr20d.simulator import sky
from tests.support.metfiles import NOON, Acq, append, windy
from tests.support.process import emdr20d as command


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
    for found in (table, grid.to_dataframe().dropna().reset_index()):
        assert found[expected.columns].values.tolist() == expected.values.tolist()
