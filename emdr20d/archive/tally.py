"""Counting the records of files, as the daemon counts its events. No I/O."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.events.fields import DOUBTFUL_BITS
from emdr20d.events.tally import SLOT_SECONDS, Tally
from emdr20d.met.error_codes import code_label
from emdr20d.met.records import ParameterRecord


def add_acquisitions(tally: Tally, records: Iterable[ParameterRecord], file_time: float) -> None:
    """Count acquisitions. A record of a bare file has no date, so it takes `file_time`."""
    for record in records:
        date = file_time if record.time is None else record.time
        tally.add_acquisition(date, record.parameters.gps_locked)


def add_meteors(
    tally: Tally, time_ms: NDArray[np.int64], error_codes: NDArray[Any], flags: NDArray[Any]
) -> None:
    codes = error_codes.astype(np.int64)
    are_good = (codes == 0) & (flags & DOUBTFUL_BITS == 0)
    slots = time_ms // (1000 * SLOT_SECONDS)
    # Each meteor's slot, its error code and whether it is good are packed into one number, so that
    # one call can count all the combinations.
    kinds, counts = np.unique(
        slots << 33 | (codes & 0xFFFF_FFFF) << 1 | are_good, return_counts=True
    )
    for kind, count in zip(kinds.tolist(), counts.tolist(), strict=True):
        slot, code, is_good = kind >> 33, kind >> 1 & 0xFFFF_FFFF, bool(kind & 1)
        tally.add_meteors(slot * SLOT_SECONDS, code_label(code), count, is_good)
