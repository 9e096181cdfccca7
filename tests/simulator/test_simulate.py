import struct

import numpy as np
import pytest

from emdr20d import read
from tests.support.process import emdr20d


def simulate(folder, *options, hours=0.2):
    arguments = "--speed", 0, "--start", "2021-01-03", "--hours", hours, *options
    assert emdr20d("simulate", folder, *arguments).returncode == 0
    return folder / "20210103_met.met"


@pytest.mark.lowest
def test_a_day_is_written_as_a_radar_writes_it_and_obeys_physics(tmp_path):
    path = simulate(tmp_path, hours=24.1)
    day = read(path)
    meteors, counts = day.meteors, day.acquisitions["meteor_count"]
    assert (day.problems, len(read(tmp_path / "20210104_met.met").acquisitions)) == ([], 36)
    records, first, last = struct.unpack(">3I", path.read_bytes()[4:16])
    assert (records, last - first) == (len(counts) + np.count_nonzero(counts), 86_390)
    assert (counts == 0).any()

    assert len(meteors) == pytest.approx(20_000, rel=0.05)
    by_hour = counts.reshape(24, -1).sum(axis=1)
    assert by_hour[6] > 2 * by_hour[18]
    assert np.median(meteors["height_km"]) == pytest.approx(90, abs=1)
    assert np.corrcoef(meteors["height_km"], np.log(meteors["decay_time_s"]))[0, 1] < -0.8

    # The tide averages out over a day, and leaves the steady wind of 15 m/s eastward.
    azimuth, level = np.radians(meteors["azimuth_deg"]), np.sin(np.radians(meteors["zenith_deg"]))
    directions = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth)])
    wind = np.linalg.lstsq(directions, meteors["radial_velocity_m_s"])[0]
    assert wind == pytest.approx([15, 0], abs=1.5)


def test_the_seed_decides_the_meteors(tmp_path):
    files = [simulate(tmp_path / str(n), "--seed", seed) for n, seed in enumerate([1, 1, 2])]
    assert files[0].read_bytes() == files[1].read_bytes() != files[2].read_bytes()


def test_revisions_can_be_chosen(tmp_path):
    day = read(simulate(tmp_path, "--parameter-revision", 1, "--data-revision", 2))
    assert set(day.acquisitions["revision"]) == {1}
    assert np.isnan(day.meteors["speed_m_s"]).all()
    assert np.isfinite(day.meteors["phase_error_deg"]).all()


@pytest.mark.parametrize("fault", ["torn_record", "rubbish", "zeros"])
def test_a_fault_in_the_bytes_is_damage_to_a_reader(tmp_path, fault):
    day = read(simulate(tmp_path, "--fault", f"{fault}:5:2"))
    assert [problem.kind for problem in day.problems] == ["damaged"] * 2


def test_an_unknown_fault_is_answered_with_the_known_ones(tmp_path):
    assert "gps_unlocked, stall" in emdr20d("simulate", tmp_path, "--fault", "gps").stderr


def test_a_stall_is_not_counted_as_written(tmp_path):
    options = "--speed", 0, "--start", "2021-01-03", "--hours", 0.1, "--fault", "stall:5:10"
    said = emdr20d("simulate", tmp_path, *options).stderr
    assert (len(read(tmp_path).acquisitions), " in 26 acquisitions" in said) == (26, True)
