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
    """A walk reads the records of one shape of file, one after another.

    It is either in step with the records, or lost: looking for the next record after bytes that it
    could not read.
    """

    def __init__(self, order: ByteOrder | None) -> None:
        self.order = order
        # While the walk is lost, this is the problem to report. The problem's size is known only
        # once the next record is found.
        self._lost: Problem | None = None

    @abstractmethod
    def advance(self, data: bytes, base: int, final: bool, out: list[Item]) -> tuple[int, int]:
        """Add to `out` the items in `data` that no later byte can change.

        `data` begins at offset `base` of the file, and `final` says that no more bytes will come.
        Give the number of bytes that are no longer needed, and the length that `data` must grow to
        before another item can be decided.
        """

    def _lose(self, data: bytes, position: int, base: int, message: str) -> None:
        if not any(data[position : position + WORD]):
            message = "zeros where a record should begin"
        self._lost = Problem("damaged", base + position, 0, message)

    def _close(self, end: int, out: list[Item], *, unwritten: bool = False) -> None:
        """Report the stretch in which the walk was lost, which is known to end at `end`."""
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
            out.append(
                Problem(
                    "incomplete", base + position, size, "the file ends partway through a record"
                )
            )


def stray(data: bytes, position: int) -> str:
    return f"bytes that begin no record ({data[position : position + WORD].hex(' ')})"
