"""Ten years of one daemon that is never restarted, in virtual time, with `max_mib = 32`.

Each day it reads a new file, with an acquisition of eight meteors for each hour. No file is ever
deleted. Five million acquisitions would take too long, so the digests of each day's other 1,416 are
made up, and committed directly. The last two days of the first and tenth years are whole: an
acquisition a minute, and 20,000 meteors a day. Then a real process starts on a copy of the journal.

The measure `years_past` has the history and the report's counts of busier years.
"""

import logging
import os
import random
import subprocess
import sys
import time
from contextlib import closing
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import structlog

from emdr20d.daemon.journal.writer import Transaction
from emdr20d.simulator import sky
from tests.benchmark.subjects import DAY, METEORS_A_DAY, acquisition, days
from tests.benchmark.years_past import room_mib
from tests.support.metfiles import NOON, PROJECT, container
from tests.support.process import Service
from tests.support.station import Station
from tests.support.waiting import until

LIMITS = {"max_mib": 32}
MIB = 1 << 20
TABLES = "digests", "hours", "files", "state", "alerts"


def years(folder):
    # In a process of its own, whose memory no other measure has used.
    command = [sys.executable, "-m", __name__, folder]
    with subprocess.Popen(command, cwd=PROJECT, stdout=subprocess.PIPE, text=True) as process:
        yield from map(str.rstrip, process.stdout)
    assert process.returncode == 0


def _live(folder):
    with closing(Station(folder / "station")) as station:
        station.start(journal=LIMITS)
        chance = random.Random(0)
        for day in range(3650):
            year, of_year = divmod(day, 365)
            is_whole = year in (0, 9) and of_year >= 363
            _pass_a_day(station, day, days(day) if is_whole else _thin_day(day))
            if not is_whole:
                station.pipeline.journal.commit(Transaction(digests=_other_digests(day, chance)))
            elif of_year == 364:
                yield from _figures(station, year + 1, folder)
        announced = 24 * 8 * (3650 - 4) + 4 * METEORS_A_DAY
        assert station.status().meteors_published == announced


def _thin_day(day):
    """The meteors are at one height and all round, so that each hour has a wind."""
    data = bytearray(container([]))
    for hour in range(24):
        data += acquisition(len(data), NOON + DAY * day + 3600 * hour, _windy_rows())
    return data


@cache
def _windy_rows():
    rows = sky.echoes(np.random.default_rng(0), NOON, 60, 8)
    rows["error_code"], rows["range_km"], rows["zenith_deg"] = 0, 104, 30
    rows["azimuth_deg"], rows["radial_velocity_m_s"] = 45 * np.arange(8), 0
    return rows


def _other_digests(day, chance):
    minutes = (NOON + DAY * day + 60 * minute for minute in range(1440) if minute % 60)
    return [at.to_bytes(4) + chance.randbytes(8) for at in minutes for _ in range(2)]


def _pass_a_day(station, day, data):
    station.clock.elapsed = DAY * (day + 1.0)
    now = station.clock.time()
    path = station.radar / time.strftime("%Y%m%d_met.met", time.gmtime(now - DAY))
    path.write_bytes(data)
    os.utime(path, (now, now))
    station.run(3.5)


def _figures(station, year, folder):
    journal = station.pipeline.journal
    rows = {t: journal.database.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in TABLES}
    resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    kept = (journal.last_seq - journal.first_seq + 1) / (METEORS_A_DAY + 1440 + 24)
    yield f"year {year}: journal {journal.size() / MIB:.0f} MiB, {kept:.2f} days of events"
    yield "    rows: " + ", ".join(f"{table} {count:,}" for table, count in rows.items())
    yield f"    the history and the report's counts: {room_mib(journal.database):.2f} MiB"
    yield f"    this process, with the daemon in it: {resident / MIB:.0f} MiB"

    with closing(Service(folder / f"year {year}")) as service:
        subprocess.run(["cp", "-r", station.journal.parent, service.journal.parent], check=True)
        service.configure(watch={"directory": str(station.radar)}, journal=LIMITS)
        ready, surveyed = [], []
        for _ in range(5):
            service.close()
            began = time.perf_counter()
            service.start()
            ready.append(time.perf_counter() - began)
            until(lambda: not service.status()["backlog_files"])
            surveyed.append(time.perf_counter() - began)
        yield (
            f"    a new process: ready in {median(ready):.2f} s, has seen every file in "
            f"{median(surveyed):.2f} s, peak {service.process.mebibytes():.0f} MiB"
        )


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    for line in _live(Path(sys.argv[1])):
        print(line, flush=True)
