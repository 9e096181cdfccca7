import math
import threading
from datetime import datetime
from pathlib import Path

import click

from emdr20d.cli.common import PATH, Number, on_stop, time, warn
from emdr20d.host.clock import Clock
from emdr20d.simulator.faults import FAULTS, Fault
from emdr20d.simulator.radar import Radar
from emdr20d.simulator.sky import Shower, Sky
from emdr20d.text import plural

_EPILOG = "\b\nFaults:\n" + "\n".join(f"  {name:<18}{effect}" for name, effect in FAULTS.items())
_LAST_TIME = 2**32 - 1  # the latest time that a record header can hold


@click.command("simulate", epilog=_EPILOG, context_settings={"show_default": True})
@click.argument("directory", metavar="DIR", type=PATH)
@click.option("--speed", type=Number(0), default=1, help="Times real time; 0 is flat out.")
@click.option(
    "--start", type=time, metavar="TIME", help="The date of the first record.  [default: now]"
)
@click.option("--hours", type=Number(0), help="Stop after this much of the radar's time.")
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--acquisition-seconds", type=click.IntRange(1, 3600), default=10)
@click.option("--meteors-a-day", type=Number(0, 1e9), default=20_000)
@click.option("--shower", type=time, metavar="TIME", help="Add a shower that peaks then.")
@click.option("--parameter-revision", type=click.IntRange(1, 2), default=2)
@click.option("--data-revision", type=click.IntRange(1, 4), default=4)
@click.option(
    "--fault",
    "faults",
    metavar="NAME[:AFTER[:FOR]]",
    multiple=True,
    help="A fault, after so many acquisitions (3) and for so many (3).",
)
def command(
    directory: Path,
    speed: float,
    start: datetime | None,
    hours: float | None,
    seed: int,
    acquisition_seconds: int,
    meteors_a_day: float,
    shower: datetime | None,
    parameter_revision: int,
    data_revision: int,
    faults: tuple[str, ...],
) -> None:
    """Append simulated meteors to daily files, as a radar would."""
    if not speed and hours is None:
        raise click.UsageError("--speed 0 needs --hours, or it would fill the disk")
    clock = Clock()
    first = int(start.timestamp() if start else clock.time() - acquisition_seconds)
    if not 0 <= first <= _LAST_TIME:
        raise click.UsageError("--start must lie between 1970 and 2106")
    end = min(math.inf if hours is None else first + hours * 3600, _LAST_TIME)
    sky = Sky(meteors_a_day, Shower(shower.timestamp()) if shower else None)
    revisions = parameter_revision, data_revision
    radar = Radar(
        directory,
        first,
        acquisition_seconds,
        sky,
        seed,
        *revisions,
        tuple(map(Fault.parse, faults)),
    )

    stop = threading.Event()
    on_stop(stop.set)
    warn(f"writing simulated meteors to {directory}; Ctrl-C stops")
    began, meteors = clock.monotonic(), 0
    while radar.time < end:
        due = began + (radar.time - first) / speed if speed else began
        if stop.wait(min(due - clock.monotonic(), threading.TIMEOUT_MAX)):
            break
        meteors += radar.acquire()
    warn(f"wrote {plural(meteors, 'meteor')} in {plural(radar.written, 'acquisition')}")
