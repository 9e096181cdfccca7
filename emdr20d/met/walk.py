"""What walking a container and walking bare records have in common."""

import re
from abc import ABC, abstractmethod

from emdr20d.met import layout
from emdr20d.met.layout import WORD, ByteOrder
from emdr20d.met.records import Item, Problem

PARAMETER_MAGIC = {
    order: re.compile(b"|".join(re.escape(layout.word(m, order)) for m in layout.PARAMETER_MAGICS))
    for order in layout.BYTE_ORDERS
}

CUT_SHORT = "a record that was cut short"


class Walk(ABC):
    """A way through one shape of file. It is either in step with the records, or lost."""

    def __init__(self, order: ByteOrder | None) -> None:
        self.order = order
        self._lost: Problem | None = None  # its size is known once the next record is found

    @abstractmethod
    def advance(self, data: bytes, base: int, final: bool, out: list[Item]) -> tuple[int, int]:
        """Add to `out` what is certain in `data`, which begins at offset `base` of the file.

        Returns how many bytes are done with, and how long `data` must become for more to be
        certain. If `final`, no more is coming.
        """

    def _lose(self, data: bytes, position: int, base: int, message: str) -> None:
        if not any(data[position : position + WORD]):
            message = "zeros where a record should begin"
        self._lost = Problem("damaged", base + position, 0, message)

    def _close(self, end: int, out: list[Item], *, unwritten: bool = False) -> None:
        """Report the stretch that was lost, now that it is known to reach as far as `end`."""
        if (lost := self._lost) is not None:
            kind = "incomplete" if unwritten and lost.kind == "damaged" else lost.kind
            out.append(Problem(kind, lost.offset, end - lost.offset, lost.message))
            self._lost = None

    def _end(self, data: bytes, position: int, base: int, out: list[Item]) -> None:
        """Account for whatever is left when the input ends."""
        if self._lost is not None:
            # A network share shows zeros for bytes that it has not been sent yet.
            self._close(base + len(data), out, unwritten=not any(data[-WORD:]))
        elif position < len(data):
            size = len(data) - position
            out.append(Problem("incomplete", base + position, size, "the file ends in a record"))


def stray(data: bytes, position: int) -> str:
    return f"bytes that begin no record ({data[position : position + WORD].hex(' ')})"
