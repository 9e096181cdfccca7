import json

import pytest

from tests.support.metfiles import NOON, append, series
from tests.support.process import emdr20d


def results(path):
    report = json.loads(emdr20d("inspect", "--json", path).stdout)
    return {check["name"]: check["result"] for check in report["checks"]}


def test_a_radars_folder_makes_sense(tmp_path):
    emdr20d("simulate", tmp_path, "--start", "2021-01-03T23:00", "--hours", 2, "--speed", 0)
    result = emdr20d("inspect", tmp_path)
    for part in ("2 files together", "10 s apart", "decay times are 0.69", "values make sense"):
        assert part in result.stdout
    assert (result.returncode, "WRONG" in result.stdout) == (0, False)


@pytest.mark.parametrize(
    ("check", "options"),
    [
        ("height", {"values": (("range_km", 300),)}),
        ("error_codes", {"values": (("error_code", 77),)}),
        ("decay", {"values": (("decay_time_s", 50),)}),
        ("spacing", {"step": 86_400}),
        ("age", {"start": NOON + 10**9}),
        ("layout", {"spare_words": 1}),
    ],
)
def test_each_kind_of_nonsense_is_called_so(tmp_path, check, options):
    append(tmp_path / "day.met", *series(10, **options))
    assert results(tmp_path / "day.met")[check] == "implausible"
    assert "do NOT make sense" in emdr20d("inspect", tmp_path).stdout


def test_a_folder_of_other_files_says_what_it_has(tmp_path):
    (tmp_path / "day.dat").touch()
    assert "no file that matches *.met; it has 1 other file" in emdr20d("inspect", tmp_path).stderr


def test_real_echoes_make_sense(real_data):
    assert "implausible" not in results(real_data / "rothera" / "20050701_rothera.met").values()
