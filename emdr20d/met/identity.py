"""A record is known by its content: the same digest from any file, in any byte order.

Digests are kept in journals and published as ids, so what goes into them can never change. They
leave out the fields that zeros at the end of a file can hide without making a record unsound, so
that a record whose end arrives late is still the same record.
"""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

from msgspec import Struct

from emdr20d.met import encoder
from emdr20d.met.layout import WORD
from emdr20d.met.records import DataRecord, Item, ParameterRecord, Parameters


class Identified(Struct, frozen=True, gc=False):
    """An acquisition with the digests of its records."""

    record: ParameterRecord
    digest: bytes
    data: DataRecord | None  # None if the acquisition has no meteors, or none yet
    data_digest: bytes


def identify(items: Iterable[Item], file_name: str) -> list[Identified]:
    """Give the acquisitions among a decoder's items, each with its digests."""
    return [identified(record, data, file_name) for record, data in paired(items)]


def paired(items: Iterable[Item]) -> Iterable[tuple[ParameterRecord, DataRecord | None]]:
    pairs: dict[int, tuple[ParameterRecord, DataRecord | None]] = {}
    for item in items:
        if isinstance(item, ParameterRecord):
            pairs[item.offset] = item, None
        elif isinstance(item, DataRecord):
            pairs[item.acquisition.offset] = item.acquisition, item
    return pairs.values()


def digest(time: int, content: bytes) -> bytes:
    """Give a digest of twelve bytes.

    The time comes first, so that a day's digests lie together in an index.
    """
    return time.to_bytes(WORD) + blake2b(content, digest_size=8).digest()


def identified(record: ParameterRecord, data: DataRecord | None, file_name: str) -> Identified:
    content = _essence(record.parameters)
    echoes = b"" if data is None else _echoes(data)
    if record.time is None:
        # A bare acquisition has no time, so its meteors must identify it. If it has no meteors, its
        # file name and offset do.
        content += echoes or f"{file_name}:{record.offset}".encode(errors="surrogateescape")
    time = record.time or 0
    own = digest(time, content)
    return Identified(record, own, data, digest(time, own + echoes) if echoes else b"")


@lru_cache(maxsize=512)
def _essence(parameters: Parameters) -> bytes:
    """Give the parameter body without its antenna pairs."""
    body = encoder.parameter_body(parameters)
    return body[: len(body) - 2 * WORD * len(parameters.antenna_pairs or ())]


def _echoes(data: DataRecord) -> bytes:
    """Give every row's start time, then every row's range, as big-endian bytes."""
    stride = len(data.body) // (WORD * data.acquisition.parameters.meteor_count)
    words = memoryview(data.body).cast("I")
    if data.layout.order == ">":
        return words[::stride].tobytes() + words[1::stride].tobytes()
    # Reversing the words and then all the bytes turns each word round in its place.
    return words[::stride][::-1].tobytes()[::-1] + words[1::stride][::-1].tobytes()[::-1]
