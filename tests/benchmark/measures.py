"""Each measure takes an empty folder and yields lines of figures."""

import json
import time
import urllib.request
from bisect import bisect
from contextlib import ExitStack, closing
from statistics import median, quantiles

import emdr20d
from tests.benchmark import (
    archives,
    baselines,
    centres,
    exports,
    links,
    many_files,
    writes,
    years,
    years_past,
)
from tests.benchmark.subjects import METEORS_A_DAY, Baseline, Daemon, days
from tests.support import network
from tests.support.metfiles import Acq, append
from tests.support.process import EMDR20D
from tests.support.recipients import Webhook
from tests.support.releases import Release
from tests.support.waiting import until

APPENDS = 400
PAUSE_SECONDS = 0.02
ROUNDS = 9
IDLE_SECONDS = 30


def _interleaved(actions, rounds, pause=0.0):
    """The results of each action, without its first, which warms it up."""
    results = [[] for _ in actions]
    for _ in range(rounds + 1):
        for action, own in zip(actions, results, strict=True):
            time.sleep(pause)
            own.append(action())
    return [own[1:] for own in results]


def _timer(action):
    def timed():
        began = time.perf_counter()
        action()
        return time.perf_counter() - began

    return timed


def _spread(seconds):
    return (
        f"median {1e3 * median(seconds):.2f} ms, p99 {1e3 * quantiles(seconds, n=100)[98]:.2f} ms"
    )


def latency(folder):
    kinds = ["Floor", "DurableFloor", "DurableScript"]
    with ExitStack() as stack:
        subjects = [Daemon(folder / "daemon"), *(Baseline(folder / kind, kind) for kind in kinds)]
        appends = [stack.enter_context(closing(subject)).append for subject in subjects]
        ours, *others = _interleaved(appends, APPENDS, PAUSE_SECONDS)
    yield f"daemon: {_spread(ours)}"
    for kind, theirs in zip(kinds, others, strict=True):
        yield f"{kind}: {_spread(theirs)}; ratio {median(ours) / median(theirs):.2f}"


def beside(folder, programs):
    """Latency, catch-up and memory of several versions of the daemon, in turn."""
    with ExitStack() as stack:
        daemons = [
            stack.enter_context(closing(Daemon(folder / name, program=program)))
            for name, program in programs.items()
        ]
        appends = _interleaved([daemon.append for daemon in daemons], APPENDS, PAUSE_SECONDS)
        peaks = [daemon.process.mebibytes() for daemon in daemons]
    with ExitStack() as stack:
        daemons = [
            stack.enter_context(closing(Daemon(folder / f"{name} backlog", program=program)))
            for name, program in programs.items()
        ]
        backlogs = _catching_up(daemons)
    for name, live, backlog, peak in zip(programs, appends, backlogs, peaks, strict=True):
        yield f"{name}: {_spread(live)}; a day in {backlog:.3f} s; peak {peak:.1f} MiB"


def release(folder):
    yield from beside(folder, {"today": EMDR20D, "1.2.0": Release("1.2.0").program})


def _catching_up(subjects):
    """The median seconds that each takes over a day's file."""
    files = [days(day) for day in range(2 * ROUNDS + 1)]
    actions = [
        lambda subject=subject, queue=queue: subject.deliver(next(queue), METEORS_A_DAY)
        for subject, queue in [(subject, iter(files)) for subject in subjects]
    ]
    # The pause lets the last one finish its checkpoint and its winds.
    return list(map(median, _interleaved(actions, 2 * ROUNDS, 1.0)))


def profile(folder):
    with closing(Daemon(folder, traced=True)) as daemon:
        [appends] = _interleaved([lambda: (daemon.append(), daemon.began)], APPENDS, PAUSE_SECONDS)
        daemon.process.stop()
        stages = json.loads(daemon.process.lines()[0])
    stages["deliver"] = [began + seconds for seconds, began in appends]
    reached = 0.0
    for stage, ends in stages.items():
        before, reached = reached, median(ends[bisect(ends, at)] - at for _, at in appends)
        yield f"{stage}: {1e3 * (reached - before):.2f} ms"


