"""The record layouts, as tables to lay beside the format sheet. Every field is one 4-byte word."""

import struct
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

ByteOrder = Literal[">", "<"]
BYTE_ORDERS: tuple[ByteOrder, ...] = (">", "<")

WORD = 4

# A magic number is a record's type in its high half and its revision in its low half.
FILE_TYPE = 0x2000
PARAMETER_TYPE = 0x2050
DATA_TYPE = 0x2051
FAMILY = 0x20  # the first byte of every type in an ATRAD file

# File header:   magic, number of records, time of the first, time of the last.
# Record header: magic, length of the body, Unix time, offset of the body in the file.
HEADER = {order: struct.Struct(order + "IiII") for order in BYTE_ORDERS}
HEADER_SIZE = 16

# These limits are far above real use, where an acquisition holds tens of meteors. They bound what a
# damaged length or count can make a reader wait for or allocate.
MAX_BODY_SIZE = 4 << 20
MAX_METEORS = 32_768
MAX_CHANNELS = 64
MAX_PAIRS = 256

_RADAR = (
    ("meteor_count", "i"),  # the sheet's "Number of Ranges"
    ("frequency_hz", "f"),
    ("beam_azimuth_deg", "i"),
    ("beam_zenith_deg", "i"),
    ("nyquist_velocity_m_s", "f"),
)
_PAIRS = (("pair_count", "i"),)
_RECEIVERS = (
    ("gps_locked", "i"),
    ("channel_count", "i"),
)
# The fixed part of a parameter record. A word for each channel follows, then two for each pair.
PARAMETER_FIELDS = {
    1: _RADAR + _RECEIVERS,
    2: _RADAR + _PAIRS + _RECEIVERS,
}

_ECHO = (
    ("start_s", "f"),
    ("range_km", "f"),
    ("error_code", "i"),
    ("snr_db", "f"),
    ("power", "f"),
    ("azimuth_deg", "f"),
    ("zenith_deg", "f"),
    ("decay_time_s", "f"),
    ("decay_time_error_s", "f"),
    ("diffusion_m2_s", "f"),
    ("diffusion_error_m2_s", "f"),
    ("radial_velocity_m_s", "f"),
    ("radial_velocity_error_m_s", "f"),
)
_SPEEDS = (
    ("speed_m_s", "f"),
    ("speed_error_m_s", "f"),
    ("fitted_range_km", "f"),
    ("agility_range_km", "f"),
)
PHASES = "phase_differences_deg"  # the one field that is an array: a word for each pair
_PHASES = (
    (PHASES, "f"),
    ("phase_error_deg", "f"),
)
ROW_FIELDS = {
    1: _ECHO,
    2: _ECHO + _PHASES,
    3: _ECHO + _SPEEDS,
    4: _ECHO + _SPEEDS + _PHASES,
}
COMMON_REVISION = 1  # every revision's rows begin as this one's do
FULLEST_REVISION = 4


class Shape(NamedTuple):
    """How a file wraps its records: in the ADF container or bare, and in which byte order."""

    bare: bool = False
    order: ByteOrder = ">"

    def __str__(self) -> str:
        endian = "big" if self.order == ">" else "little"
        return f"{'bare records' if self.bare else 'ADF container'}, {endian}-endian"


class RowLayout(NamedTuple):
    """The facts that are needed to read the rows of a data record."""

    revision: int
    pair_count: int
    order: ByteOrder


def magic_number(record_type: int, revision: int) -> int:
    return record_type << 16 | revision


PARAMETER_MAGICS = {magic_number(PARAMETER_TYPE, r): r for r in PARAMETER_FIELDS}
DATA_MAGICS = {magic_number(DATA_TYPE, r): r for r in ROW_FIELDS}


def word(value: int, order: ByteOrder) -> bytes:
    return struct.pack(order + "I", value)


def has_phases(revision: int) -> bool:
    return (PHASES, "f") in ROW_FIELDS[revision]


@cache
def parameter_struct(revision: int, order: ByteOrder) -> struct.Struct:
    return struct.Struct(order + "".join(kind for _, kind in PARAMETER_FIELDS[revision]))


@cache
def row_dtype(revision: int, pair_count: int, order: str = "=") -> np.dtype[np.void]:
    return np.dtype(
        [
            (name, f"{order}{kind}4", (pair_count,) if name == PHASES else ())
            for name, kind in ROW_FIELDS[revision]
        ]
    )
