"""Reading one file, as it grows.

The rule: bytes are used only if the last record read is still in its place. In any doubt the file
is read again, and the journal's digests keep anything from repeating. It is opened for each read,
read-only, and never held.
"""

import math
from typing import NamedTuple
from zlib import crc32

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.daemon.ingest.reports import FileNotice, FileOffset, Hole, Slice
from emdr20d.host.files import OpenFile
from emdr20d.met import foreign, layout
from emdr20d.met.bodies import ZERO_RUN
from emdr20d.met.container import true_headers
from emdr20d.met.decoder import Decoder, detect_shape, doubtful_end
from emdr20d.met.layout import HEADER_SIZE, MAX_BODY_SIZE, WORD
from emdr20d.met.records import DataRecord, Item, OtherRecord, ParameterRecord, Problem, Record

CHUNK_SIZE = 96 << 10  # a thousand meteors or so, and ten milliseconds of the loop's time

# If its last bytes could be an unfinished write, a file must first stop changing for so long.
MOMENT = 0.05
STILL = 1.0
SHARE_DELAY = 30.0
ABANDONED = 600.0

_HOLES_KEPT = 64
_FREE_REWRITES = 3

Place = tuple[int, float]  # in the queue: a rank, and the date of the next record


class Row(Struct, gc=False):
    """All that is known of one file, or of one folder."""

    size: int = -1  # what it last looked like
    modified: float = 0.0
    status_changed: float = 0.0
    changed_at: float = 0.0  # when that was first seen, on the monotonic clock
    too_old: bool = False
    offset: FileOffset = FileOffset()
    fault: Problem | None = None  # why its last read gave no records
    place: Place | None = None  # set while it waits to be read
    due: float = math.inf  # when to look again, even if it shows no change
    zeros_from: int | None = None  # set while the zeros at its end are being waited for
    # The new bytes since its holes were last read, which may be spent on them. None if unchanged.
    credit: float | None = None
    rewrites: int = 0  # writes within it, since it last had no holes or a long rest

    def observe(self, size: int, modified: float, status_changed: float, now: float) -> bool:
        """Whether it has changed."""
        if (size, modified, status_changed) == (self.size, self.modified, self.status_changed):
            return False
        # A write within the file may have filled a hole. But the radar rewrites the header just
        # after each append, and on some shares each append is such a write too.
        rest = now - self.changed_at
        within = size <= self.size and rest >= STILL
        self.rewrites = self.rewrites + within if self.offset.holes and rest < ABANDONED else 0
        ends_with_a_hole = self.offset.resume > self.offset.end
        is_free = within and (ends_with_a_hole or self.rewrites <= _FREE_REWRITES)
        self.credit = math.inf if is_free or self.size < 0 else self.credit or 0
        self.size, self.modified, self.status_changed = size, modified, status_changed
        self.changed_at, self.zeros_from = now, None
        return True

    @property
    def holes_due(self) -> float:
        """Holes are read again when that costs no more than the writing did, or it has ended."""
        if self.credit is None or not self.offset.holes:
            return math.inf
        cost = sum(hole.end - hole.record_start for hole in self.offset.holes)
        return self.changed_at + (STILL if cost <= self.credit else ABANDONED)


class Chunk(NamedTuple):
    items: list[Item]
    shape: layout.Shape | None
    base: int  # where `data` begins in the file
    data: bytes  # it covers every record among the items
    at_end: bool

    @property
    def end(self) -> int:
        return self.base + len(self.data)

    @property
    def last_date(self) -> float:
        dates = (item.time for item in reversed(self.items) if isinstance(item, ParameterRecord))
        return next(dates, None) or -math.inf


def next_date(file: OpenFile, offset: FileOffset) -> float | None:
    """The date of the first record that has not been read. None if no more has been written."""
    start = offset.resume or HEADER_SIZE
    if len(header := file.read(HEADER_SIZE, start)) < HEADER_SIZE:
        return None
    shape = offset.shape or detect_shape(file.read(WORD, 0))
    if shape and not shape.bare:
        _, _, date, body_at = layout.HEADER[shape.order].unpack(header)
        if body_at == start + HEADER_SIZE:
            return float(date)
    return file.status.st_mtime


def last_date(file: OpenFile) -> int | None:
    """From the last header near the file's end. The file's own header may be stale."""
    shape, base = detect_shape(file.read(WORD, 0)), max(file.status.st_size - CHUNK_SIZE, 0)
    data = file.read(CHUNK_SIZE, base)
    if shape and (headers := true_headers(data, base, shape.order)):
        return int(layout.HEADER[shape.order].unpack_from(data, headers[-1])[2])
    return None


def is_filling(file: OpenFile, row: Row) -> bool:
    """A writer that uses mmap fills in zeros with no event, and no change of status."""
    return row.zeros_from is not None and any(file.read(2 * len(ZERO_RUN), row.zeros_from))


