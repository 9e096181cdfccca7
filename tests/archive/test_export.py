import ctypes
import io
import json
import os
import pty
import resource
import signal
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support.metfiles import MIXED, NOON, append, container, meteors_of, series, stored, windy
from tests.support.process import EMDR20D, emdr20d
from tests.support.waiting import until


def rows(*arguments):
    return list(map(json.loads, emdr20d("export", *arguments).stdout.splitlines()))


def peak_mib(*arguments):
    code = (
        "import atexit; from emdr20d.cli import main; "
        "atexit.register(lambda: print(open('/proc/self/status').read())); main()"
    )
    command = [sys.executable, "-c", code, *arguments]
    status = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


@pytest.mark.lowest
@pytest.mark.check
def test_json_lines_are_the_daemons_own_messages(station, archive):
    append(station.file, *MIXED)
    station.start(site={"latitude_deg": -68.6, "longitude_deg": 78, "altitude_m": 18})
    published = [event | {"seq": None, "stream": None} for event in station.events("meteor.")]
    assert rows(archive, "--config", station.config) == published


def test_csv_opens_in_pandas_with_a_column_for_each_phase(archive, tmp_path):
    (tmp_path / "site.toml").write_text("site.name = '=SUM(1,2) \"x\"'")
    result = emdr20d("export", archive, "--format", "csv", "--config", tmp_path / "site.toml")
    table = pd.read_csv(io.StringIO(result.stdout), parse_dates=["time"])
    assert table["time"][0] == pd.Timestamp("2021-01-03T12:00:00.010Z")
    assert table.filter(like="phase_differences_deg").count().tolist() == [6, 6, 3, 3, 3]
    assert table["snr_db"].isna().sum() == 3
    assert (table["gps_locked"].dtype, table["flags"][0]) == (bool, "gps_unlocked")
    assert table["site"][0] == '\'=SUM(1,2) "x"'


@pytest.mark.lowest
def test_netcdf_opens_in_xarray_as_cf_point_data(archive, tmp_path):
    assert emdr20d("export", archive, "--output", tmp_path / "out.nc").returncode == 0
    expected = rows(archive)
    with xr.open_dataset(tmp_path / "out.nc", decode_timedelta=False) as data:
        assert (data.attrs["featureType"], data.attrs["Conventions"][:3]) == ("point", "CF-")
        assert set(data.coords) == {"time", "height_km", "pair"}
        assert (data["height_km"].standard_name, "site" in data.attrs) == ("height", False)
        assert all("units" in v.attrs or "units" in v.encoding for v in data.variables.values())
        assert set(expected[0]) - set(data.variables) == {"type", "schema", "site", "stream", "seq"}
        assert data["time"][0] == np.datetime64("2021-01-03T12:00:00.010")
        assert data["id"].values.tolist() == [row["id"] for row in expected]
        assert data["height_km"].values.tolist() == [row["height_km"] for row in expected]
        assert data["phase_differences_deg"].count("meteor").values.tolist() == [6, 6, 3, 3, 3]
        assert data["flags"].values.tolist() == [1] * 3 + [0] * 6


def test_a_selection_of_nothing_is_an_empty_file_and_is_said(archive, tmp_path):
    result = emdr20d("export", archive, "--from", "2030-01-01", "-o", tmp_path / "x.nc")
    assert (result.returncode, "9 were read, and none passed" in result.stderr) == (0, True)
    with xr.open_dataset(tmp_path / "x.nc") as data:
        assert data.sizes["meteor"] == 0


def test_meteors_are_filtered_by_time_and_code(archive):
    between = "--from", "2021-01-03T13:01:00.020+01:00", "--to", "2021-01-03T12:02:00.020"
    assert stored(rows(archive, *between)) == meteors_of(MIXED)[4:7]
    assert stored(rows(archive, "--error-code", 2)) == MIXED[1].meteors()


def test_a_copy_gives_no_meteor_twice_and_says_so(archive):
    append(archive / "copy.met", *MIXED)
    result = emdr20d("export", archive)
    assert (result.returncode, len(result.stdout.splitlines())) == (0, 9)
    assert "left out 9 meteors" in result.stderr