def throughput(folder):
    with (
        closing(Daemon(folder / "daemon")) as daemon,
        closing(Baseline(folder / "script", "Script")) as script,
    ):
        ours, theirs = _catching_up([daemon, script])
    yield f"daemon {METEORS_A_DAY / ours:,.0f} meteors/s, script {METEORS_A_DAY / theirs:,.0f}"
    yield f"ratio {theirs / ours:.2f} (target: at least 2.5)"


def read(folder):
    (path := folder / "day.met").write_bytes(days(0))
    loop = _timer(lambda: list(baselines.struct_loop(path.read_bytes())))
    ours, theirs = map(median, _interleaved([_timer(lambda: emdr20d.read(path)), loop], 3 * ROUNDS))
    yield f"emdr20d.read {1e3 * ours:.1f} ms, struct loop {1e3 * theirs:.1f} ms"
    yield f"ratio {theirs / ours:.2f} (target: at least 5)"


def memory(folder):
    with closing(Webhook()) as hook:
        extras = {"notify": {"urls": [hook.url]}, "http": {"listen": "127.0.0.1:0"}}
        for name, tables, target in [("default", {}, 64), ("notifications and HTTP", extras, 96)]:
            with closing(Daemon(folder / name, **tables)) as daemon:
                _interleaved([daemon.append], 1440, 0.002)
                if tables:
                    append(
                        daemon.service.radar / "live.met", Acq(int(time.time()), 0, locked=False)
                    )
                    until(lambda: hook.notifications)
                    feeds = "status", "charts", "counts", "history", "winds", "calendar"
                    for path in ["", "metrics", *(f"page/{name}.json" for name in feeds)] * 20:
                        urllib.request.urlopen(daemon.service.addresses["http"] + path).close()
                yield f"{name}: peak {daemon.process.mebibytes():.1f} MiB (target: {target})"


def idle(folder):
    with closing(Daemon(folder, old_files=4000)) as daemon:
        daemon.append()
        time.sleep(3)
        before = daemon.cpu_seconds()
        time.sleep(IDLE_SECONDS)
        share = (daemon.cpu_seconds() - before) / IDLE_SECONDS
    yield f"{100 * share:.2f}% of a core with 4,000 old files (target: under 0.5%)"


def backlog(folder):
    for count in (1, 10):
        with closing(Daemon(folder / str(count))) as daemon:
            meteors = count * METEORS_A_DAY
            times = [daemon.deliver(days(count * n, count), meteors) for n in range(3)]
            peak = daemon.process.mebibytes()
        yield f"{meteors:,} meteors: {median(times):.2f} s, peak {peak:.1f} MiB"


def size(folder):
    with closing(Daemon(folder / "month")) as month:
        for day in range(30):
            month.deliver(days(day), METEORS_A_DAY)
        journal_mib = month.service.status()["journal_bytes"] / 2**20
    cases = {
        "4,000 files": {"old_files": 4000},
        "40,000 files": {"old_files": 40_000},
        f"4,000 files, 30-day journal ({journal_mib:.0f} MiB)": {
            "old_files": 4000,
            "journal_of": month,
        },
    }
    with ExitStack() as stack:
        daemons = [
            stack.enter_context(closing(Daemon(folder / str(number), **options)))
            for number, options in enumerate(cases.values())
        ]
        times = _interleaved([daemon.append for daemon in daemons], APPENDS, PAUSE_SECONDS)
        for name, daemon, seconds in zip(cases, daemons, times, strict=True):
            ready, peak = daemon.ready_seconds, daemon.process.mebibytes()
            yield f"{name}: ready in {ready:.2f} s, {_spread(seconds)}, peak {peak:.1f} MiB"


