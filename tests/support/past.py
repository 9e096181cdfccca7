"""What a daemon's report and history must say of the records that were written."""

from datetime import UTC, datetime
from itertools import pairwise

from emdr20d.cli.periods import once_counted
from emdr20d.client.past import PastOf
from emdr20d.events.past import total


def assert_the_past_is_whole(endpoint, written):
    """`written` are the acquisitions, in the order in which GPS was judged from them."""
    daemon, dates = PastOf(endpoint, None, None), [each.time for each in written]
    period = [datetime.fromtimestamp(date, UTC) for date in (min(dates), max(dates) + 86_400)]
    pages = once_counted(lambda: daemon.report(*period, "day"))
    counted = total(row for page in pages for row in page.rows)
    assert (counted.acquisitions, counted.locked, counted.meteors) == (
        len(written),
        sum(each.locked for each in written),
        sum(each.count for each in written),
    )
    pages = once_counted(lambda: daemon.history(*period))
    entries = [each for page in pages for each in page.entries]
    episodes = [each for each in entries if (each.kind, each.name) == ("alert", "gps_unlocked")]
    locks = pairwise([True, *(each.locked for each in written)])
    assert sum(each.count for each in episodes) == sum(was and not now for was, now in locks)
