import json

import pytest

from emdr20d.simulator.demo import Demo
from tests.daemon.web.test_monitoring import get
from tests.support.waiting import until


@pytest.mark.slow
def test_the_demo_begins_with_a_week_that_has_outages_and_a_gps_unlock():
    with Demo() as demo:

        def week(name):
            answer = json.loads(get(demo.addresses["http"], f"/page/{name}.json?period=7d")[1])
            return not answer["is_counting"] and answer

        entries = until(lambda: week("history"))["entries"]
        hours = [(each["name"], round((each["end"] - each["start"]) / 3600)) for each in entries]
        assert hours == [("no_data", 14), ("gps_unlocked", 3), ("no_data", 2)]
        assert until(lambda: week("counts"))["unknown"] == []
        until(lambda: (winds := week("winds")) and len(winds["columns"]) > 140)
        assert get(demo.addresses["http"], "/healthz")[1].startswith(b"OK")