def stump(folder):
    """Of a day's file, with a torn record at its start."""
    code = (
        "import os; from emdr20d.cli import main; pread = os.pread\n"
        "os.pread = lambda *a: print(len(data := pread(*a)), flush=True) or data; main()"
    )
    old = Release("1.1.0").python(code)
    for name, program in {"today": [EMDR20D[0], "-c", code], "1.1.0": old}.items():
        with closing(Daemon(folder / name, program=program)) as daemon:
            append(path := daemon.service.radar / "live.met", Acq(next(daemon.times)), cut=-20)
            _interleaved([daemon.append], 1440)
            time.sleep(3)
            size, before = path.stat().st_size, len(daemon.process.lines())
            for _ in range(3):
                daemon.append()
                time.sleep(3)
            read = sum(map(int, daemon.process.lines()[before:]))
            written = path.stat().st_size - size
        yield f"{name}: {read // 3:,} bytes read for an append of {written // 3:,}"


def _while_busy(daemon, is_busy):
    seconds = []
    while is_busy(daemon.service.status(), len(seconds)):
        seconds.append(daemon.append())
        time.sleep(PAUSE_SECONDS)
    return seconds


def _with_longest(seconds):
    return f"{len(seconds)} appends, {_spread(seconds)}, longest {1e3 * max(seconds):.0f} ms"


def surveying(folder):
    """Live latency from a start, until 40,000 old files have been looked at."""
    with closing(Daemon(folder, old_files=40_000)) as daemon:
        firsts, seconds = [], []
        for _ in range(ROUNDS):
            daemon.append()
            daemon.restart()
            first, *later = _while_busy(daemon, lambda status, _: status["backlog_files"])
            firsts.append(first)
            seconds += later
    yield f"the first append after a start: median {1e3 * median(firsts):.0f} ms"
    yield f"after that: {_with_longest(seconds)}"


def fitting(folder):
    """Live latency while a month's winds are fitted."""
    with closing(Daemon(folder, winds={"enabled": False})) as daemon:
        for day in range(30):
            daemon.deliver(days(day), METEORS_A_DAY)
        began, last = time.perf_counter(), daemon.service.status()["last_seq"] + 30 * 24
        daemon.restart(winds={"enabled": True})
        seconds = _while_busy(daemon, lambda status, n: status["last_seq"] - 16 * n < last)
    yield f"done in {time.perf_counter() - began:.0f} s; {_with_longest(seconds)}"


def soak(folder):
    with closing(Daemon(folder, journal={"max_mib": 128})) as daemon:
        for day in range(1, 31):
            daemon.deliver(days(day), METEORS_A_DAY)
            if day == 1 or day % 10 == 0:
                time.sleep(1)
                process, journal = daemon.process, daemon.service.status()["journal_bytes"]
                yield (
                    f"day {day}: {process.mebibytes('VmRSS'):.1f} MiB, "
                    f"{process.descriptors()} descriptors, journal {journal / 2**20:.0f} MiB"
                )


def sigterm(folder):
    with closing(Daemon(folder)) as daemon:
        (folder / "backlog").write_bytes(days(0, 10))
        with network.listen(daemon.service.publish, rcvhwm=1, rcvbuf=4096):
            (folder / "backlog").rename(daemon.service.file)
            daemon.service.await_seq(100_000)
            peak, seconds = daemon.process.mebibytes(), _timer(daemon.process.stop)()
    yield f"with a backlog and a stalled subscriber: peak {peak:.0f} MiB, exit in {seconds:.2f} s"


ALL = [
    latency,
    profile,
    release,
    throughput,
    read,
    memory,
    idle,
    writes.idle_writes,
    backlog,
    size,
    many_files.many_files,
    stump,
    surveying,
    fitting,
    soak,
    years.years,
    years_past.years_past,
    sigterm,
    links.relay,
    links.link,
    links.catch_up,
    links.failing,
    exports.export,
    exports.report,
    exports.growth,
    centres.centre,
    archives.archive,
    archives.archive_links,
]
