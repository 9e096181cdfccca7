"""Several simulated stations and the real centre, in a temporary folder and on free ports."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from emdr20d.centre.loop import Centre
from emdr20d.centre.overview import Overview
from emdr20d.client import remotes
from emdr20d.config import reader
from emdr20d.host.clock import Clock
from emdr20d.notify.outside import Outside
from emdr20d.simulator.demo import Demo
from emdr20d.simulator.faults import Fault

# The second site loses its GPS lock after three acquisitions, which take a second each. The third
# site's daemon stops after _SILENT_AFTER_SECONDS.
_UNLOCK = Fault("gps_unlocked", 3, 10**9)
_SILENT_AFTER_SECONDS = 6.0
_UNREACHABLE_SECONDS = 6


class NetworkDemo(contextlib.ExitStack):
    def __init__(self, count: int) -> None:
        super().__init__()
        self._names = [f"simulated-{number}" for number in range(1, count + 1)]

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as closing:
            folder = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="emdr20d-")))
            self._stations = [
                closing.enter_context(Demo(name, variant, is_sparse=True))
                for variant, name in enumerate(self._names)
            ]
            self.sites_file = folder / "sites.toml"
            self.sites_file.write_text(self._sites_text())
            network = reader.read_sites(self.sites_file)
            daemons = remotes.of_network(network, self.sites_file)
            self._centre = Centre(network, daemons, str(self.sites_file), Outside())
            closing.callback(self._centre.close)
            thread = closing.enter_context(ThreadPoolExecutor(1))
            closing.callback(self._centre.stop)
            self._running = thread.submit(self._centre.run)
            self.address = self._centre.web.address
            self.push(closing.pop_all())
        return self

    def overviews(self, seconds: float, stop: threading.Event) -> Iterator[Overview]:
        """Give what the centre knows, several times a second, while the radars write."""
        radars = [
            station.live_radar([_UNLOCK] * (number == 2))
            for number, station in enumerate(self._stations, 1)
        ]
        clock = Clock()
        began = clock.monotonic()
        while (elapsed := clock.monotonic() - began) < seconds and not stop.is_set():
            if self._running.done():
                return self._running.result()
            for radar in radars:
                if elapsed >= radar.acquired:
                    radar.acquire()
            if elapsed >= _SILENT_AFTER_SECONDS and len(self._stations) >= 3:
                self._stations[2].stop_daemon()
            yield self._centre.overview
            stop.wait(0.2)

    def _sites_text(self) -> str:
        lines = ['name = "Simulated network"', 'state_directory = "state"']
        for name, station in zip(self._names, self._stations, strict=True):
            lines += [f"[sites.{name}]", f'connect = "{station.addresses["replay"]}"']
        lines += ["[http]", 'listen = "127.0.0.1:0"']
        lines += ["[alerts.site_unreachable]", f"after_seconds = {_UNREACHABLE_SECONDS}"]
        return "\n".join(lines)
