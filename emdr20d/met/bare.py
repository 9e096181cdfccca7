"""Bare records, as the format sheet shows them: a magic number, then a body.

A bare record has no header, length or time.

The rule: an acquisition is taken whole or not at all, since only its meteors distinguish it from
the next acquisition. Without lengths, the only sign that a record was cut short is the magic number
of a parameter record in a place where values should be.
"""

import struct

from emdr20d.met import bodies, layout
from emdr20d.met.bodies import UnsoundError
from emdr20d.met.layout import DATA_MAGICS, PARAMETER_MAGICS, WORD, ByteOrder, RowLayout
from emdr20d.met.records import DataRecord, Item, ParameterRecord, Problem, describe_magic
from emdr20d.met.walk import CUT_SHORT, PARAMETER_MAGIC, Walk, stray


class _UnsupportedError(Exception):
    pass


class _TooShortError(Exception):
    def __init__(self, need: int) -> None:
        self.need = need


class BareWalk(Walk):
    order: ByteOrder

    def advance(self, data: bytes, base: int, final: bool, out: list[Item]) -> tuple[int, int]:
        position = need = 0
        while not need:
            if self._lost is not None:
                after = max(self._lost.offset - base + 1, 0)
                found = PARAMETER_MAGIC[self.order].search(data, after)
                if found is None:
                    position, need = max(position, len(data) - WORD), len(data) + 1
                    break
                position = found.start()
                self._close(base + position, out)
            try:
                records = _Acquisition(data, position, base, final, self.order).read()
            except _TooShortError as short:
                need = short.need
            except _UnsupportedError as error:
                self._lost = Problem("unsupported", base + position, 0, str(error))
            except UnsoundError as error:
                self._lose(data, position, base, str(error))
            else:
                out += records
                position = records[-1].end - base
        if final:
            self._end(data, position, base, out)
        return position, need


class _Acquisition:
    """One attempt to read the acquisition at `start`."""

    def __init__(self, data: bytes, start: int, base: int, final: bool, order: ByteOrder) -> None:
        self._data, self._base, self._final, self._order = data, base, final, order
        self._start = self._position = start

    def read(self) -> list[ParameterRecord | DataRecord]:
        revision = self._revision(PARAMETER_MAGICS)
        body = self._take(layout.parameter_struct(revision, self._order).size)
        body += self._take(bodies.parameter_size(body, revision, self._order) - len(body))
        parameters = bodies.parse_parameters(body, revision, self._order)
        record = ParameterRecord(self._base + self._start, self._offset(), None, parameters)
        return [record, self._meteors(record)] if parameters.meteor_count else [record]

    def _meteors(self, acquisition: ParameterRecord) -> DataRecord:
        count, pairs = acquisition.parameters.meteor_count, acquisition.parameters.antenna_pairs
        revision = self._revision(DATA_MAGICS)
        pair_count = 0
        if layout.has_phases(revision):
            if pairs is None:
                raise _UnsupportedError(
                    "phase differences after a revision 1 parameter record, of no known size"
                )
            pair_count = len(pairs)
        row_size = layout.row_dtype(revision, pair_count).itemsize
        if count * row_size > layout.MAX_BODY_SIZE:
            raise UnsoundError(f"a data record of more than {layout.MAX_BODY_SIZE} bytes")

        # The magic number stands either once, or before every row. The word after the first row
        # shows which, since no real start time looks like a magic number.
        magic = layout.word(layout.magic_number(layout.DATA_TYPE, revision), self._order)
        rows = [self._take(row_size)]
        if count > 1 and (lead := self._take(WORD)) != magic:
            rows += [lead, self._take((count - 1) * row_size - WORD)]
        elif count > 1:
            stride = WORD + row_size
            rest = magic + self._take((count - 1) * stride - WORD)
            starts = range(0, len(rest), stride)
            if not all(rest.startswith(magic, start) for start in starts):
                raise UnsoundError("a data record with a meteor that lacks its magic")
            rows += [rest[start + WORD : start + stride] for start in starts]
        body = b"".join(rows)
        bodies.check_rows(body, count)
        rows_layout = RowLayout(revision, pair_count, self._order)
        return DataRecord(acquisition.end, self._offset(), acquisition, rows_layout, body)

    def _revision(self, known: dict[int, int]) -> int:
        (magic,) = struct.unpack(self._order + "I", self._take(WORD))
        if magic in known:
            return known[magic]
        if magic in DATA_MAGICS:
            raise UnsoundError("a data record that no parameter record announces")
        # Real revisions are small numbers. Requiring a small one keeps rubbish from being taken for
        # a record of an unknown revision.
        if magic >> 24 == layout.FAMILY and magic & 0xFFFF < 0x100 and self._next_is_written():
            raise _UnsupportedError(describe_magic(magic))
        raise UnsoundError(stray(self._data, self._position - WORD))

    def _next_is_written(self) -> bool:
        return any(self._take(2 * WORD))

    def _take(self, size: int) -> bytes:
        start, end = self._position, self._position + size
        lookahead = end + WORD - 1
        if PARAMETER_MAGIC[self._order].search(self._data, max(start, self._start + 1), lookahead):
            raise UnsoundError(CUT_SHORT)
        if len(self._data) < (end if self._final else lookahead):
            raise _TooShortError(lookahead)
        self._position = end
        return self._data[start:end]

    def _offset(self) -> int:
        return self._base + self._position
