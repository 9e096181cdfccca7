"""Parameter records as a structured array."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.met.records import ParameterRecord, Parameters

_PARAMETERS = [
    ("meteor_count", "i4"),
    ("frequency_hz", "f4"),
    ("beam_azimuth_deg", "i4"),
    ("beam_zenith_deg", "i4"),
    ("nyquist_velocity_m_s", "f4"),
    ("gps_locked", "?"),
    ("revision", "i4"),
]
_NO_ANTENNA = -1


def acquisition_array(
    records: Sequence[ParameterRecord], times: Sequence[float]
) -> NDArray[np.void]:
    # A day has thousands of acquisitions, but only dozens of distinct sets of parameters. So each
    # set is converted once, and then copied to the rows of its acquisitions.
    distinct: dict[Parameters, int] = {}
    which = [distinct.setdefault(record.parameters, len(distinct)) for record in records]
    channel_count = max((len(each.channels) for each in distinct), default=0)
    pair_count = max((len(each.antenna_pairs or ()) for each in distinct), default=0)
    fields: list[Any] = [
        ("time", "M8[ms]"),
        *_PARAMETERS,
        ("channels", "i4", (channel_count,)),
        ("antenna_pairs", "i4", (pair_count, 2)),
        ("offset", "i8"),
    ]
    table = np.zeros(len(distinct), fields)
    for name, _ in _PARAMETERS:
        table[name] = list(map(attrgetter(name), distinct))
    channels, pairs = table["channels"], table["antenna_pairs"]
    channels[:] = pairs[:] = _NO_ANTENNA
    for row, each in enumerate(distinct):
        channels[row, : len(each.channels)] = each.channels
        if each.antenna_pairs:
            pairs[row, : len(each.antenna_pairs)] = each.antenna_pairs

    acquisitions = table.take(np.array(which, np.intp))
    acquisitions["time"] = np.rint(1000 * np.array(times, np.float64)).astype(np.int64)
    acquisitions["offset"] = [record.offset for record in records]
    return acquisitions
