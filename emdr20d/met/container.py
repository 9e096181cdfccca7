"""Records in the ADF container.

The rule: a record is yielded only once the header after it has been seen, or the input has ended. A
torn record (one that was cut short) looks whole as soon as the radar has appended enough bytes
after it. The only sign of the tear is then a header that begins inside the record, perhaps in its
very last byte.
"""

import re
import sys
from bisect import bisect_right

import numpy as np

from emdr20d.met import bodies, layout
from emdr20d.met.bodies import ZERO_RUN, UnsoundError
from emdr20d.met.layout import (
    DATA_MAGICS,
    FAMILY,
    HEADER_SIZE,
    MAX_BODY_SIZE,
    PARAMETER_MAGICS,
    WORD,
    ByteOrder,
    RowLayout,
)
from emdr20d.met.records import (
    DataRecord,
    Item,
    OtherRecord,
    ParameterRecord,
    Problem,
    describe_magic,
)
from emdr20d.met.walk import CUT_SHORT, PARAMETER_MAGIC, Walk, stray

NOWHERE = sys.maxsize
# Data up to this size, such as one live acquisition, is searched faster without NumPy, because each
# call of NumPy has a high fixed cost.
_SHORT_SIZE = 4096
_FAMILY = re.compile(re.escape(bytes([FAMILY])))


def true_headers(data: bytes, base: int, order: ByteOrder) -> list[int]:
    """Give every position in `data`, aligned or not, at which a true record header begins.

    A header is true if the offset that it states for its body is where that body really lies, and
    its length is within the limit. `base` is the offset of `data` in the file.
    """
    starts = len(data) - HEADER_SIZE + 1
    if starts <= 0:
        return []
    family_at = 0 if order == ">" else WORD - 1
    if len(data) <= _SHORT_SIZE:
        places = (
            each.start() - family_at
            for each in _FAMILY.finditer(data, family_at, starts + family_at)
        )
        return [place for place in places if _names_its_place(data, place, base, order)]
    family_bytes = np.frombuffer(data, np.uint8, starts, family_at)
    words = np.ndarray(len(data) - WORD + 1, order + "u4", data, strides=(1,))
    found = (family_bytes == FAMILY).nonzero()[0]
    found = found[words[3 * WORD :][found] - found == base + HEADER_SIZE]
    headers: list[int] = found[words[WORD:][found] <= MAX_BODY_SIZE].tolist()
    return headers


def _names_its_place(data: bytes, position: int, base: int, order: ByteOrder) -> bool:
    _, length, _, body_offset = layout.HEADER[order].unpack_from(data, position)
    return bool(body_offset == base + position + HEADER_SIZE and 0 <= length <= MAX_BODY_SIZE)


