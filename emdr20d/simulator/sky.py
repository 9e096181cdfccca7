"""The echoes that an all-sky radar would see. No I/O; time and chance are arguments.

The distributions have roughly the right shapes, for testing software. This is not a model of the
atmosphere.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emdr20d.events import geometry
from emdr20d.events.geometry import Floats
from emdr20d.met import layout

FREQUENCY_HZ = 33.2e6
CHANNELS = (1, 2, 3, 4, 5)
# The five antennas form the usual cross. Each baseline is the position of an arm's end relative to
# the centre, in wavelengths east and north.
ANTENNA_PAIRS = ((1, 5), (2, 5), (3, 5), (4, 5))
_BASELINES = np.array([(2.5, 0.0), (-2.0, 0.0), (0.0, 2.5), (0.0, -2.0)])

_WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
_LOW_SNR_DB = 3.0
_AMBIGUOUS_SHARE = 0.08


class Shower(NamedTuple):
    peak_time: float
    hours: float = 6.0  # one standard deviation
    strength: float = 2.0  # at the peak, in multiples of the sporadic rate


class Sky(NamedTuple):
    meteors_a_day: float = 20_000
    shower: Shower | None = None

    def rate(self, time: float) -> float:
        """Give the rate at `time`, in meteors a second.

        The rate peaks at dawn (here 06:00 UTC), when the site faces the way the Earth is going.
        """
        daily = 1 + 0.55 * math.cos(2 * math.pi * (time / 3600 - 6) / 24)
        if self.shower is not None:
            from_peak = (time - self.shower.peak_time) / 3600 / self.shower.hours
            daily *= 1 + self.shower.strength * math.exp(-(from_peak**2) / 2)
        return daily * self.meteors_a_day / 86_400


def echoes(
    chance: np.random.Generator, time: float, seconds: float, count: int
) -> NDArray[np.void]:
    """Make `count` rows of the fullest revision, for an acquisition that begins at `time`."""
    rows = np.zeros(count, layout.row_dtype(layout.FULLEST_REVISION, len(ANTENNA_PAIRS)))
    height_km = chance.normal(90, 5.5, count)
    zenith_deg = 78 * chance.beta(5, 2.8, count)
    azimuth_deg = chance.uniform(0, 360, count)
    snr_db = 1.5 + chance.gamma(2.5, 4.5, count)
    doubt = 0.02 + 0.6 * 10 ** (-snr_db / 20)  # the relative error of what is fitted to an echo
    range_km = geometry.range_km(height_km, zenith_deg)
    level = np.sin(np.radians(zenith_deg))
    east, north = level * np.sin(np.radians(azimuth_deg)), level * np.cos(np.radians(azimuth_deg))

    # A trail spreads faster in thinner air, so its echo fades sooner.
    diffusion = 10 ** (0.06 * height_km - 4.74 + chance.normal(0, 0.12, count))
    decay_time_s = _WAVELENGTH_M**2 * math.log(2) / (16 * math.pi**2 * diffusion)
    eastward, northward = wind_m_s(time, height_km)
    speed_m_s = np.clip(
        32_000 + 1200 * (height_km - 90) + chance.normal(0, 7000, count), 11e3, 72e3
    )
    phases_deg = 360 * np.column_stack([east, north]) @ _BASELINES.T
    phases_deg += chance.normal(0, 20, phases_deg.shape) * doubt[:, None]
    ambiguous = chance.random(count) < _AMBIGUOUS_SHARE

    rows["start_s"] = chance.uniform(0, seconds, count).round(3)
    rows["range_km"] = range_km.round(1)
    rows["error_code"] = np.where(snr_db < _LOW_SNR_DB, 1, 2 * ambiguous)
    rows["snr_db"] = snr_db
    rows["power"] = 60 * 10 ** (snr_db / 20)
    rows["azimuth_deg"] = azimuth_deg
    rows["zenith_deg"] = zenith_deg
    rows["decay_time_s"] = decay_time_s
    rows["decay_time_error_s"] = decay_time_s * doubt
    rows["diffusion_m2_s"] = diffusion
    rows["diffusion_error_m2_s"] = diffusion * doubt
    rows["radial_velocity_m_s"] = eastward * east + northward * north + chance.normal(0, 10 * doubt)
    rows["radial_velocity_error_m_s"] = 10 * doubt
    rows["speed_m_s"] = speed_m_s
    rows["speed_error_m_s"] = speed_m_s * doubt / 4
    rows["fitted_range_km"] = range_km + chance.normal(0, 0.2, count)
    rows["agility_range_km"] = range_km + chance.normal(0, 0.1, count)
    rows[layout.PHASES] = phases_deg % 360
    rows["phase_error_deg"] = 20 * doubt
    return rows


def wind_m_s(time: float, height_km: Floats) -> tuple[Floats, Floats]:
    """Give the eastward and northward wind at each height.

    It is a steady eastward wind, plus a twelve-hour tide whose phase descends.
    """
    phase = 2 * np.pi * (time % 43_200 / 43_200 + height_km / 50)
    return 15 + 30 * np.cos(phase), -30 * np.sin(phase)
