"""What the history and the report should say, from the world's truth, and what they do say."""

import math
from collections import Counter
from itertools import pairwise

from emdr20d.daemon.past.answers import Past
from tests.simulation.station import DAY, HOUR

_ALL_TIME = 0, 7e9


def ask(world, question):
    """Ask as a client would. The daemon does not die of it."""
    fuse, world.pc.fuse = world.pc.fuse, math.inf
    pages = list(question(Past(world.ledger.journal, world.station.stall_seconds, world.pc.time())))
    world.pc.fuse = fuse
    return pages


def history(world):
    pages = ask(world, lambda past: past.whole_history(*_ALL_TIME))
    return [entry for page in pages for entry in page.entries]


def report(world):
    """Give the rows of the hours around the history's own."""
    period = world.began - 3 * DAY, world.time + DAY
    pages = ask(world, lambda past: past.whole_report(*period, "hour"))
    return [row for page in pages for row in page.rows]


def true_dates(world):
    return sorted(record.date for record in world.radar.records if record.journalled)


def true_gaps(world):
    """Give each with its start and its end, which is None while it lasts."""
    now, limit = world.pc.time(), world.station.stall_seconds
    dates = [date for date in true_dates(world) if date <= now]
    gaps = [(before, after) for before, after in pairwise(dates) if after - before > limit]
    return gaps + [(date, None) for date in dates[-1:] if now - date > limit]


def true_counts(world):
    """Give a Counter with keys such as (start of the hour, "meteors")."""
    counts = Counter()
    for record in (each for each in world.radar.records if each.journalled):
        hour = record.date // HOUR * HOUR
        counts[hour, "acquisitions"] += 1
        counts[hour, "locked"] += record.locked
        for row in record.journalled.keys() - {-1}:
            hour = (record.date + record.echoes[row][0]) // HOUR * HOUR
            counts[hour, "meteors"] += 1
            counts[hour, "good_meteors"] += not (record.error_code or record.spoilt)
    return counts