class ContainerWalk(Walk):
    """A walk through the records of an ADF container.

    If no byte order is given, the walk begins lost, and takes the byte order of the first true
    header that it finds.
    """

    def __init__(self, order: ByteOrder | None) -> None:
        super().__init__(order)
        # This parameter record has announced meteors whose data record is yet to come.
        self._awaiting: ParameterRecord | None = None
        self._after_unknown = False  # the last record held parameters of an unknown revision

    def advance(self, data: bytes, base: int, final: bool, out: list[Item]) -> tuple[int, int]:
        if self.order is None:
            if self._lost is None:
                self._lose(data, 0, base, stray(data, 0))
            firsts = [(h[0], o) for o in layout.BYTE_ORDERS if (h := true_headers(data, base, o))]
            self.order = min(firsts)[1] if firsts else None
        order = self.order or ">"
        headers = [*true_headers(data, base, order), NOWHERE]

        position = need = 0
        while not need:
            if self._lost is None:
                position, need = self._follow(data, position, base, final, headers, order, out)
                continue
            found = headers[bisect_right(headers, self._lost.offset - base)]
            if found == NOWHERE:
                position, need = max(position, len(data) - HEADER_SIZE + 1), len(data) + 1
            else:
                self._close(base + found, out)
                position = found
        if final:
            if self._awaiting is not None and position == len(data):
                out.append(Problem("incomplete", base + position, 0, _no_data(self._awaiting)))
            self._end(data, position, base, out)
        return position, need

    def _follow(
        self,
        data: bytes,
        position: int,
        base: int,
        final: bool,
        headers: list[int],
        order: ByteOrder,
        out: list[Item],
    ) -> tuple[int, int]:
        """Step from record to record, until more bytes are needed or the walk is lost.

        Give the position that was reached, and the length that `data` must grow to. That length is
        0 if the walk is lost.
        """
        unpack = layout.HEADER[order].unpack_from
        last_start = len(data) - HEADER_SIZE
        index = bisect_right(headers, position)
        try:
            while position <= last_start:
                magic, length, time, _ = unpack(data, position)
                if not length or (magic not in PARAMETER_MAGICS and magic not in DATA_MAGICS):
                    length = _other_length(data, position, base, order)
                if not 0 <= length <= MAX_BODY_SIZE:
                    raise UnsoundError(
                        f"a record header that claims {length} bytes (the limit is {MAX_BODY_SIZE})"
                    )
                end = position + HEADER_SIZE + length
                # Nearly always, a true header begins where this record ends, which shows that the
                # record is whole.
                if headers[index] == end:
                    index += 1
                elif headers[index] < end:
                    raise UnsoundError(CUT_SHORT)
                elif end > len(data) or (end > last_start and not final):
                    return position, end + HEADER_SIZE
                elif _contains_later_magic(data, position, end, order):
                    raise UnsoundError(CUT_SHORT)
                body = data[position + HEADER_SIZE : end]
                self._take(magic, time, body, base + position, base + end, order, out)
                position = end
        except UnsoundError as error:
            self._lose(data, position, base, str(error))
            self._awaiting, self._after_unknown = None, False
            return position, 0
        return position, position + HEADER_SIZE

    def _take(
        self,
        magic: int,
        time: int,
        body: bytes,
        offset: int,
        end: int,
        order: ByteOrder,
        out: list[Item],
    ) -> None:
        acquisition = self._awaiting
        if acquisition is not None and magic >> 16 == layout.DATA_TYPE:
            out.append(_data_record(acquisition, magic, time, body, offset, order))
            self._awaiting = None
            return

        # A share may show only the first byte of the awaited data record, and zeros for the rest.
        # That looks just like the header of an empty file.
        if acquisition is not None and magic == layout.FILE_TYPE << 16 and not time:
            raise UnsoundError(CUT_SHORT)

        record: ParameterRecord | OtherRecord
        if not body and magic >> 16 in (layout.PARAMETER_TYPE, layout.DATA_TYPE):
            record = OtherRecord(offset, end, time, magic, "an empty MET record")
            self._awaiting, self._after_unknown = None, False
        elif magic in PARAMETER_MAGICS:
            parameters = bodies.parse_parameters(body, PARAMETER_MAGICS[magic], order)
            record = ParameterRecord(offset, end, time, parameters)
            self._awaiting = record if parameters.meteor_count else None
            self._after_unknown = False
        elif magic in DATA_MAGICS and not self._after_unknown:
            raise UnsoundError("a data record that no parameter record announces")
        else:
            record = OtherRecord(offset, end, time, magic, describe_magic(magic))
            self._awaiting = None
            self._after_unknown = magic >> 16 == layout.PARAMETER_TYPE
        if acquisition is not None:
            out.append(Problem("damaged", offset, 0, _no_data(acquisition)))
        # A file header is not passed on, since it is out of date whenever the file is growing.
        if magic >> 16 != layout.FILE_TYPE:
            out.append(record)


def _data_record(
    acquisition: ParameterRecord, magic: int, time: int, body: bytes, offset: int, order: ByteOrder
) -> DataRecord | OtherRecord:
    count, end = acquisition.parameters.meteor_count, offset + HEADER_SIZE + len(body)
    rows = bodies.fit_rows(acquisition.parameters, len(body), magic & 0xFFFF, order)
    if rows is not None:
        if ZERO_RUN in body:
            bodies.check_rows(body, count)
        return DataRecord(offset, end, acquisition, rows, body)
    what = f"{describe_magic(magic)} with rows of {len(body) // count} bytes"
    if (common := bodies.common_words(body, count, order)) is None:
        return OtherRecord(offset, end, time, magic, f"{what}, which cannot be read as echoes")
    rows = RowLayout(layout.COMMON_REVISION, 0, order)
    return DataRecord(offset, end, acquisition, rows, common, odd_rows=what)


def _other_length(data: bytes, position: int, base: int, order: ByteOrder) -> int:
    """Give the body length of a record that will not be decoded.

    Raise UnsoundError if the bytes are not a record at all.
    """
    magic, length, _, body_offset = layout.HEADER[order].unpack_from(data, position)
    if magic >> 16 == layout.FILE_TYPE:
        return 0
    if magic >> 24 != FAMILY or not (length or body_offset == base + position + HEADER_SIZE):
        raise UnsoundError(stray(data, position))
    return int(length)


def _contains_later_magic(data: bytes, start: int, end: int, order: ByteOrder) -> bool:
    """Say whether a record that no true header follows has a later record's magic inside it.

    This test finds a torn record when the parameter record after it is torn too, or has a header
    that does not state its real offset.
    """
    if len(data) - end < HEADER_SIZE:
        start = max(start, end - HEADER_SIZE)
    elif layout.HEADER[order].unpack_from(data, end)[0] in PARAMETER_MAGICS.keys() | DATA_MAGICS:
        return False
    return PARAMETER_MAGIC[order].search(data, start + 1, end + WORD - 1) is not None


def _no_data(acquisition: ParameterRecord) -> str:
    return f"the data record of {acquisition.parameters.meteor_count} meteors is missing"
