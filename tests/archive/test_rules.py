"""Three rules, each tried on seeded stations, in every format, from files and from a daemon.

EMDR20D_SEEDS=50 tries more stations.
"""

import contextlib
import json
import math
import os
import random
import resource
import signal
import subprocess
import sys
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import emdr20d
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.process import EMDR20D, Service
from tests.support.waiting import PATIENCE, until

pytestmark = [pytest.mark.lowest, pytest.mark.xdist_group("rules")]

SEEDS = range(int(os.environ.get("EMDR20D_SEEDS", "2")))
HOUR, DAY = 3600, 86_400
START = NOON - 12 * HOUR
END = START + 4 * DAY
OUTPUTS = [
    *(("export", ending) for ending in ("jsonl", "csv", "csv.gz", "parquet", "nc")),
    *(("winds", ending) for ending in ("csv", "nc")),
]
ONE_AFTER_ANOTHER = """
import json, sys
from emdr20d.cli import main
for sys.argv[1:] in json.load(sys.stdin):
    try:
        main()
    except SystemExit as end:
        assert not end.code, sys.argv
"""


def run_all(commands):
    """In one process, since most of a small export's time goes on imports."""
    text = json.dumps([list(map(str, command)) for command in commands])
    command = [sys.executable, "-c", ONE_AFTER_ANOTHER]
    result = subprocess.run(command, input=text, text=True, capture_output=True)
    assert result.returncode == 0, result.stderr


def sky(chance):
    """Four days. On one the radar is off, and on one it sees no meteor."""
    off, blind = chance.sample(range(4), 2)
    layout = {
        "parameter_revision": chance.choice([1, 2]),
        "data_revision": chance.choice([4, 4, 2, 1]),
        "pairs": chance.randint(1, 11),
    }
    # Around midnight and around the edges of bins, and once beyond each end.
    moments = [START + day * DAY for day in range(5)]
    moments += [START + 1800 * chance.randrange(4 * 48) for _ in range(12)]
    times = {moment + step for moment in moments for step in chance.sample(range(-900, 900), 30)}
    for time in sorted(times | {END + HOUR}):
        values = {
            "start_s": chance.choice([round(chance.uniform(0, 60), 3)] * 19 + [-1]),
            "range_km": chance.uniform(103, 106),
            "error_code": chance.choice([0] * 17 + [1, 2, 7]),
            "snr_db": chance.choice([12.5, math.nan, -math.inf]),
            "azimuth_deg": chance.uniform(0, 360),
            "radial_velocity_m_s": chance.gauss(0, 30),
        }
        day = (time - START) // DAY
        count = 0 if day == blind else chance.choice([1, 1, 2, 11])
        if day != off:
            yield Acq(time, count, chance.random() < 0.8, values=tuple(values.items()), **layout)


@contextlib.contextmanager
def radar(folder, chance, name, placed):
    with contextlib.closing(Service(folder)) as service:
        parts = list(sky(chance))
        for part in parts:
            append(service.radar / f"{part.time // DAY}.met", part)
        place = {
            "latitude_deg": round(chance.uniform(-80, 80), chance.randint(1, 6)),
            "longitude_deg": round(chance.uniform(-180, 360), chance.randint(1, 6)),
            "altitude_m": chance.randint(1, 3000),
        }
        service.start(site={"name": name, **(place if placed else {})})
        until(lambda: len(service.meteors()) == sum(part.count for part in parts))
        service.sources = {
            "files": [service.radar, "--config", service.config],
            "daemon": ["--connect", service.replay],
        }
        yield service


@pytest.fixture(scope="module", params=SEEDS)
def stations(request, tmp_path_factory):
    chance, placed = random.Random(request.param), request.param % 2 == 0
    with (
        radar(tmp_path_factory.mktemp("one"), chance, "davis", placed) as one,
        radar(tmp_path_factory.mktemp("two"), chance, "tromsø", placed) as two,
    ):
        one.seed = request.param
        yield one, two


def period(since, until):
    return "--from", np.datetime64(since, "s"), "--to", np.datetime64(until, "s")


def opened(path):
    if path.suffix == ".nc":
        return xr.load_dataset(path)
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".jsonl":
        return pd.read_json(path, lines=True, precise_float=True)
    return pd.read_csv(path)


