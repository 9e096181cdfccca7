"""What the archive costs in time, memory and bytes. Each measure is as in `measures.py`."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import median

import pandas as pd

from tests.benchmark.exports import WITH_PEAK
from tests.benchmark.links import LINKS
from tests.benchmark.subjects import METEORS_A_DAY, days
from tests.support.archives import rewritten, stamps
from tests.support.metfiles import NOON, Acq, append
from tests.support.network import Proxy, as_flags, with_curve
from tests.support.process import Service
from tests.support.waiting import until

DAYS = 30
ROUNDS = 3


def _run(*arguments):
    """Give the seconds and the peak MiB of a command."""
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", WITH_PEAK, *map(str, arguments)])
    return time.perf_counter() - began, int(peak) / 1024


def archive(folder):
    """A first run over 30 days, beside one export of them and one fit of their winds."""
    with closing(Service(folder)) as service:
        for day in range(DAYS):
            (service.radar / f"{day:02}.met").write_bytes(days(day))
        service.start(site={"latitude_deg": -68.58, "longitude_deg": 77.97})
        until(lambda: service.status()["meteors_published"] == DAYS * METEORS_A_DAY, 300)
        until(lambda: len(service.events("wind")) >= 24 * DAYS, 300)
        source, times = ("--connect", service.replay), {"archive": [], "export": [], "winds": []}
        for turn in range(ROUNDS):
            times["archive"].append(_run("archive", folder / f"archive {turn}", *source))
            times["export"].append(_run("export", *source, "-o", folder / "all.parquet"))
            times["winds"].append(_run("winds", *source, "-o", folder / "all.nc"))
        assert len(pd.read_parquet(folder / "archive 0/davis/meteors")) == DAYS * METEORS_A_DAY
        ours, export, winds = (median(seconds for seconds, _ in each) for each in times.values())
        peak = max(peak for _, peak in times["archive"])
        yield f"first run: {ours:.1f} s, peak {peak:.0f} MiB (target: under 300)"
        yield f"export: {export:.1f} s, ratio {export / ours:.2f}; its winds {winds:.1f} s more"
        sizes = {p: p.stat().st_size for p in (folder / "archive 0").rglob("*") if p.is_file()}
        state = sum(size for path, size in sizes.items() if path.name.startswith("."))
        a_day = sum(sizes.values()) / DAYS
        yield f"{a_day / 1e6:.2f} MB a day, of which {state / DAYS / 1e3:.0f} kB are state"
        yield f"nothing new: {_run('archive', folder / 'archive 0', *source)[0]:.2f} s"


def archive_links(folder):
    """An hour's meteors over each thin link, with CURVE, and then a run with nothing new."""
    with closing(Service(folder)) as service:
        keys, whole = with_curve(service), days(0)
        service.file.write_bytes(whole[: len(whole) // 24])
        append(service.radar / "end.met", Acq(NOON + 3600, 0))
        service.start(site={"latitude_deg": -68.58, "longitude_deg": 77.97})
        until(lambda: len(service.meteors()) > 800)

        def over(shape):
            with closing(Proxy(service.replay, *shape)) as link:
                out = folder / f"at {shape[0]}"
                command = "archive", out, "--connect", link.endpoint, *as_flags(keys)
                seconds, before, moved = _run(*command)[0], stamps(out), sum(link.sizes)
                count = len(pd.read_parquet(out / "davis/meteors"))
                idle_seconds = _run(*command)[0]
                return (
                    f"{shape[0] / 1000:g} kbit/s: {count} meteors in {seconds:.0f} s and "
                    f"{moved / 1000:.0f} kB; nothing new in {idle_seconds:.0f} s and "
                    f"{(sum(link.sizes) - moved) / 1000:.1f} kB (target: under 10), with "
                    f"{len(rewritten(before, stamps(out)))} files written"
                )

        with ThreadPoolExecutor() as threads:
            yield from threads.map(over, LINKS)