def read(file: OpenFile, row: Row, found: Slice, now: float) -> Chunk:
    """The next chunk of the file, for `take`. This may move the row's offset back."""
    status, offset = file.status, row.offset
    row.observe(status.st_size, status.st_mtime, status.st_ctime, now)
    if is_filling(file, row):
        row.changed_at = now
    if offset.has_holes and not offset.holes and offset.end:  # an earlier release did not say where
        offset = row.offset = replace(offset, holes=(Hole(0, offset.end),))
    if now >= row.holes_due or row.size < offset.resume:
        offset = _before_filled_holes(file, offset)
    chunk = _decode(file, offset.shape, offset.resume, row.size)
    # This check follows the read, so that it also covers a change made during it.
    if not _is_in_place(file, offset):
        if offset.shape:
            message = "was replaced or cut short, and is read again from its start"
            found.notices.append(FileNotice("file_replaced", message, {"offset": offset.end}))
        offset, chunk = FileOffset(), _decode(file, None, 0, row.size)
    if now >= row.holes_due:
        row.credit = None
    row.offset, found.modified = offset, row.modified
    if chunk.shape is None and row.size >= HEADER_SIZE and (what := _what_else(file, row)):
        return chunk._replace(items=[Problem("not_met", 0, chunk.end, what)])
    return chunk


def take(chunk: Chunk, until: float, row: Row, found: Slice, now: float) -> bool:
    """Sort into `found` what can be believed, and is not dated after `until`. No I/O.

    Returns whether there is more to read at once. If not, the row says when it is next due.
    """
    items, end, more = chunk.items, chunk.end, not chunk.at_end
    doubtful = doubtful_end(chunk.data, chunk.shape) if chunk.at_end else 0
    row.due, row.zeros_from = math.inf, None
    for index, item in enumerate(items):
        if isinstance(item, ParameterRecord) and (item.time or 0) > until:
            items, more = items[:index], True
            break
        wait = _wait_seconds(item, end - doubtful, end) if chunk.at_end else 0.0
        if now < row.changed_at + wait:
            items, row.due = items[:index], row.changed_at + wait
            row.zeros_from = end - doubtful if doubtful >= len(ZERO_RUN) else None
            break
    offset = _sort(items, chunk, row.offset, found)
    row.fault = _last_fault(chunk.items)
    if (gained := offset.resume - row.offset.resume) > 0:
        row.credit = (row.credit or 0) + gained
    row.offset = offset  # whose holes decide when it is due, and so whether it is done
    row.due = min(row.due, row.holes_due)
    row.offset = found.offset = replace(
        offset,
        has_holes=bool(offset.holes),
        look=(row.size, row.modified, row.status_changed),
        done=not more and row.due == math.inf,
    )
    return more


def _decode(file: OpenFile, shape: layout.Shape | None, start: int, stop: int) -> Chunk:
    """From `start`, as far as the first finished record at least, and `stop` at most."""
    decoder, items, base, data, size = Decoder(shape, start), [], start, b"", CHUNK_SIZE
    while True:
        position = base + len(data)
        new = file.read(max(min(size, stop - position), 0), position)
        at_end = position + len(new) >= stop or not new
        data += new
        items += decoder.finish(new) if at_end else decoder.feed(new)
        if at_end or any(map(_is_finished, items)):
            return Chunk(items, decoder.shape, base, data, at_end)
        passed = max(decoder.offset - len(ZERO_RUN) - base, 0)  # damage, which takes no memory
        base, data, size = base + passed, data[passed:], min(2 * size, MAX_BODY_SIZE)


def _is_in_place(file: OpenFile, offset: FileOffset) -> bool:
    return crc32(file.read(offset.end - offset.start, offset.start)) == offset.checksum


def _before_filled_holes(file: OpenFile, offset: FileOffset) -> FileOffset:
    """Go back to the first hole that now holds a record, or that the file no longer reaches."""
    for index, (start, end, record_start, checksum) in enumerate(offset.holes):
        shape, size = offset.shape if start else None, file.status.st_size
        before = FileOffset(shape, record_start, start, checksum, offset.holes[:index])
        # Behind the last record, the hole may end with the first half of an acquisition.
        items = _decode(
            file, shape, start, size if start >= offset.end else end + HEADER_SIZE
        ).items
        # Zeros can make a torn record look whole, and what fills them then begins within that.
        if end > size or any(map(_is_finished, items)) or not _is_in_place(file, before):
            return before if _is_in_place(file, offset) else offset
    return offset