def assert_same(ours, theirs):
    if isinstance(ours, pd.DataFrame):
        return pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    # A file has no place for an index that is not a dimension's.
    ours, theirs = (
        each.drop_indexes("time", errors="ignore") if "meteor" in each.dims else each
        for each in (ours, theirs)
    )
    xr.testing.assert_identical(ours, theirs)
    types = [{name: v.dtype for name, v in each.variables.items()} for each in (ours, theirs)]
    assert types[0] == types[1]
    return None


@pytest.mark.parametrize("source", ["files", "daemon"])
def test_pieces_join(stations, source, tmp_path):
    station, chance = stations[0], random.Random(stations[0].seed)
    echoes = emdr20d.read(station.radar).meteors["time"].astype("M8[s]").astype(int).tolist()
    cuts = chance.sample([time for time in echoes if START < time < END], 2)
    cuts = sorted({*range(START, END + 1, DAY), *cuts, cuts[0] + 1})
    commands = []
    for verb, ending in OUTPUTS:
        (folder := tmp_path / f"{verb}.{ending}").mkdir()
        pieces = {folder / f"{edges[0]}.{ending}": edges for edges in pairwise(cuts)}
        for path, edges in {tmp_path / f"{verb}-whole.{ending}": (START, END), **pieces}.items():
            commands.append([verb, *station.sources[source], *period(*edges), "-o", path])
    run_all(commands)

    for verb, ending in OUTPUTS:
        whole, folder = opened(tmp_path / f"{verb}-whole.{ending}"), tmp_path / f"{verb}.{ending}"
        pieces = list(map(opened, sorted(folder.iterdir())))
        if ending == "nc":
            along = "meteor" if verb == "export" else "time"
            assert min(piece.sizes[along] for piece in pieces) == 0
            assert_same(xr.concat(pieces, along), whole)
        elif ending == "parquet":
            assert_same(pd.concat(pieces, ignore_index=True), whole)
            assert_same(pd.read_parquet(folder), whole)
        else:  # text has no types, and is in the order of the radar's files
            assert ending == "jsonl" or {tuple(piece) for piece in pieces} == {tuple(whole)}
            key = ["id"] if verb == "export" else ["time", "height_km"]
            joined = pd.concat([piece.astype(whole.dtypes) for piece in pieces if len(piece)])
            assert_same(*(each.sort_values(key, ignore_index=True) for each in (joined, whole)))
            assert len(whole) > 3


@pytest.mark.parametrize("source", ["files", "daemon"])
def test_two_stations_join_along_site(stations, source, tmp_path):
    paths = [tmp_path / f"{number}.nc" for number in range(2)]
    run_all(
        ["winds", *station.sources[source], *period(START, END), "-o", path]
        for station, path in zip(stations, paths, strict=True)
    )
    both = xr.concat(grids := list(map(opened, paths)), "site", coords="different", compat="equals")
    assert dict(both.sizes) == {"site": 2, "time": 96, "height_km": 21, "bounds": 2}
    for name, grid in zip(("davis", "tromsø"), grids, strict=True):
        xr.testing.assert_equal(both.sel(site=name), grid)
        assert (both["meteors"].dtype, grid["eastward_m_s"].count() > 3) == ("i4", True)


def saved_again(data, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "String dimension length")  # it drops the ids' padding
        data.to_netcdf(path) if isinstance(data, xr.Dataset) else data.to_parquet(path)
    return opened(path)


