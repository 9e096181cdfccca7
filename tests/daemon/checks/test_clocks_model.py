"""Random histories of clocks, GPS states, copies and restarts, for each layout of files.

Once things settle, the alerts must match what the radar last wrote.
"""

import shutil
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.support.metfiles import NOON, Acq, append, series
from tests.support.station import Station

DAY = 86_400
errors = st.sampled_from([0, 0, 300, -300, 3600, -3600, 400 * DAY, -400 * DAY, 7168 * DAY])


class Clocks(RuleBasedStateMachine):
    @initialize(layout=st.sampled_from(["daily", "one file", "a file each", "rsync"]), error=errors)
    def install(self, layout, error):
        self.layout, self.radar_error, self.locked = layout, 0, True
        self.station = Station(Path(tempfile.mkdtemp()))
        self.station.clock.began = NOON + error
        self.station.start(watch={"rescan_seconds": 10})
        self.written, self.copies = 0, 0

    def teardown(self):
        if hasattr(self, "station"):
            try:
                self.settle()
            finally:
                self.station.close()
                shutil.rmtree(self.station.folder)

    def wait(self, seconds):
        if self.station.daemon is None:
            self.station.clock.elapsed += seconds
        else:
            self.station.run(seconds)

    def acquire(self, once_off=0):
        self.wait(50)
        self.written += 1
        time = NOON + int(self.station.clock.elapsed) + self.radar_error + once_off
        # The frequency makes each record its own, even if a clock comes by a time again.
        acquisition = Acq(time, 1, self.locked, frequency_hz=3e7 + 8 * self.written)
        name = {"one file": "met", "a file each": f"{time}-{self.written}"}.get(self.layout)
        path = self.station.radar / f"{name or time // DAY}.met"
        if self.layout == "rsync":
            append(original := self.station.folder / path.name, acquisition)
            shutil.copyfile(original, path.with_name(".partial")).rename(path)
        else:
            append(path, acquisition)
        self.wait(10)

    @rule(locked=st.booleans(), once_off=errors)
    def write(self, locked, once_off):
        self.locked = locked
        self.acquire(once_off)

    @rule(error=errors)
    def the_radars_clock_jumps(self, error):
        self.radar_error = error

    @rule(error=errors)
    def the_pcs_clock_jumps(self, error):
        self.station.clock.began = NOON + error

    @rule(days=st.sampled_from([-30, -3000, 3000]), count=st.sampled_from([1, 30]))
    def copy_in(self, days, count):
        self.copies += 1
        parts = series(count, NOON + days * DAY + 9999 * self.copies, locked=not self.locked)
        append(self.station.radar / f"copy {self.copies}.met", *parts)
        self.wait(10)

    @rule(seconds=st.sampled_from([1, 700]))
    def stop(self, seconds):
        self.station.close()
        self.wait(seconds)

    @rule()
    def restart(self):
        self.station.start()

    @rule()
    def settle(self):
        if self.station.daemon is None:
            self.station.start()
        for _ in range(3):
            self.acquire()
        status, skew = self.station.status(), NOON + self.radar_error - self.station.clock.began
        right = ["gps_unlocked"] * (not self.locked) + ["clock_skew"] * (abs(skew) > 600)
        if abs(skew) == 600:  # at the limit, the time that a record takes decides
            right = [name for name in status.active_alerts if name in [*right, "clock_skew"]]
        assert (status.active_alerts, status.gps_locked) == (right, self.locked)
        assert (status.health == "ok") == (not right)

        before = self.station.alerts()
        self.copy_in(-30, 30)
        assert self.station.alerts() == before


TestClocks = Clocks.TestCase
TestClocks.settings = settings(
    max_examples=settings.default.max_examples // 2, stateful_step_count=15
)
