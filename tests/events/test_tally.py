from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emdr20d.events.past import total
from emdr20d.events.tally import DAY, HOUR, Row, Tally, edges

MIDNIGHT = 18_630 * DAY


def tally_of(dates, gap_seconds=600):
    tally = Tally(gap_seconds)
    for date in dates:
        tally.add_acquisition(MIDNIGHT + date, gps_locked=True)
    return tally


def observed(tally, hours, now):
    rows = tally.rows([MIDNIGHT + hour * HOUR for hour in hours], MIDNIGHT + now)
    return [row.observed_percent for row in rows]


@given(st.lists(st.integers(-20, 20).map(lambda n: 300 * n) | st.integers(-6000, 6000)))
def test_the_gaps_are_those_between_the_sorted_dates_in_whatever_order_they_came(dates):
    right = [(a, b) for a, b in pairwise(sorted(dates)) if b - a > 600]
    right += [(date, None) for date in sorted(dates)[-1:]]
    gaps = tally_of(dates).gaps(MIDNIGHT + DAY)
    assert [(start - MIDNIGHT, end and end - MIDNIGHT) for start, end in gaps] == right


def test_time_before_the_first_record_and_after_now_is_not_known():
    tally = tally_of(range(5400, 9000, 60))
    assert observed(tally, range(5), now=9000) == [None, 100.0, 100.0, None]
    assert observed(Tally(600), range(2), now=9000) == [None]


def test_a_gap_counts_in_each_hour_that_it_touches_and_a_late_file_closes_it():
    dates = [*range(0, 1801, 60), *range(3 * HOUR + 900, 4 * HOUR + 1, 60)]
    assert observed(tally_of(dates), range(5), now=4 * HOUR) == [50.0, 0.0, 0.0, 75.0]
    late = range(1800, 3 * HOUR + 900, 600)
    assert observed(tally_of([*dates, *late]), range(5), now=4 * HOUR) == [100.0] * 4


@pytest.mark.parametrize(("now", "right"), [(2400, 100.0), (2401, 75.0), (3600, 50.0)])
def test_the_time_since_the_last_record_is_a_gap_once_it_is_long_enough(now, right):
    assert observed(tally_of(range(0, 1801, 60)), range(2), now) == [right]


def test_a_record_from_the_future_ends_no_gap():
    tally = tally_of([0, 400 * DAY])
    assert (tally.gaps(MIDNIGHT + 60), tally.gaps(MIDNIGHT + DAY)) == ([], [(MIDNIGHT, None)])


def test_a_time_that_is_not_known_is_neither_a_gap_nor_observed():
    tally = tally_of([0, 2 * HOUR, 2 * HOUR + 600])
    tally.unknown = [(MIDNIGHT, MIDNIGHT + 2 * HOUR)]
    assert tally.gaps(MIDNIGHT + 2 * HOUR + 600) == []
    assert observed(tally, range(4), now=2 * HOUR + 600) == [None, None, 100.0]


def test_counts_are_added_up_across_midnight_and_by_the_hours_of_the_winds():
    tally = tally_of([-1, 0, 1799, 1800])
    tally.add_acquisition(MIDNIGHT, gps_locked=False)
    tally.add_meteors(MIDNIGHT - 0.001, "0", 5, are_good=True)
    tally.add_meteors(MIDNIGHT, "0", 2, are_good=False)
    tally.add_meteors(MIDNIGHT, "1", 1, are_good=False)
    [row] = tally.rows(list(edges(MIDNIGHT, MIDNIGHT + 1, "wind_hour")), MIDNIGHT + DAY)
    assert (row.start, row.acquisitions, row.gps_locked_percent) == (MIDNIGHT - 1800, 4, 75.0)
    assert (row.meteors, row.good_meteors, row.by_code) == (8, 5, {"0": 7, "1": 1})
    days = list(tally.rows(list(edges(MIDNIGHT - 1, MIDNIGHT + 1, "day")), MIDNIGHT + DAY))
    assert ([day.meteors for day in days], total(days).by_code) == ([5, 3], row.by_code)


def test_months_have_their_own_lengths():
    start, end = (datetime(*day, tzinfo=UTC).timestamp() for day in [(2023, 12, 31), (2024, 3, 1)])
    assert [(b - a) // DAY for a, b in pairwise(edges(start, end, "month"))] == [31, 31, 29]


@pytest.mark.parametrize(("locked", "right"), [(0, 0.0), (1, 0.1), (9999, 99.9), (10_000, 100.0)])
def test_a_percentage_is_never_rounded_to_all_or_nothing(locked, right):
    assert Row(0, 0, 0, 10_000, locked, 0, {}).gps_locked_percent == right