@pytest.mark.parametrize("source", ["files", "daemon"])
def test_every_route_gives_the_same_table(stations, source, tmp_path):
    station = stations[stations[0].seed % 2]
    paths = {each: tmp_path / ".".join(each) for each in OUTPUTS}
    nothing = {ending: tmp_path / f"nothing.{ending}" for ending in ("nc", "parquet")}
    export = "export", *station.sources[source]
    run_all(
        [[verb, *station.sources[source], "-o", path] for (verb, _), path in paths.items()]
        + [[*export, "--error-code", 99, "-o", path] for path in nothing.values()]
    )
    files = {each: opened(path) for each, path in paths.items()}
    contents = emdr20d.read(station.radar, config=station.config)
    frame, data, grid = contents.to_pandas(), contents.to_xarray(), emdr20d.wind_grid(contents)

    for ours, theirs, ending in [
        (frame, files["export", "parquet"], "parquet"),
        (frame[:0], opened(nothing["parquet"]), "parquet"),
        (data, files["export", "nc"], "nc"),
        (data.isel(meteor=[]), opened(nothing["nc"]), "nc"),
        (grid, files["winds", "nc"], "nc"),
    ]:
        assert_same(ours, theirs)
        for each in (ours, theirs):
            again = saved_again(each, tmp_path / f"again.{ending}")
            if ending == "nc" and not again["time"].size:  # the oldest xarray makes them floats
                again = again.assign({n: again[n].astype(object) for n in ("id", "acquisition_id")})
            assert_same(again, ours)
    text = files["export", "csv"].fillna({"flags": ""}).astype(frame.dtypes)
    assert_same(*(each.sort_values("id", ignore_index=True) for each in (text, frame)))

    exports = [table for (verb, _), table in files.items() if verb == "export"]
    rows = files["winds", "csv"].assign(time=lambda rows: rows["time"].str.rstrip("Z"))
    of_meteors_alone = grid.drop_vars(["observed_percent", "gps_locked_percent"])
    # Text has no place for attributes, and its echoes do not tell these two.
    of_text, untold = of_meteors_alone.copy(), ("frequency_hz", "site_altitude_m")
    of_text.attrs = {name: value for name, value in grid.attrs.items() if name not in untold}
    texts = [files["export", ending] for ending in ("jsonl", "csv", "csv.gz")]
    for meteors in (contents, frame, frame.set_index("time"), data, *exports):
        expected = of_text if any(meteors is each for each in texts) else of_meteors_alone
        assert_same(emdr20d.wind_grid(meteors), grid if meteors is contents else expected)
        fitted = pd.DataFrame(emdr20d.fit_winds(meteors))
        assert_same(rows.astype(fitted.dtypes), fitted)
    locked = emdr20d.fit_winds(contents.meteors[contents.meteors["gps_locked"]]).tolist()
    assert locked != emdr20d.fit_winds(contents).tolist()
    for table in (frame, data, *exports):
        wanted = table["gps_locked"]
        part = table[wanted] if isinstance(table, pd.DataFrame) else table.isel(meteor=wanted)
        assert emdr20d.fit_winds(part).tolist() == locked


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    with contextlib.closing(Service(tmp_path_factory.mktemp("busy"))) as service:
        append(service.file, *series(40, count=100), *sky(random.Random(0)))
        service.start()
        until(lambda: service.meteors() and not service.status()["backlog_files"])
        service.sources = [service.radar, "--config", service.config], ["--connect", service.replay]
        service.whole = lambda *names: service.folder / ".".join(map(str, names))
        run_all(
            [verb, *source, "-o", service.whole(verb, number, ending)]
            for verb, ending in OUTPUTS
            for number, source in enumerate(service.sources)
        )
        yield service


def writes_in(process, folder):
    with contextlib.suppress(OSError):
        files = os.scandir(f"/proc/{process.pid}/fd")
        return any(os.readlink(file).startswith(f"{folder}/") for file in list(files))
    return False


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("verb", "ending"), OUTPUTS)
def test_an_output_is_whole_or_the_command_says_that_it_is_not(busy, verb, ending, seed, tmp_path):
    chance = random.Random(f"{seed} {verb} {ending}")
    source, whole = busy.sources[seed % 2], busy.whole(verb, seed % 2, ending)
    (folder := tmp_path / "out").mkdir()
    path = folder / f"day.{ending}"
    if earlier := chance.choice([b"", b"earlier"]):
        path.write_bytes(earlier)

    fault = chance.choice(["full disk", "full disk", "SIGKILL", "SIGKILL", "SIGHUP", "SIGTERM"])
    room = chance.randrange(whole.stat().st_size) if fault == "full disk" else -1
    with subprocess.Popen(
        [*EMDR20D, verb, *source, "-o", path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    ) as process:
        if fault != "full disk":
            until(lambda: writes_in(process, folder) or process.poll() is not None)
            process.send_signal(signal.Signals[fault])
        said = process.communicate(timeout=PATIENCE)[1]

    assert "Traceback" not in said
    if fault == "full disk":
        assert (process.returncode, "cannot be written" in said) == (1, True)
    assert os.listdir(folder) in ([path.name], [])
    if process.returncode == 0 or (path.read_bytes() if path.exists() else b"") != earlier:
        assert_same(opened(path), opened(whole))
    else:
        assert path.exists() == bool(earlier)