def test_a_damaged_file_gives_its_good_records_a_warning_and_a_status(tmp_path):
    first, second = series(2)
    append(tmp_path / "day.met", first, b"rubbish", second)
    result = emdr20d("export", tmp_path / "day.met", "--output", tmp_path / "out.jsonl")
    written = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert (result.returncode, stored(written)) == (65, meteors_of([first, second]))
    assert f"day.met: damaged at offset {len(container([first]))}" in result.stderr


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv", "out.nc", "out.parquet"])
@pytest.mark.parametrize("fault", ["missing", "not MET", "disk full"])
def test_a_failed_export_leaves_the_earlier_output(archive, tmp_path, name, fault):
    (output := tmp_path / name).write_text("good")
    source = {"missing": archive / "none", "not MET": archive / "b.vel"}.get(fault, archive)
    result = emdr20d(
        *("export", source, "--output", output),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    assert (result.returncode, output.read_text()) == (1, "good")
    assert sorted(os.listdir(tmp_path)) == ["archive", name]


@pytest.mark.parametrize("ending", [None, signal.SIGHUP, signal.SIGTERM, signal.SIGINT])
def test_a_disk_with_no_nameless_files_is_left_with_no_hidden_one(archive, tmp_path, ending):
    os.mkfifo(pipe := tmp_path / "pipe.met")
    (folder := tmp_path / "out").mkdir()
    code = "import os; del os.O_TMPFILE; from emdr20d.cli import main; main()"
    with subprocess.Popen(
        [sys.executable, "-c", code, "export", pipe, "-o", folder / "x.nc"],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # even under nohup
    ) as process:
        until(lambda: os.listdir(folder))
        process.send_signal(ending) if ending else pipe.write_bytes(container(MIXED))
    assert (process.returncode, os.listdir(folder)) == ((130, []) if ending else (0, ["x.nc"]))


def test_an_output_keeps_the_mode_of_the_one_before_and_may_be_a_device(archive, tmp_path):
    emdr20d("export", archive, "-o", output := tmp_path / "x.nc", umask=0o027)
    emdr20d("export", archive, "-o", output, umask=0)
    assert output.stat().st_mode & 0o777 == 0o640
    piped = emdr20d("export", archive, "-o", "/dev/stdout", "--format", "netcdf", text=False)
    assert piped.stdout == output.read_bytes()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a file of another user")
@pytest.mark.parametrize(
    ("may_give_away", "groups", "expected"),
    [(True, [], (4001, 4002)), (False, [4002], (0, 4002)), (False, [], (0, os.getegid()))],
)
def test_an_output_keeps_the_group_and_the_owner_as_far_as_it_may(
    archive, tmp_path, may_give_away, groups, expected
):
    def as_an_ordinary_user():
        drop_capability, chown = 24, 0
        ctypes.CDLL(None).prctl(drop_capability, chown, 0, 0, 0)

    (output := tmp_path / "x.csv").write_text("earlier")
    os.chown(output, 4001, 4002)
    output.chmod(0o640)
    options = {"extra_groups": groups, "preexec_fn": None if may_give_away else as_an_ordinary_user}
    assert emdr20d("export", archive, "-o", output, **options).returncode == 0
    now = output.stat()
    assert ((now.st_uid, now.st_gid), now.st_mode & 0o777) == (expected, 0o640)
    assert output.read_text().startswith("site,")


def test_an_output_keeps_the_access_list_of_the_one_before(archive, tmp_path):
    # This is what `setfacl -m u:4001:r` makes of the mode 600: a tag, rights and an id for each.
    entries = (1, 6, -1), (2, 4, 4001), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    (output := tmp_path / "x.csv").write_text("earlier")
    try:
        os.setxattr(output, "system.posix_acl_access", access)
    except OSError:
        pytest.skip("this disk has no access lists")
    assert emdr20d("export", archive, "-o", output).returncode == 0
    assert os.getxattr(output, "system.posix_acl_access") == access


def test_an_input_is_never_overwritten(archive):
    result = emdr20d("export", archive, "--output", archive / "b.MET.gz")
    assert (result.returncode, len(rows(archive))) == (1, 9)


def test_a_pipe_that_closes_ends_it_quietly(tmp_path):
    append(tmp_path / "day.met", *series(500))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*EMDR20D, "export", tmp_path], **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.lowest
def test_a_terminal_is_shown_progress(archive):
    ours, theirs = pty.openpty()
    options = {"capture_output": False, "stdout": subprocess.PIPE, "stderr": theirs}
    result = emdr20d("export", archive, **options, env=os.environ | {"TERM": "xterm"})
    assert (len(result.stdout.splitlines()), b"100%" in os.read(ours, 65536)) == (9, True)
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("verb", "name"),
    [("export", "out.jsonl"), ("export", "out.csv"), ("export", "out.nc"), ("winds", "out.csv")],
)
def test_many_days_need_no_more_memory_than_a_few(tmp_path, verb, name):
    files = [tmp_path / f"{day}.met" for day in range(20)]
    for day, file in enumerate(files):
        append(file, *series(100, NOON + 86_400 * day, count=100))
    output = "--output", tmp_path / name
    assert peak_mib(verb, *files, *output) < peak_mib(verb, *files[:4], *output) + 12


def test_a_stray_date_years_away_needs_no_more_memory_and_is_said(tmp_path):
    append(day := tmp_path / "day.met", *windy(NOON))
    append(tmp_path / "stray.met", *windy(NOON - 1024 * 7 * 86_400))
    output = "--output", tmp_path / "winds.nc"
    assert peak_mib("winds", day, *output) + 20 > peak_mib("winds", tmp_path, *output)
    with xr.open_dataset(tmp_path / "winds.nc") as grid:
        assert set(np.diff(grid["time"])) == {np.timedelta64(1, "h")}
        assert grid["eastward_m_s"].sel(height_km=90).dropna("time").values.tolist() == [20, 20]
    said = emdr20d("winds", tmp_path, *output).stderr
    assert "no wind between 2001-05-20T12 and 2021-01-03T12" in said


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("netCDF4", "netcdf", ["export", ".", "--output", "out.nc"]),
        ("pyarrow", "science", ["export", ".", "--output", "out.parquet"]),
        ("nats", "nats", ["relay", "--connect", "tcp://127.0.0.1:1", "--nats", "127.0.0.1:1"]),
    ],
)
def test_a_missing_extra_says_how_to_install_it(archive, module, extra, arguments):
    code = f"import sys; sys.modules['{module}'] = None; from emdr20d.cli import main; main()"
    command = [sys.executable, "-c", code, *arguments]
    result = subprocess.run(command, cwd=archive, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"pip install '.[{extra}]'" in result.stderr
