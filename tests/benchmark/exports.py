"""The file tools as whole processes, each beside the script that a scientist would write."""

import os
import subprocess
import sys
import time
from statistics import median

from tests.benchmark.subjects import days
from tests.support.process import EMDR20D

ROUNDS = 5

_READ = """
import sys, emdr20d
meteors = emdr20d.read(sys.argv[1]).meteors
columns = {name: meteors[name] for name in meteors.dtype.names}
"""
XARRAY = f"""{_READ}
import xarray
data = xarray.Dataset({{n: (["meteor", "pair"][: c.ndim], c) for n, c in columns.items()}})
data.to_netcdf(sys.argv[2], encoding={{name: {{"zlib": True, "complevel": 1}} for name in columns}})
"""
PANDAS = f"""{_READ}
import pandas
columns |= dict(enumerate(columns.pop("phase_differences_deg").T))
pandas.DataFrame(columns).to_csv(sys.argv[2], index=False)
"""
# A child's own rusage would include the peak of this process, from before its exec.
WITH_PEAK = """
import atexit
atexit.register(lambda: print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]))
from emdr20d.cli import main
main()
"""


def _radar(folder, count):
    (radar := folder / f"{count} days").mkdir()
    for day in range(count):
        (radar / f"{day:03}.met").write_bytes(days(day))
    os.sync()
    return radar


def _seconds(commands):
    """The median of each, run in turn."""
    times = [[] for _ in commands]
    for _ in range(ROUNDS):
        for command, own in zip(commands, times, strict=True):
            began = time.perf_counter()
            subprocess.run(command, check=True)
            own.append(time.perf_counter() - began)
    return list(map(median, times))


def export(folder):
    radar = _radar(folder, 10)
    for name, script, target in [("out.nc", XARRAY, 0.8), ("out.csv", PANDAS, 3)]:
        output = folder / name
        commands = (
            [*EMDR20D, "export", radar, "-o", output],
            [sys.executable, "-c", script, radar, output],
        )
        ours, theirs = _seconds(commands)
        ratio = f"ratio {theirs / ours:.2f} (target: at least {target})"
        yield f"{name}: {ours:.2f} s, script {theirs:.2f} s; {ratio}"


def report(folder):
    """Time a report of ten days' files, beside an export of them to each format."""
    radar, names = _radar(folder, 10), ["x.nc", "x.parquet", "x.csv", "x.jsonl"]
    period = "--from", "2021-01-03", "--to", "2021-01-14"
    ours, *others = _seconds(
        [
            [*EMDR20D, "report", radar, *period, "--by", "hour", "-o", folder / "report.csv"],
            *([*EMDR20D, "export", radar, "-o", folder / name] for name in names),
        ]
    )
    yield f"report by hour: {ours:.2f} s"
    for name, theirs in zip(names, others, strict=True):
        yield f"export to {name}: {theirs:.2f} s; ratio {theirs / ours:.2f} (target: at least 1)"


def growth(folder):
    radars = {count: _radar(folder, count) for count in (10, 100)}
    for verb, name in [
        ("export", "x.nc"),
        ("export", "x.csv"),
        ("export", "x.parquet"),
        ("winds", "x.csv"),
    ]:
        figures = []
        for count, radar in radars.items():
            began = time.perf_counter()
            command = [sys.executable, "-c", WITH_PEAK, verb, radar, "-o", folder / name]
            peak = int(subprocess.check_output(command)) / 1024
            figures.append(f"{count} days {time.perf_counter() - began:.2f} s, {peak:.0f} MiB")
        yield f"{verb} {name}: {'; '.join(figures)}"
