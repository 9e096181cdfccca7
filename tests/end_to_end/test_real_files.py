"""Files from real radars. docs/format.md and docs/reliability.md say where they are from."""

import csv
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support import network, svalbard
from tests.support.metfiles import append_bytes
from tests.support.process import emdr20d
from tests.support.waiting import until
from tests.support.winds import as_rows


def test_a_real_container_is_walked_to_its_end(real_data):
    result = emdr20d("inspect", "--json", real_data / "20210103_iono_e.idbs")
    report = json.loads(result.stdout)
    assert (result.returncode, report["records"], report["problems"]) == (0, 960, [])
    assert "another ATRAD experiment" in report["description"]


@pytest.mark.check
def test_real_echoes_appended_in_pieces_reach_a_plain_sub_socket(real_data, service):
    data = (real_data / "20240101_riogrande.met").read_bytes()
    expected = list(csv.DictReader((real_data / "20240101_riogrande.csv").read_text().splitlines()))
    service.start()
    with network.listen(service.publish) as listener:
        for start in range(0, len(data), 37):
            append_bytes(service.file, data[start : start + 37])
            service.status()  # which gives the daemon a turn
        meteors = network.receive(listener, "meteor.", 244)
    assert [meteor["time"] for meteor in meteors] == [row["time"] for row in expected]
    heights = [float(row["radar_height_km"]) for row in expected]
    assert [meteor["height_km"] for meteor in meteors] == pytest.approx(heights, abs=0.5)
    assert (len(service.meteors()), service.notices()) == (244, [])


def test_low_rate_covers_svalbards_faults_with_few_alerts(real_data):
    days = svalbard.daily_counts(real_data / "svalbard_daily.csv")
    spans, low = svalbard.alerts(days), svalbard.low_days(days)
    short = sum(end - start < 3 * 3600 for start, end in spans)
    print(f"{len(spans)} alerts in {len(days)} days, {short} under 3 h; {len(low)} low days")
    assert (len(spans) < 100, short < 10, len(low) > 190) == (True, True, True)
    assert svalbard.covered(low, spans) == low
    first, last = svalbard.midnight("2003-05-13T03"), svalbard.midnight("2003-05-20")
    assert any(start <= first and last <= end for start, end in spans)


def differences(winds, reference):
    """For each of a reference's winds, ours less its own: eastward and northward."""
    theirs = pd.read_csv(reference, parse_dates=["time"])
    theirs["time"] = theirs["time"].dt.tz_localize(None)
    ours = winds.astype({"time": theirs["time"].dtype, "height_km": int})
    ours, theirs = (each.set_index(["time", "height_km"]) for each in (ours, theirs))
    return (ours.reindex(theirs.index)[theirs.columns] - theirs).to_numpy(float)


@pytest.mark.parametrize("source", ["command", "daemon"])
def test_rotheras_winds_are_those_of_two_other_programs(real_data, service, source):
    folder = real_data / "rothera"
    if source == "command":
        text = emdr20d("winds", folder).stdout.replace("Z", "")
        winds = pd.read_csv(io.StringIO(text), parse_dates=["time"])
    else:
        for file in folder.glob("*.met"):
            shutil.copyfile(file, service.radar / file.name)
        service.start()
        until(lambda: any(e["time"] >= "2005-07-04T23" for e in service.events("wind")))
        winds = as_rows(service.events("wind"))
    misses = abs(differences(winds, folder / "winds_schainpy.csv")).max(axis=1)
    second = differences(winds, folder / "winds_tsutsumi.csv")
    rms, means = np.sqrt(np.nanmean(second**2, axis=0)), np.nanmean(second, axis=0)
    print(f"{sum(misses <= 0.05)} of {len(misses)} match; {np.isnan(misses).sum()} have no wind")
    print(f"from the second: {rms} m/s RMS, with means of {means}")
    assert (len(misses), np.mean(misses <= 0.05) >= 0.99) == (908, True)
    assert (max(rms) < 8, max(abs(means)) < 1) == (True, True)
