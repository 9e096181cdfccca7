"""Starts and stops as people give them."""

import json
import time
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from emdr20d import Error, Subscriber
from emdr20d.events.times import parse_when
from emdr20d.wire.endpoints import normalized
from tests.support.metfiles import NOON, Acq, append
from tests.support.process import emdr20d

MIDNIGHT = datetime(2021, 1, 3, tzinfo=UTC)


@pytest.mark.parametrize(
    "typed",
    [
        *("Today", "12H", "720m", "2021-01-03", "2021-01-03 00:00 utc", "2021-01-03t08:00+08:00"),
        *(date(2021, 1, 3), MIDNIGHT.replace(tzinfo=None), np.datetime64("2021-01-03", "ns")),
        *(np.datetime64("2021-01-03"), pd.Timestamp("2021-01-03 08:00", tz="Asia/Shanghai")),
    ],
)
def test_a_time_may_be_written_in_many_ways(typed):
    assert parse_when(typed, NOON) == MIDNIGHT


@pytest.mark.parametrize(
    "typed", ["", "3 January", "01/03/2021", pd.NaT, np.datetime64("NaT", "s")]
)
def test_what_is_no_time_is_refused(typed):
    with pytest.raises(Error, match="such as 2021-01-03"):
        Subscriber("127.0.0.1:1", start=typed)


@pytest.mark.parametrize("typed", ["radar", "radar:5557", " TCP://radar", "tcp://radar:5557"])
def test_an_endpoint_needs_only_its_host(typed):
    assert normalized(typed) == "tcp://radar:5557"


@pytest.mark.lowest
def test_iteration_ends_at_the_stop(radar):
    def seqs(**options):
        with Subscriber(radar.replay, **options) as events:
            return [event.seq for event in events]

    assert seqs(start="2021-01-03T12:01", stop="2021-01-03T12:02") == [5, 6, 7, 8]
    assert seqs(start="oldest", stop="END", topics="acquisition") == [1, 5, 9]
    assert seqs(stop="end") == seqs(start="oldest", stop="2020-01-01") == []
    with Subscriber(radar.replay, start=11, stop="end") as events:
        append(radar.file, Acq(NOON + 600))
        radar.await_seq(16)
        assert [event.seq for event in events] == [11, 12]


def test_a_stop_in_the_future_is_waited_for(service):
    service.start()
    stop = int(time.time()) + 3600
    with Subscriber(service.replay, "meteor", stop=datetime.fromtimestamp(stop, UTC)) as events:
        assert (events.get(0.1), events.finished) == (None, False)
        append(service.file, Acq(stop - 1), Acq(stop))
        assert [event.seq for event in events] == [2, 3, 4]


def test_a_cursor_goes_on_from_the_last_stop(radar, tmp_path):
    options = "--connect", radar.replay, "--from", "oldest", "--cursor", tmp_path / "c", "--json"
    runs = [emdr20d("subscribe", *options, "--to", to) for to in ("2021-01-03T12:01Z", "end")]
    seqs = [[json.loads(line)["seq"] for line in run.stdout.splitlines()] for run in runs]
    assert seqs == [[1, 2, 3, 4], list(range(5, 13))]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--from", "20210103"], "to start from a date, write it like 2021-01-03"),
        (["--from", "2020-01-01"], "the journal has nothing before 2021-01-03 12:00:00 UTC"),
        (["--topic", "meteors"], "no topic is known to begin with 'meteors'"),
    ],
)
def test_a_likely_mistake_is_warned_of(radar, options, said):
    result = emdr20d("subscribe", "--connect", radar.replay, "--to", "end", *options)
    assert (result.returncode, said in result.stderr) == (0, True)
