"""`emdr20d.fit_winds`."""

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive.arrays import Contents
from emdr20d.config import reader
from emdr20d.config.settings import Winds
from emdr20d.errors import Error
from emdr20d.events import winds
from emdr20d.events.messages import DOUBTFUL_FLAGS


def fit_winds(meteors: Contents | NDArray[np.void], **limits: float) -> NDArray[np.void]:
    """The hourly winds of `read`'s result, or of its `meteors`: a row for each bin that has one.

    The keywords are the limits of the configuration's [winds]: lowest_km, highest_km, step_km,
    min_zenith_deg, max_zenith_deg, max_radial_velocity_m_s, min_meteors and min_eigenvalue.
    """
    plain = {name: np.asarray(value).tolist() for name, value in limits.items()}
    settings = reader.from_keywords(Winds, "winds", plain)
    echoes = meteors.meteors if isinstance(meteors, Contents) else meteors
    names = set(echoes.dtype.names or () if isinstance(echoes, np.ndarray) else ())
    if not names >= {"time", "error_code", *winds.ECHO_FIELDS}:
        raise Error("fit_winds takes what emdr20d.read returns, or its meteors")
    good = echoes["error_code"] == 0
    for flag in DOUBTFUL_FLAGS & names:
        good &= ~echoes[flag]
    columns = {name: echoes[name][good] for name in winds.ECHO_FIELDS}
    return winds.fit(columns | {"time": echoes["time"][good].astype("M8[ms]")}, settings)
