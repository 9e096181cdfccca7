"""A simulated radar, the real daemon and a subscriber, in a temporary folder and on free ports."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from emdr20d.client.subscriber import Subscriber
from emdr20d.config import settings
from emdr20d.daemon.loop import Daemon
from emdr20d.daemon.outside import Outside
from emdr20d.events.messages import Event
from emdr20d.host.clock import Clock
from emdr20d.simulator.faults import Fault
from emdr20d.simulator.radar import Radar
from emdr20d.simulator.sky import Sky

HISTORY_HOURS = 7 * 24 + 2
_PAST_SKY = Sky(meteors_a_day=10_000)  # half of the usual rate, so that a week is read quickly
_SPARSE_SKY = Sky(meteors_a_day=1000)
_PAST_ACQUISITION_SECONDS = 300
# Each fault has its name, how many hours ago it began, and how many hours it lasted.
_PAST_FAULTS = ("stall", 90, 14), ("gps_unlocked", 40, 3), ("stall", 11, 2)
_LIVE_SKY = Sky(meteors_a_day=400_000)  # a real sky leaves seconds between meteors


class Demo(contextlib.ExitStack):
    addresses: dict[str, str]

    def __init__(
        self, name: str = "Simulated radar", variant: int = 0, is_sparse: bool = False
    ) -> None:
        """Prepare a demo. Each `variant` has its outages at different times.

        A sparse radar sees fewer meteors in its made-up week, so the daemon reads that week sooner.
        """
        super().__init__()
        self._name, self._variant = name, variant
        self._past_sky = _SPARSE_SKY if is_sparse else _PAST_SKY

    def __enter__(self) -> Self:
        self._clock = Clock()
        self._live_from = int(self._clock.time())
        with contextlib.ExitStack() as closing:
            folder = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="emdr20d-")))
            self._radar_folder = folder / "radar"
            self._write_history()
            # The daemon's journal and sockets belong to the thread that opens them.
            thread = closing.enter_context(ThreadPoolExecutor(1))
            self._daemon = thread.submit(Daemon, self._config(folder), Outside()).result()
            closing.callback(self.stop_daemon)
            self._running: Future[None] = thread.submit(self._daemon.run)
            thread.submit(self._daemon.close)
            self.addresses = self._daemon.addresses
            self._await_history()
            self.push(closing.pop_all())
        return self

    def stop_daemon(self) -> None:
        self._daemon.stop()

    def live_radar(self, faults: Sequence[Fault]) -> Radar:
        """Give a radar that goes on from the made-up week, with an acquisition each second."""
        return Radar(self._radar_folder, self._live_from, 1, _LIVE_SKY, faults=tuple(faults))

    def events(self, seconds: float, stop: threading.Event) -> Iterator[Event]:
        """Give the events that a subscriber gets while the radar writes once a second."""
        unlock = Fault("gps_unlocked", *[max(int(min(seconds / 3, 3)), 1)] * 2)
        radar = self.live_radar([unlock])
        topics, start = ["meteor.", "alert.", "notice."], datetime.fromtimestamp(radar.time, UTC)
        with Subscriber(self.addresses["replay"], topics, start) as subscriber:
            began = self._clock.monotonic()
            while (elapsed := self._clock.monotonic() - began) < seconds and not stop.is_set():
                if self._running.done():
                    return self._running.result()
                if elapsed >= radar.acquired:
                    radar.acquire()
                if event := subscriber.get(timeout=0.05):
                    yield event

    def _write_history(self) -> None:
        """Write a week for the status page to show, with two outages and a loss of GPS lock."""
        an_hour = 3600 // _PAST_ACQUISITION_SECONDS
        faults = tuple(
            Fault(name, (HISTORY_HOURS - ago - 23 * self._variant % 70) * an_hour, hours * an_hour)
            for name, ago, hours in _PAST_FAULTS
        )
        start = self._live_from - 3600 * HISTORY_HOURS - 1
        radar = Radar(
            self._radar_folder, start, _PAST_ACQUISITION_SECONDS, self._past_sky, faults=faults
        )
        for _ in range(HISTORY_HOURS * an_hour):
            radar.acquire()

    def _await_history(self) -> None:
        """Wait until the daemon has read the week, so that live meteors do not queue behind it."""
        while (
            not self._daemon.snapshot.ingest.has_read_all and not wait([self._running], 0.02).done
        ):
            if self._daemon.snapshot.journal_fault:
                return

    def _config(self, folder: Path) -> settings.Config:
        return settings.Config(
            site=settings.Site(name=self._name, latitude_deg=-68.58, longitude_deg=77.97),
            watch=settings.Watch(
                directory=str(self._radar_folder), backfill_hours=HISTORY_HOURS + 1
            ),
            journal=settings.Journal(directory=str(folder / "state")),
            zmq=settings.Zmq(publish="tcp://127.0.0.1:*", replay="tcp://127.0.0.1:*"),
            http=settings.Http(listen="127.0.0.1:0"),
            alerts=settings.Alerts(disk_low=settings.DiskLow(enabled=False)),
        )
