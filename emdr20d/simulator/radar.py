"""The simulated radar: one acquisition after another, with whatever faults are due."""

from pathlib import Path

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.errors import Error
from emdr20d.met import encoder, layout
from emdr20d.met.records import Parameters
from emdr20d.simulator import files, sky
from emdr20d.simulator.faults import Fault
from emdr20d.simulator.sky import Sky

# A GPS receiver's date jumps by this much when its week number rolls over.
_GPS_ERA_SECONDS = 1024 * 7 * 86_400
_NYQUIST_M_S = 242.7  # the simulator recognizes its own files by this value
# One acquisition has at most this many meteors, which keeps its record within the decoder's limit.
_MOST_METEORS = 20_000


class Radar(Struct):
    directory: Path
    time: int  # when the next acquisition begins
    acquisition_seconds: int = 10
    sky: Sky = Sky()
    seed: int = 0
    parameter_revision: int = 2
    data_revision: int = 4
    faults: tuple[Fault, ...] = ()
    acquired: int = 0  # the periods that have passed, stalled or not
    written: int = 0  # acquisitions
    _file: Path | None = None

    def acquire(self) -> int:
        """Observe for one period, write the result, and give the number of meteors."""
        faults = {fault.name for fault in self.faults if fault.holds(self.acquired)}
        time = self.time
        self.time += self.acquisition_seconds
        self.acquired += 1
        if "stall" in faults:
            return 0
        # The time is part of the seed, so that the same moment has the same meteors in every run.
        chance = np.random.default_rng([self.seed, time])
        rows = self._observe(chance, time, faults)
        parameters = Parameters(
            revision=self.parameter_revision,
            meteor_count=len(rows),
            frequency_hz=sky.FREQUENCY_HZ + 2e6 * ("new_frequency" in faults),
            beam_azimuth_deg=0,
            beam_zenith_deg=0,
            nyquist_velocity_m_s=_NYQUIST_M_S,
            gps_locked="gps_unlocked" not in faults,
            channels=sky.CHANNELS,
            antenna_pairs=sky.ANTENNA_PAIRS if self.parameter_revision > 1 else None,
        )
        dated = (time - _GPS_ERA_SECONDS * ("clock_jump" in faults)) % 2**32

        def encode(offset: int) -> bytes:
            lead = bytes(512 * ("zeros" in faults)) + chance.bytes(101 * ("rubbish" in faults))
            records = encoder.acquisition(
                offset + len(lead), dated, parameters, rows, self.data_revision
            )
            lost = int(chance.integers(1, 40)) if "torn_record" in faults else 0
            return lead + records[: len(records) - lost]

        files.append(self._own_file(dated), dated, 1 + bool(len(rows)), encode)
        self.written += 1
        return len(rows)

    def _own_file(self, time: int) -> Path:
        """Give the path of the day's file, and refuse a file that a real radar wrote.

        Made-up meteors must never get into a real radar's file.
        """
        if (path := files.path_for(self.directory, time)) != self._file:
            first = files.first_parameters(path)
            if first and np.float32(first.nyquist_velocity_m_s) != np.float32(_NYQUIST_M_S):
                raise Error(f"{path} is a radar's file, not the simulator's; use another folder")
            self._file = path
        return path

    def _observe(
        self, chance: np.random.Generator, time: int, faults: set[str]
    ) -> NDArray[np.void]:
        expected = self.sky.rate(time) * self.acquisition_seconds
        if "dead_transmitter" in faults:
            expected *= 0.02
        count = min(int(chance.poisson(expected)), _MOST_METEORS)
        rows = sky.echoes(chance, time, self.acquisition_seconds, count)
        if "interference" in faults:
            rows["error_code"][chance.random(count) < 0.9] = 1
        if "bad_phases" in faults:
            rows["zenith_deg"] = chance.uniform(0, 80, count)
            rows[layout.PHASES] = chance.uniform(0, 360, rows[layout.PHASES].shape)
        return rows
