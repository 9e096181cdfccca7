"""What the decoder yields. `offset` and `end` are positions in the file, headers included."""

from typing import Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.met.layout import DATA_TYPE, HEADER_SIZE, PARAMETER_TYPE, RowLayout, row_dtype


class Parameters(Struct, frozen=True, gc=False, cache_hash=True):
    """The body of a parameter record."""

    revision: int
    meteor_count: int
    frequency_hz: float
    beam_azimuth_deg: int
    beam_zenith_deg: int
    nyquist_velocity_m_s: float
    gps_locked: bool
    channels: tuple[int, ...]
    antenna_pairs: tuple[tuple[int, int], ...] | None  # None in revision 1
    spare_words: int = 0  # the words that follow those that the format sheet describes


class ParameterRecord(Struct, frozen=True, gc=False):
    """The start of an acquisition."""

    offset: int
    end: int
    time: int | None  # Unix time; a bare file has none
    parameters: Parameters


class DataRecord(Struct, frozen=True, gc=False):
    """The meteors of one acquisition, a row each."""

    offset: int
    end: int
    acquisition: ParameterRecord
    layout: RowLayout
    body: bytes
    # This describes the rows if they are not as the format sheet says. `body` then has only the
    # words that are common to all layouts.
    odd_rows: str | None = None

    @property
    def guess(self) -> str | None:
        """Say how the acquisition differs from the format sheet, or give None if it does not."""
        spare = self.acquisition.parameters.spare_words
        return self.odd_rows or (f"a parameter record with {spare} spare words" if spare else None)

    @property
    def rows(self) -> NDArray[np.void]:
        return np.frombuffer(self.body, row_dtype(*self.layout))


class OtherRecord(Struct, frozen=True, gc=False):
    """A sound record that cannot be decoded, and was skipped by its length."""

    offset: int
    end: int
    time: int
    magic: int
    message: str  # what kind of record this is, in words

    @property
    def is_met(self) -> bool:
        return self.magic >> 16 in (PARAMETER_TYPE, DATA_TYPE)

    @property
    def is_empty(self) -> bool:
        """Say whether this is a MET record with no body, so that skipping it loses nothing."""
        return self.is_met and self.end - self.offset == HEADER_SIZE


class Problem(Struct, frozen=True, gc=False, omit_defaults=True):
    """A stretch of a file that gave no meteors.

    `kind` is "damaged"; "incomplete" for an end that may not be written yet; "unsupported" for
    records in a layout that is not known; "not_met" for a file that is something else; or
    "unreadable" for a file, folder or link that cannot be opened or read.
    """

    kind: Literal["damaged", "incomplete", "unsupported", "not_met", "unreadable"]
    offset: int
    size: int
    message: str
    file: str | None = None

    def __str__(self) -> str:
        place = f"{self.file}: " if self.file else ""
        if self.kind in ("not_met", "unreadable"):
            return place + self.message
        return f"{place}{self.kind} at offset {self.offset} ({self.size} bytes): {self.message}"


Record = ParameterRecord | DataRecord | OtherRecord
Item = Record | Problem


def describe_magic(magic: int) -> str:
    record_type, revision = divmod(magic, 1 << 16)
    if record_type == PARAMETER_TYPE:
        return f"a MET parameter record of revision {revision}"
    if record_type == DATA_TYPE:
        return f"a MET data record of revision {revision}"
    return f"a record of type {record_type:#06x}, revision {revision}"
