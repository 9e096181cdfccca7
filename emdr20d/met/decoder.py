"""The decoder takes a file's bytes in pieces of any size, and gives whole records.

The rule: however the input is cut into pieces, the same items come out in the same order. No input
raises an exception, takes more than linear time, or makes the decoder hold more than one record (in
a bare file, one acquisition).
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
    """A decoder can begin at the start of a file, at the end of a record, or amid rubbish."""

    def __init__(self, shape: Shape | None = None, offset: int = 0) -> None:
        self.offset = offset  # where `pending` begins in the file
        self.pending = bytearray()  # the bytes that were fed and are not yet decoded
        self._walk = None if shape is None else _walk_for(shape)
        self._need = WORD

    @property
    def shape(self) -> Shape | None:
        """Give the file's shape, or None for as long as nothing has looked like a radar file."""
        if self._walk is None or self._walk.order is None:
            return None
        return Shape(isinstance(self._walk, BareWalk), self._walk.order)

    def feed(self, data: bytes) -> list[Item]:
        """Take more bytes, and give the items that no later byte can change.

        The last record is held back until the bytes after it come, or `finish` is called.
        """
        if len(self.pending) + len(data) < self._need:
            self.pending += data
            return []
        return self._advance(data, final=False)

    def finish(self, data: bytes = b"") -> list[Item]:
        """Take the last bytes of the input, and give all the items that remain."""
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
    """Give the shape that a file's first four bytes announce, or None if they announce none."""
    big, little = int.from_bytes(head[:WORD], "big"), int.from_bytes(head[:WORD], "little")
    for order, magic in zip(layout.BYTE_ORDERS, (big, little), strict=True):
        if magic >> 16 == layout.FILE_TYPE:
            return Shape(bare=False, order=order)
        if magic >> 16 in (layout.PARAMETER_TYPE, layout.DATA_TYPE) and magic & 0xFFFF < 0x100:
            return Shape(bare=True, order=order)
    return None


def doubtful_end(data: bytes, shape: Shape | None) -> int:
    """Count the bytes at the end of a growing file that may not belong to its last record.

    A long run of zeros may stand for bytes that a network share has yet to receive. The first bytes
    of a parameter record's magic number may be a new record that follows a torn one. Only waiting
    can show what such bytes are.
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
