import time

import pytest

from emdr20d.notify.silence import Silences
from tests.support.metfiles import NOON, Acq, append
from tests.support.process import emdr20d
from tests.support.waiting import until


def silence(site, *arguments):
    return emdr20d("silence", *arguments, "--config", site.config)


def test_a_silence_outlives_a_restart_and_what_is_still_wrong_is_sent_at_its_end(service, hook):
    service.start(notify={"urls": [hook.url]}, watch={"rescan_seconds": 0.1})
    assert "gps_unlocked is silenced until" in silence(service, "--for", "2h").stdout
    service.radar.rmdir()
    until(lambda: service.alerts())
    append(service.file, Acq(service.now, locked=False))
    until(lambda: len(service.alerts()) == 3)
    service.start()
    status = emdr20d("status", "--connect", service.replay)
    assert (status.returncode, "Silenced      until" in status.stdout) == (2, True)
    assert "gps_unlocked" in service.status()["silenced"]
    assert hook.attempts == 0

    assert silence(service, "--for", "0").stdout == "Nothing is silenced.\n"
    until(lambda: hook.notifications and not service.status()["notifications_waiting"])
    assert hook.titles() == ["[davis] gps_unlocked raised (critical)"]


def test_a_silence_ends_by_itself_and_covers_only_its_names(station, hook):
    station.configure(notify={"urls": [hook.url]}, data_stalled={"enabled": False})
    station.journal.parent.mkdir()
    silence(station, "low_rate", "--for", "3d")
    silence(station, "gps_unlocked", "--for", "300s")
    station.clock.began = time.time()  # The command goes by the real clock.
    append(station.file, Acq(int(station.clock.time()), locked=False))
    station.start()
    assert (station.alerts(), hook.titles()) == (["gps_unlocked raised"], [])
    station.run(300)
    assert hook.titles() == ["[davis] gps_unlocked raised (critical)"]
    assert list(station.status().silenced) == ["low_rate"]


def test_a_clock_set_far_back_or_a_damaged_file_silences_nothing(tmp_path):
    silences = Silences(str(tmp_path))
    silences.set(["low_rate"], NOON, 60)
    assert (silences.at(NOON), silences.at(NOON - 86_400)) == ({"low_rate": NOON + 60}, {})
    (tmp_path / "other").write_text("{")
    (tmp_path / "other").replace(silences.path)
    assert silences.at(NOON) == {}


@pytest.mark.parametrize(
    ("arguments", "said"), [(["gps", "--for", "1h"], "gps_unlocked"), (["--for", "30"], "30m")]
)
def test_a_wrong_name_or_duration_is_refused_with_the_right_ones(service, arguments, said):
    result = silence(service, *arguments)
    assert (result.returncode, said in result.stderr) == (2, True)
