"""The room that ten years of history and counts take, and the time that a year of them is read in.

No daemon lives through these years. They are made up, and are written into a real journal through
`Tally` and `Tables`, as the chronicle writes them. Then a real process starts on a copy of it.
"""

import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime
from statistics import median
from types import SimpleNamespace

import numpy as np

from emdr20d.client.past import PastOf
from emdr20d.daemon.past.tables import Tables
from emdr20d.events.past import Entry
from emdr20d.events.tally import SLOT_SECONDS, Tally
from tests.benchmark.subjects import DAY, METEORS_A_DAY, Daemon
from tests.support.network import Proxy
from tests.support.process import EMDR20D, Service

MIB = 1 << 20
GAP_SECONDS = 600
ROUNDS = 5
# Each case has its seconds between records, and the records from one loss of lock to the next.
CASES = {
    "GPS is lost once a week": (60, 7 * 1440),
    "GPS flaps all the time": (60, 2),
    "GPS flaps, and a gap follows each record": (660, 2),
}
# A day's room is full long before so many episodes, and each later one only raises a count.
MOST_EPISODES_A_DAY = 48
SHARES_OF_CODES = {"0": 0.8, "1": 0.15, "2": 0.05}

_ASK_FOR_EVER = """
import sys
from datetime import UTC, datetime, timedelta
from emdr20d.client.past import PastOf
daemon, end = PastOf(sys.argv[1], None, None), datetime.fromtimestamp(int(sys.argv[2]), UTC)
start = end - timedelta(days=365)
print(flush=True)
while True:
    daemon.report(start, end, "day"), daemon.report(start, end, "hour"), daemon.history(start, end)
"""


def room_mib(database):
    """Give the size of the pages of the past's two tables and their indexes."""
    names = "SELECT name FROM sqlite_master WHERE tbl_name IN ('past_days', 'past_entries')"
    query = f"SELECT total(pgsize) FROM dbstat WHERE name IN ({names})"
    return database.execute(query).fetchone()[0] / MIB


def years_past(folder):
    first_day = int(time.time()) // DAY - 3650
    for case, (name, (step, flap)) in enumerate(CASES.items()):
        yield name
        with closing(Service(folder / str(case))) as service:
            service.start()
            service.process.stop()
        chance, written = np.random.default_rng(0), 0
        for year in (1, 10):
            with closing(sqlite3.connect(service.journal)) as database:
                with database:
                    (tables := Tables(database)).create()
                    for day in range(first_day + written, first_day + 365 * year):
                        _write_day(tables, day, step, flap, chance)
                written, room = 365 * year, room_mib(database)
            yield f"    year {year}: {room:.2f} MiB, or {room / year:.2f} a year (stated: 5)"
        lines = _reading(folder / f"{case} read", service, DAY * (first_day + written))
        yield from (f"    {line}" for line in lines)


def _write_day(tables, day, step, flap, chance):
    tally, losses = Tally(GAP_SECONDS), []
    for number in range(-(-day * DAY // step), -(-(day + 1) * DAY // step)):
        tally.add_acquisition(number * step, is_locked := number % flap != 0)
        if not is_locked:
            losses.append(number * step)
    # Three times as many meteors come at dawn as at dusk.
    rates = METEORS_A_DAY / 48 * (1 + np.sin(np.arange(48) / 48 * 2 * np.pi) / 2)
    for code, share in SHARES_OF_CODES.items():
        for slot, count in enumerate(chance.poisson(share * rates).tolist()):
            tally.add_meteors(day * DAY + slot * SLOT_SECONDS, code, count, code == "0")
    tables.save_days(tally.days)
    for at in losses[:MOST_EPISODES_A_DAY]:
        tables.add(Entry("alert", "gps_unlocked", at, None, "GPS is not locked"))
        said = "gps_unlocked (raised) was delivered to mail"
        tables.add(Entry("message", "gps_unlocked", at + 1, at + 1, said))
        tables.close("alert", "gps_unlocked", at + step)


def _reading(folder, service, end):
    """Time the last year's answers, and then the live meteors while they are asked for."""
    with closing(Daemon(folder, journal_of=SimpleNamespace(service=service))) as daemon:
        endpoint = daemon.service.replay
        past = PastOf(endpoint, None, None)
        month, *year = (datetime.fromtimestamp(end - days * DAY, UTC) for days in (31, 365, 0))
        options = "--connect", endpoint, "--from", year[0].isoformat(), "--to", year[1].isoformat()
        for name, ask, arguments in [
            ("report by day", lambda: past.report(*year, "day"), ["report"]),
            ("report by hour", lambda: past.report(*year, "hour"), ["report", "--by", "hour"]),
            ("history", lambda: past.history(*year), ["history"]),
        ]:
            command = [*EMDR20D, *arguments, *options]
            answer, whole = _seconds(ask), _seconds(lambda command=command: _lines_of(command))
            yield (
                f"a year's {name}: answered in {answer:.3f} s; the command takes {whole:.2f} s "
                f"for {_lines_of(command):,} lines (target: under 1)"
            )
        with closing(Proxy(endpoint)) as link:
            period = "--from", month.isoformat(), "--to", year[1].isoformat()
            _lines_of([*EMDR20D, "report", "--connect", link.endpoint, *period, "--by", "hour"])
        yield f"a month's report by hour: {sum(link.sizes):,} bytes (target: under 10,000)"

        yield f"live, with no question: {_latency(daemon)}"
        command = [sys.executable, "-c", _ASK_FOR_EVER, endpoint, str(end)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as asker:
            try:
                asker.stdout.readline()
                busy = _latency(daemon)
                assert asker.poll() is None
            finally:
                asker.kill()
        yield f"live, while the three are asked without a pause: {busy}"


def _lines_of(command):
    return subprocess.check_output(command).count(b"\n")


def _seconds(action):
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return median(times)


def _latency(daemon):
    seconds = []
    for _ in range(101):
        time.sleep(0.02)
        seconds.append(daemon.append())
    del seconds[0]  # which warms up
    return f"median {1e3 * median(seconds):.1f} ms, longest {1e3 * max(seconds):.0f} ms"
