"""Days of simulated echoes, and the wait for a daemon to have read them."""

import numpy as np

from emdr20d.met import encoder
from emdr20d.met.records import Parameters
from emdr20d.simulator import sky
from tests.support.metfiles import NOON, container
from tests.support.waiting import until

HOUR, DAY = 3600, 86_400
FIRST = NOON - 12 * HOUR  # the start of 2021-01-03
STEP = 300


def deliver(service, day, hours=range(24), name=None, meteors=8, frequency_hz=33.2e6):
    """Put a file of some hours of a day in the radar's folder. Give the number of its meteors."""
    data, count = bytearray(container([])), 0
    for hour in hours:
        for date in range(
            FIRST + day * DAY + hour * HOUR + 7, FIRST + day * DAY + (hour + 1) * HOUR, STEP
        ):
            rows = sky.echoes(np.random.default_rng(date), date, STEP - 10, meteors)
            radar = frequency_hz, 0, 0, 242.7, date % 7 > 0, sky.CHANNELS, sky.ANTENNA_PAIRS
            data += encoder.acquisition(len(data), date, Parameters(2, meteors, *radar), rows, 4)
            count += meteors
    (partial := service.folder / "partial").write_bytes(data)
    partial.rename(service.radar / (name or f"{day}-{hours[0]}.met"))
    return count


def await_meteors(service, count):
    """Wait until the daemon's present journal has published so many, and has no backlog."""

    def has_them():
        status = service.status()
        return status["meteors_published"] >= count and not status["backlog_files"]

    until(has_them)