def _sort(items: list[Item], chunk: Chunk, offset: FileOffset, found: Slice) -> FileOffset:
    """Returns the offset behind the last finished record, with the holes that have been passed."""
    last: Record | None = None
    for item in items:
        if isinstance(item, Problem):
            offset, last = _behind(last, chunk, offset), None
            found.notices.append(_notice(item, offset, found.path))
            found.faults[item.offset] = item.message
            if (end := item.offset + item.size) < chunk.end:
                offset = _with_hole(replace(offset, shape=chunk.shape), end)
            elif item.kind == "not_met":
                offset = _behind_rubbish(chunk, offset)
            continue
        if not isinstance(item, OtherRecord):
            found.records.append(item)
        elif not item.is_empty:
            found.notices.append(_unsupported(item, found.path))
            found.faults[item.offset] = item.message
        if _is_finished(item):
            last = item
    return _behind(last, chunk, offset)


def _behind(record: Record | None, chunk: Chunk, offset: FileOffset) -> FileOffset:
    if record is None:
        return offset
    checksum = crc32(chunk.data[record.offset - chunk.base : record.end - chunk.base])
    return replace(
        offset, shape=chunk.shape, start=record.offset, end=record.end, checksum=checksum
    )


def _behind_rubbish(chunk: Chunk, offset: FileOffset) -> FileOffset:
    """A file with no record is one hole, whose last bytes stand for a last record."""
    sure = chunk.data.rstrip(b"\0")[:-HEADER_SIZE]  # a header may have begun in the rest
    last, end = sure[-foreign.HEAD_SIZE :], chunk.base + len(sure)
    if len(last) < HEADER_SIZE:  # too little to know the file by
        return offset
    return FileOffset(None, end - len(last), end, crc32(last), holes=(Hole(0, end),))


def _with_hole(offset: FileOffset, end: int) -> FileOffset:
    """With one from where the next read would begin. Joining two only makes more be read again."""
    holes, new = offset.holes, Hole(offset.end, end, offset.start, offset.checksum)
    if holes and (holes[-1].end == offset.resume or len(holes) == _HOLES_KEPT):
        holes, new = holes[:-1], holes[-1]._replace(end=end)
    return replace(offset, holes=(*holes, new))


def _is_finished(item: Item) -> bool:
    """Whether it is a record behind which decoding can begin afresh."""
    if isinstance(item, ParameterRecord):
        return not item.parameters.meteor_count
    if isinstance(item, OtherRecord):
        return item.is_empty or item.magic >> 16 != layout.PARAMETER_TYPE
    return isinstance(item, DataRecord)


def _wait_seconds(item: Item, sure_end: int, end: int) -> float:
    """The bytes from `sure_end` to `end` could be an unfinished write."""
    if isinstance(item, Problem):
        has_ended = item.offset + item.size + HEADER_SIZE <= sure_end  # which a header shows
        if has_ended or item.kind == "not_met":
            return 0.0
        return ABANDONED if item.kind == "incomplete" else STILL
    doubtful = item.end - sure_end
    if doubtful <= 0:
        return 0.0
    if item.end < end and doubtful >= 2 * WORD:
        return SHARE_DELAY  # zeros that begin well inside a record and run on past its end
    # One sound record in 256 ends with the first byte of a magic, so that wait is short.
    return MOMENT if end - sure_end == 1 else STILL


def _last_fault(items: list[Item]) -> Problem | None:
    """What stands behind the last record that could be read, unless it is only unfinished."""
    for item in reversed(items):
        if isinstance(item, ParameterRecord | DataRecord):
            break
        if isinstance(item, OtherRecord) and not item.is_empty:
            return Problem("unsupported", item.offset, item.end - item.offset, item.message)
        if isinstance(item, Problem) and item.kind != "incomplete":
            return item
    return None


def _what_else(file: OpenFile, row: Row) -> str | None:
    """Of a file with no record. None if it begins with zeros, as a radar's may."""
    if row.offset.end and row.fault and row.fault.kind == "not_met":
        return row.fault.message
    return foreign.describe(head) if any(head := file.read(foreign.HEAD_SIZE, 0)) else None


def _notice(problem: Problem, before: FileOffset, path: str) -> FileNotice:
    details: dict[str, int | str] = {"offset": problem.offset, "size": problem.size}
    if problem.kind == "unsupported":
        return FileNotice("record_unsupported", str(problem), details, problem.message)
    # The record before it identifies a fault, in every copy of the file.
    identity = f"{before.checksum or path} {problem.offset}"
    if before.end and not before.shape:  # it is more of the rubbish that the file begins with
        identity = f"{path} 0"
    return FileNotice("file_damaged", str(problem), details, identity)


def _unsupported(record: OtherRecord, path: str) -> FileNotice:
    details: dict[str, int | str] = {
        "offset": record.offset,
        "size": record.end - record.offset,
        "magic": f"{record.magic:#010x}",
    }
    message = f"holds {record.message} at offset {record.offset}; all of that kind are skipped"
    return FileNotice("record_unsupported", message, details, f"{path} {record.magic}")
