"""Fifteen years of a real radar's daily counts, through the real low_rate check.

Each day's count is spread over its ten-minute slots with a daily cycle and Poisson noise. A date
that is missing is a day with the radar off.
"""

import csv
from datetime import UTC, datetime
from statistics import median

import numpy as np

from emdr20d.config import settings
from emdr20d.daemon.checks.books import SLOT_SECONDS, SLOTS_A_DAY, Counts
from emdr20d.daemon.checks.low_rate import LowRate

DAY = 86_400
CYCLE = (1 + 0.55 * np.cos(2 * np.pi * (np.arange(SLOTS_A_DAY) / SLOTS_A_DAY - 0.25))) / SLOTS_A_DAY


def midnight(date):
    return int(datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp())


def daily_counts(path):
    rows = csv.DictReader(path.read_text().splitlines())
    return {midnight(row["date"]): int(row["good_70_101_km"]) for row in rows}


def alerts(days):
    """When each alert was raised and when it cleared."""
    check, counts, limits = LowRate(), Counts({}, {}), settings.LowRate()
    chance, changes = np.random.default_rng(0), []
    for day, total in days.items():
        for slot, good in enumerate(chance.poisson(total * CYCLE).tolist()):
            time = day + slot * SLOT_SECONDS
            if check.judge(len(changes) % 2 == 1, limits, counts, time):
                changes.append(time)
            counts.add(time, good, [])
    return list(zip(changes[::2], [*changes[1::2], time], strict=False))


def low_days(days):
    """Those under a third of the median of the last seven days that were not low themselves."""
    normal, low = [], []
    for day, total in days.items():
        is_low = len(normal) >= 7 and total < median(normal[-7:]) / 3
        low.append(day) if is_low else normal.append(total)
    return low


def covered(days, spans):
    return [day for day in days if any(start < day + DAY and day < end for start, end in spans)]
