"""The archive's pure rules."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emdr20d.archiver import days
from emdr20d.events.tally import DAY


@given(st.text(max_size=120), st.text(max_size=120))
def test_each_site_name_gives_its_own_plain_folder_name(first, second):
    name = days.folder_name(first)
    assert 0 < len(name.encode()) <= 255
    assert not set(name) & set('/\\:*?"<>|=[]\0\n')
    assert name[0] not in ".- "
    assert (name == days.folder_name(second)) == (first == second)


@pytest.mark.parametrize("name", ["davis", "Dôme C", "radar-1.example.org"])
def test_an_ordinary_site_name_is_its_folders(name):
    assert days.folder_name(name) == name


def test_an_outage_gets_files_unless_it_is_long_or_ends_in_the_future():
    recorded = [0, 100, 132, 165, 170]
    assert days.with_outages(recorded, 166 * DAY) == {0, *range(100, 133), 165, 170}


def test_a_record_reaches_from_the_last_observed_day_to_the_day_after_the_next():
    observed = [10, 11, 14, 17, 18, 19]
    assert days.affected_by([14], observed, set(range(10, 20))) == list(range(11, 19))
    assert days.affected_by([19], observed, set(range(10, 20))) == [18, 19, 20]
