"""This module builds messages. A message has no `seq` until the journal is about to take it."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from emdr20d.config.settings import Site
from emdr20d.events.columns import Columns, derive_runs
from emdr20d.events.decimals import shortest
from emdr20d.events.fields import FLAG_NAMES
from emdr20d.events.messages import Acquisition, Envelope, Meteor, Notice
from emdr20d.events.times import stamp, stamps
from emdr20d.met.identity import Identified


class Builder:
    def __init__(
        self, site: Site, stream: str | None, new_id: Callable[[], str] = lambda: uuid.uuid4().hex
    ) -> None:
        self._site = site
        self._stream = stream
        self._new_id = new_id

    def envelope(self, time: float, event_id: str | None = None) -> Envelope:
        """Give the fields that every message begins with."""
        return 1, self._site.name, self._stream, None, event_id or self._new_id(), stamp(time)

    def notice(self, time: float, name: str, message: str, **details: object) -> Notice:
        return Notice(*self.envelope(time), name, message, details)

    def acquisition(self, found: Identified, file: str, fallback_time: float) -> Acquisition:
        record, parameters = found.record, found.record.parameters
        pairs = parameters.antenna_pairs
        return Acquisition(
            *self.envelope(
                fallback_time if record.time is None else record.time, found.digest.hex()
            ),
            parameters.meteor_count,
            parameters.frequency_hz,
            parameters.beam_azimuth_deg,
            parameters.beam_zenith_deg,
            parameters.nyquist_velocity_m_s,
            parameters.gps_locked,
            list(parameters.channels),
            None if pairs is None else list(map(list, pairs)),
            parameters.revision,
            file,
            record.offset,
        )

    def meteors(self, acquisitions: Iterable[Identified], fallback_time: float) -> list[Meteor]:
        """Build a message for each meteor of the acquisitions, in the order of the file."""
        meteors: list[Meteor] = []
        for found, columns in derive_runs(acquisitions, self._site, fallback_time):
            meteors += self.of_columns(found, columns)
        return meteors

    def of_columns(self, acquisitions: Sequence[Identified], columns: Columns) -> Iterable[Meteor]:
        # Each argument of Meteor is a whole column, so that no Python runs for a single value.
        ids: list[str] = []
        acquisition_ids: list[str] = []
        locked: list[bool] = []
        for found, count in zip(acquisitions, columns.counts, strict=True):
            prefix = found.data_digest.hex()
            ids += [f"{prefix}-{row}" for row in range(count)]
            acquisition_ids += [found.digest.hex()] * count
            locked += [found.record.parameters.gps_locked] * count

        stored = _stored(columns)
        position = columns.position_deg
        values: dict[str, Iterable[Any]] = {
            "schema": repeat(1),
            "site": repeat(self._site.name),
            "stream": repeat(self._stream),
            "id": ids,
            "time": stamps(columns.time_ms),
            **stored,
            "acquisition_id": acquisition_ids,
            "gps_locked": locked,
            "power_db": columns.power_db.tolist(),
            "height_km": columns.height_km.tolist(),
            "flags": [FLAG_NAMES[mask] for mask in columns.flags.tolist()],
        }
        if position is not None:
            values["latitude_deg"], values["longitude_deg"] = (each.tolist() for each in position)
        return map(Meteor, *(values.get(name, repeat(None)) for name in Meteor.__struct_fields__))


def _stored(columns: Columns) -> dict[str, list[Any]]:
    """Give each stored field as a list, with all floats cut to their shortest decimals at once."""
    floats = columns.rows.copy()
    floats["error_code"] = 0  # the one word that is no float
    values = shortest(floats.view(np.float32)).view(_widened(floats.dtype))
    stored = {name: values[name].tolist() for name in floats.dtype.names or ()}
    stored["error_code"] = columns.rows["error_code"].tolist()
    return stored


@cache
def _widened(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64, dtype[name].shape) for name in dtype.names or ()])
