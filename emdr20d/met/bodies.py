"""The bodies of records, which are the same in every shape of file.

A body that cannot be what it claims to be raises UnsoundError here.
"""

import struct
from functools import lru_cache

import numpy as np

from emdr20d.met import layout
from emdr20d.met.layout import WORD, ByteOrder, RowLayout
from emdr20d.met.records import Parameters

# This run of zeros is as long as the shortest row without its first word, the start time.
ZERO_RUN = bytes(layout.row_dtype(1, 0).itemsize - WORD)

_PLAUSIBLE = (
    ("start_s", 0, 86_400),
    ("range_km", 10, 2000),
    ("error_code", 0, 255),
    ("azimuth_deg", 0, 360),
    ("zenith_deg", 0, 90),
)


class UnsoundError(Exception):
    """The bytes cannot be the record that they claim to be. The text says why."""


def parameter_size(fixed_part: bytes, revision: int, order: ByteOrder) -> int:
    """Give the size in bytes of the whole parameter body that begins with `fixed_part`."""
    fields = _fixed_fields(fixed_part, revision, order)
    words = fields["channel_count"] + 2 * fields.get("pair_count", 0)
    return layout.parameter_struct(revision, order).size + WORD * words


# The cache saves work because a radar repeats a few dozen bodies all day.
@lru_cache(maxsize=512)
def parse_parameters(body: bytes, revision: int, order: ByteOrder) -> Parameters:
    size = parameter_size(body, revision, order)
    if len(body) < size or len(body) % WORD:
        raise UnsoundError(f"a parameter record of {len(body)} bytes whose counts need {size}")
    fields = _fixed_fields(body, revision, order)
    fixed_size = layout.parameter_struct(revision, order).size
    words = struct.unpack_from(f"{order}{(size - fixed_size) // WORD}i", body, fixed_size)
    channels, antennas = words[: fields["channel_count"]], words[fields["channel_count"] :]
    if channels[-1] == 0:
        raise UnsoundError("a parameter record with zeros in place of its channels")
    pairs = tuple(zip(antennas[::2], antennas[1::2], strict=True))
    return Parameters(
        revision=revision,
        meteor_count=fields["meteor_count"],
        frequency_hz=_short(fields["frequency_hz"]),
        beam_azimuth_deg=fields["beam_azimuth_deg"],
        beam_zenith_deg=fields["beam_zenith_deg"],
        nyquist_velocity_m_s=_short(fields["nyquist_velocity_m_s"]),
        gps_locked=fields["gps_locked"] == 1,  # any other value is no proof of a lock
        channels=channels,
        antenna_pairs=pairs if "pair_count" in fields else None,
        spare_words=(len(body) - size) // WORD,
    )


@lru_cache(maxsize=512)
def fit_rows(
    parameters: Parameters, size: int, revision: int, order: ByteOrder
) -> RowLayout | None:
    """Give the layout in which `size` bytes hold the meteors that `parameters` announce.

    Give None if the body has a row for each meteor, but the format sheet has no rows of that
    revision or size.
    """
    count = parameters.meteor_count
    row_size, rest = divmod(size, count)
    if rest or row_size % WORD or not row_size:
        raise UnsoundError(f"a data record of {size} bytes, which do not make {count} equal rows")
    if revision not in layout.ROW_FIELDS:
        return None
    if not layout.has_phases(revision):
        pair_count = 0
    elif parameters.antenna_pairs is not None:
        pair_count = len(parameters.antenna_pairs)
    else:
        spare_words = (row_size - layout.row_dtype(revision, 0).itemsize) // WORD
        pair_count = min(max(spare_words, 0), layout.MAX_PAIRS)
    expected = layout.row_dtype(revision, pair_count).itemsize
    if row_size > expected and not row_size % expected:
        raise UnsoundError(f"a data record with {size // expected} rows, for {count} meteors")
    return RowLayout(revision, pair_count, order) if row_size == expected else None


def common_words(body: bytes, count: int, order: ByteOrder) -> bytes | None:
    """Cut rows of an unknown layout down to the words with which every known row begins.

    Give None if the rows are too short to hold those words, or if no more than half of the rows
    then have values that are plausible for an echo.
    """
    dtype = layout.row_dtype(layout.COMMON_REVISION, 0, order)
    if len(body) // count < dtype.itemsize:
        return None
    common = np.frombuffer(body, np.uint8).reshape(count, -1)[:, : dtype.itemsize].tobytes()
    check_rows(common, count)
    rows = np.frombuffer(common, dtype)
    with np.errstate(invalid="ignore"):
        echoes = [(rows[name] >= least) & (rows[name] <= most) for name, least, most in _PLAUSIBLE]
    return common if 2 * np.all(echoes, axis=0).sum() > count else None


def check_rows(body: bytes, count: int) -> None:
    """Refuse a body with a row that is zero from its range onward: that row was never written."""
    if not np.frombuffer(body, np.uint32).reshape(count, -1)[:, 1:].any(axis=1).all():
        raise UnsoundError("a data record with zeros in place of a meteor")


def _fixed_fields(body: bytes, revision: int, order: ByteOrder) -> dict[str, int]:
    fixed = layout.parameter_struct(revision, order)
    if len(body) < fixed.size:
        raise UnsoundError(f"a parameter record of only {len(body)} bytes")
    names = (name for name, _ in layout.PARAMETER_FIELDS[revision])
    fields = dict(zip(names, fixed.unpack_from(body), strict=True))
    for name, noun, least, most in (
        ("meteor_count", "meteors", 0, layout.MAX_METEORS),
        ("channel_count", "channels", 1, layout.MAX_CHANNELS),
        ("pair_count", "antenna pairs", 0, layout.MAX_PAIRS),
    ):
        if not least <= fields.get(name, least) <= most:
            raise UnsoundError(
                f"a parameter record that claims {fields[name]} {noun} "
                f"(the limits are {least} and {most})"
            )
    return fields


def _short(value: float) -> float:
    """Give the shortest decimal that is the same 32-bit float: 207.1 for 207.10000610351562."""
    return float(str(np.float32(value)))
