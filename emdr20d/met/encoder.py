"""Records to bytes, in the container as the radar writes it."""

import struct

import numpy as np
from numpy.typing import NDArray

from emdr20d.met import layout
from emdr20d.met.layout import HEADER_SIZE
from emdr20d.met.records import Parameters

_HEADER = layout.HEADER[">"]


def file_header(record_count: int, first_time: int, last_time: int) -> bytes:
    magic = layout.magic_number(layout.FILE_TYPE, 0)
    return _HEADER.pack(magic, record_count, first_time, last_time)


def parameter_body(parameters: Parameters) -> bytes:
    pairs = parameters.antenna_pairs or ()
    counts = {"channel_count": len(parameters.channels), "pair_count": len(pairs)}
    fixed = [
        counts[name] if name in counts else getattr(parameters, name)
        for name, _ in layout.PARAMETER_FIELDS[parameters.revision]
    ]
    words = [*parameters.channels, *(antenna for pair in pairs for antenna in pair)]
    packed = layout.parameter_struct(parameters.revision, ">").pack(*fixed)
    return packed + struct.pack(f">{len(words)}i", *words)


def acquisition(
    offset: int, time: int, parameters: Parameters, rows: NDArray[np.void], data_revision: int
) -> bytes:
    """Encode the records of an acquisition that will lie at `offset` in its file.

    `rows` needs the fields of `data_revision`, and may have more.
    """
    magic = layout.magic_number(layout.PARAMETER_TYPE, parameters.revision)
    records = _record(magic, offset, time, parameter_body(parameters))
    if len(rows):
        pair_count = rows[layout.PHASES].shape[1] if layout.has_phases(data_revision) else 0
        dtype = layout.row_dtype(data_revision, pair_count, ">")
        body = rows[list(dtype.names or ())].astype(dtype).tobytes()
        magic = layout.magic_number(layout.DATA_TYPE, data_revision)
        records += _record(magic, offset + len(records), time, body)
    return records


def _record(magic: int, offset: int, time: int, body: bytes) -> bytes:
    return _HEADER.pack(magic, len(body), time, offset + HEADER_SIZE) + body
