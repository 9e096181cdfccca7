"""The decoder: fed bytes, it returns whole records.

The rule: however the input is cut into pieces, the same items come out in the same order. No input
raises an exception, takes more than linear time, or makes it hold more than one record.
"""

from functools import cache

from emdr20d.met import layout
from emdr20d.met.bare import BareWalk
from emdr20d.met.bodies import ZERO_RUN
from emdr20d.met.container import ContainerWalk
from emdr20d.met.layout import WORD, Shape
from emdr20d.met.records import Item, Problem
from emdr20d.met.walk import Walk


class Decoder:
    """Decodes a file from its start, from the end of a record, or from amid rubbish."""

    def __init__(self, shape: Shape | None = None, offset: int = 0) -> None:
        self.offset = offset  # where `pending` begins in the file
        self.pending = bytearray()  # fed, and not yet decided
        self._walk = None if shape is None else _walk_for(shape)
        self._need = WORD

    @property
    def shape(self) -> Shape | None:
        """None for as long as nothing has looked like a radar file."""
        if self._walk is None or self._walk.order is None:
            return None
        return Shape(isinstance(self._walk, BareWalk), self._walk.order)

    def feed(self, data: bytes) -> list[Item]:
        """What is certain now. The last record waits for the bytes after it, or for `finish`."""
        if len(self.pending) + len(data) < self._need:
            self.pending += data
            return []
        return self._advance(data, final=False)

    def finish(self, data: bytes = b"") -> list[Item]:
        """All the rest, given that the input ends with `data`."""
        return self._advance(data, final=True)

    def _advance(self, data: bytes, final: bool) -> list[Item]:
        if self.pending:
            data = bytes(self.pending) + data
        if self._walk is None:
            if len(data) < WORD:
                stump = Problem("incomplete", 0, len(data), "the file ends in its first word")
                return [stump] if data else []
            shape = None if self.offset else detect_shape(data)
            self._walk = ContainerWalk(None) if shape is None else _walk_for(shape)
        items: list[Item] = []
        used, need = self._walk.advance(data, self.offset, final, items)
        self.offset += used
        self.pending = bytearray(data[used:])
        self._need = need - used
        return items


def detect_shape(head: bytes) -> Shape | None:
    """The shape that a file's first four bytes announce."""
    big, little = int.from_bytes(head[:WORD], "big"), int.from_bytes(head[:WORD], "little")
    for order, magic in zip(layout.BYTE_ORDERS, (big, little), strict=True):
        if magic >> 16 == layout.FILE_TYPE:
            return Shape(bare=False, order=order)
        if magic >> 16 in (layout.PARAMETER_TYPE, layout.DATA_TYPE) and magic & 0xFFFF < 0x100:
            return Shape(bare=True, order=order)
    return None


def doubtful_end(data: bytes, shape: Shape | None) -> int:
    """How many bytes at the end of a growing file might not be part of the record they end.

    A long run of zeros may be bytes that a network share has yet to receive, and the first bytes
    of a parameter magic may be a new record behind a torn one. Only time can tell.
    """
    if data.endswith(ZERO_RUN):
        return len(data) - len(data.rstrip(b"\0"))
    starts = _magic_starts(shape.order if shape else ">")
    return next((len(start) for start in starts if data.endswith(start)), 0)


@cache
def _magic_starts(order: layout.ByteOrder) -> list[bytes]:
    magics = [layout.word(magic, order) for magic in layout.PARAMETER_MAGICS]
    return [magic[:size] for size in range(WORD - 1, 0, -1) for magic in magics]


def _walk_for(shape: Shape) -> Walk:
    return BareWalk(shape.order) if shape.bare else ContainerWalk(shape.order)
