"""Reading one file, as it grows.

The rule: a read resumes after the last whole record, if a checksum shows that the bytes of that
record are unchanged. Otherwise the file is read from its start. The journal's digests keep anything
from being published twice, so reading again is always safe.

Damage that has been passed may be a hole that is filled in later. So a file with damage is also
reread from its start, five minutes after the first change since its last reread. A file that keeps
changing is therefore reread at most once in five minutes, and once more when it has stopped.

If the last bytes of a file could be an unfinished write, they wait until the file stops changing.

A file is opened for each read, read-only, and is never held.
"""

import math
from typing import NamedTuple
from zlib import crc32

from msgspec import Struct
from msgspec.structs import replace

from emdr20d.daemon.ingest.reports import FileNotice, FileOffset, Slice, Status
from emdr20d.host.files import OpenFile
from emdr20d.met import foreign, layout
from emdr20d.met.bodies import ZERO_RUN
from emdr20d.met.container import true_headers
from emdr20d.met.decoder import Decoder, detect_shape, doubtful_end
from emdr20d.met.layout import HEADER_SIZE, MAX_BODY_SIZE, WORD
from emdr20d.met.records import DataRecord, Item, OtherRecord, ParameterRecord, Problem, Record
from emdr20d.text import size as spoken_size

CHUNK_SIZE = 96 << 10  # a thousand meteors or so, and ten milliseconds of the loop's time
REREAD_SECONDS = 300.0
# A file that begins as something else is searched only so far, since the search delays live files.
SEARCH_SIZE = 16 << 20

# For how long a file must stay unchanged, before its doubtful end is believed:
ONE_BYTE_SECONDS = 0.05  # if its last byte could begin a header
STILL_SECONDS = 1.0  # if its last few bytes could, or it ends with zeros or with damage
ZEROS_SECONDS = 30.0  # if zeros begin within a record, and run on past its end
UNFINISHED_SECONDS = 600.0  # if it ends in the middle of a record

# A sound row may end in a word of zeros, so fewer zeros than this within a record are no warning.
_SUSPECT_ZEROS = 2 * WORD
# So many bytes are looked at, to see whether awaited zeros have become data.
_FILLING_PROBE_SIZE = 2 * len(ZERO_RUN)

Place = tuple[int, float]  # in the queue: a rank, and the date of the next record


class Row(Struct, gc=False):
    """All that is known of one file, or of one folder. Its timers are on the monotonic clock."""

    size: int = -1  # these three are its status when it was last looked at
    modified: float = 0.0
    status_changed: float = 0.0
    changed_at: float = 0.0  # when that status was first seen
    is_written: bool = False  # a write has been seen, and no read has been tried since
    too_old: bool = False
    offset: FileOffset = FileOffset()
    fault: Problem | None = None  # what its last read found after the last good record
    place: Place | None = None  # set while it waits to be read
    due: float = math.inf  # when to read it, even if it shows no change
    reread_at: float = math.inf  # set for every file, and used only for a damaged one
    zeros_from: int | None = None  # set while the zeros at its end are being waited for
    needs_listing: bool = False  # of a folder, whose last listing may have missed a change

    @property
    def is_seen(self) -> bool:
        return self.size >= 0

    @property
    def status(self) -> Status:
        return self.size, self.modified, self.status_changed

    def observe(self, size: int, modified: float, status_changed: float, now: float) -> bool:
        """Take note of the file's status, and say whether that has changed."""
        if (size, modified, status_changed) == self.status:
            return False
        if self.is_seen and (size, modified) != (self.size, self.modified):
            self.is_written = True
        self.size, self.modified, self.status_changed = size, modified, status_changed
        self.changed_at, self.zeros_from = now, None
        self.reread_at = min(self.reread_at, now + REREAD_SECONDS)
        return True


class Chunk(NamedTuple):
    """What one read of a file decoded."""

    items: list[Item]
    shape: layout.Shape | None
    base: int  # where `data` begins in the file
    data: bytes  # the bytes of every record among the items
    at_end: bool

    @property
    def end(self) -> int:
        return self.base + len(self.data)

    @property
    def last_date(self) -> float:
        dates = (item.time for item in reversed(self.items) if isinstance(item, ParameterRecord))
        return next(dates, None) or -math.inf


# Looking at a file


def next_date(file: OpenFile, offset: FileOffset) -> float | None:
    """Give the date of the first record that has not been read, or None if there is no more.

    If no record header stands there, the file's own time has to do.
    """
    start = offset.end or HEADER_SIZE
    if len(header := file.read(HEADER_SIZE, start)) < HEADER_SIZE:
        return None
    shape = offset.shape or detect_shape(file.read(WORD, 0))
    if shape and not shape.bare:
        _, _, date, body_at = layout.HEADER[shape.order].unpack(header)
        if body_at == start + HEADER_SIZE:
            return float(date)
    return file.status.st_mtime


def date_near_the_end(file: OpenFile) -> int | None:
    """Give the date of the last record near the file's end. The file's header may be stale."""
    shape, base = detect_shape(file.read(WORD, 0)), max(file.status.st_size - CHUNK_SIZE, 0)
    data = file.read(CHUNK_SIZE, base)
    if shape and (headers := true_headers(data, base, shape.order)):
        return int(layout.HEADER[shape.order].unpack_from(data, headers[-1])[2])
    return None


def is_filling(file: OpenFile, row: Row) -> bool:
    """Say whether awaited zeros have become data. With mmap, a file's status does not show it."""
    return row.zeros_from is not None and any(file.read(_FILLING_PROBE_SIZE, row.zeros_from))


# Reading it


def read(file: OpenFile, row: Row, found: Slice, now: float) -> Chunk:
    """Decode the next chunk of the file, for `take`. This may set the row's offset back to 0."""
    status, offset = file.status, row.offset
    row.observe(status.st_size, status.st_mtime, status.st_ctime, now)
    if is_filling(file, row):
        row.changed_at = now
    found.modified, found.seen_at = row.modified, row.changed_at
    is_reread_due = offset.is_damaged and now >= row.reread_at

    if offset.shape is not None:
        resumed = None if is_reread_due else _decode(file, offset.shape, offset.end, row.size)
        # This check follows the read, so that it also covers a change made during the read.
        if crc32(file.read(offset.end - offset.start, offset.start)) != offset.checksum:
            message = "was replaced or cut short, and is read again from its start"
            found.notices.append(FileNotice("file_replaced", message, {"offset": offset.end}))
        elif resumed is not None:
            return resumed
    elif row.fault and not is_reread_due and _is_still_foreign(file, row.fault):
        # A log with a radar file's name is searched again only when its reread is due.
        return Chunk([row.fault], None, 0, b"", at_end=True)
    return _read_from_the_start(file, row)


def _is_still_foreign(file: OpenFile, last_fault: Problem) -> bool:
    return last_fault.kind == "not_met" and detect_shape(file.read(WORD, 0)) is None


def _read_from_the_start(file: OpenFile, row: Row) -> Chunk:
    if row.offset.is_damaged:
        row.reread_at = math.inf
    row.offset = FileOffset()
    head = file.read(foreign.HEAD_SIZE, 0)
    # A radar's file may begin with zeros that are yet to be filled in.
    is_foreign = row.size >= HEADER_SIZE and detect_shape(head) is None and any(head)
    stop = min(row.size, SEARCH_SIZE) if is_foreign else row.size
    chunk = _decode(file, None, 0, stop)
    if is_foreign and chunk.shape is None:
        what = foreign.describe(head)
        if stop < row.size:
            what += f"; only its first {spoken_size(stop)} were searched for records"
        return chunk._replace(items=[Problem("not_met", 0, row.size, what)])
    if chunk.at_end and stop < row.size:
        # Records reach the end of the search, so the file is decoded again without that limit.
        return _decode(file, None, 0, row.size)
    return chunk


def _decode(file: OpenFile, shape: layout.Shape | None, start: int, stop: int) -> Chunk:
    """Decode from `start`: at least to a place where a read can resume, and at most to `stop`.

    Until the end is reached, the decoder holds back any record that no header follows. So only a
    chunk that is `at_end` can hold an item that must wait.
    """
    decoder, items, base, data, size = Decoder(shape, start), [], start, b"", CHUNK_SIZE
    while True:
        position = base + len(data)
        new = file.read(max(min(size, stop - position), 0), position)
        at_end = position + len(new) >= stop or not new
        data += new
        items += decoder.finish(new) if at_end else decoder.feed(new)
        if at_end or any(map(_can_resume_after, items)):
            return Chunk(items, decoder.shape, base, data, at_end)
        # Damage that has been passed is let go, so that it takes no memory.
        passed = max(decoder.offset - len(ZERO_RUN) - base, 0)
        base, data, size = base + passed, data[passed:], min(2 * size, MAX_BODY_SIZE)


# Believing what was read. No I/O from here on.


def take(chunk: Chunk, until: float, row: Row, found: Slice, now: float) -> bool:
    """Put into `found` what can be believed and is not dated after `until`, and move the row on.

    The result says whether there is more to read at once. If not, `row.due` says when there is.
    """
    items, has_more = chunk.items, not chunk.at_end
    doubtful_bytes = doubtful_end(chunk.data, chunk.shape) if chunk.at_end else 0
    sure_end = chunk.end - doubtful_bytes
    row.due, row.zeros_from = math.inf, None
    for index, item in enumerate(items):
        if isinstance(item, ParameterRecord) and (item.time or 0) > until:
            items, has_more = items[:index], True
            break
        wait = _wait_seconds(item, sure_end, chunk.end) if chunk.at_end else 0.0
        if now < row.changed_at + wait:
            items, row.due = items[:index], row.changed_at + wait
            row.zeros_from = sure_end if doubtful_bytes >= len(ZERO_RUN) else None
            break
    offset = _collect(items, chunk, row.offset, found)
    if offset.is_damaged:
        row.due = min(row.due, row.reread_at)
    row.fault = _last_fault(chunk.items)
    is_done = row.due == math.inf and not has_more
    row.offset = found.offset = replace(offset, look=row.status, done=is_done)
    return has_more


def _collect(items: list[Item], chunk: Chunk, offset: FileOffset, found: Slice) -> FileOffset:
    """Put records and notices into `found`, and give the offset at which a read can resume."""
    last: Record | None = None
    for item in items:
        if isinstance(item, Problem):
            # The notice needs the offset of the record before the problem.
            offset = _offset_after(last, chunk, offset)
            last = None
            found.notices.append(_notice_of_problem(item, offset, found.path))
            found.faults[item.offset] = item.message
            # Damage at the very end is decoded again by the next read, and needs no reread. A file
            # that is no MET file counts as damaged, so that it is searched again.
            if item.offset + item.size < chunk.end or item.kind == "not_met":
                offset = replace(offset, is_damaged=True)
            continue
        if not isinstance(item, OtherRecord):
            found.records.append(item)
        elif not item.is_empty:
            found.notices.append(_notice_of_unsupported(item, found.path))
            found.faults[item.offset] = item.message
        if _can_resume_after(item):
            last = item
    return _offset_after(last, chunk, offset)


def _offset_after(record: Record | None, chunk: Chunk, offset: FileOffset) -> FileOffset:
    if record is None:
        return offset
    checksum = crc32(chunk.data[record.offset - chunk.base : record.end - chunk.base])
    return FileOffset(chunk.shape, record.offset, record.end, checksum, offset.is_damaged)


def _can_resume_after(item: Item) -> bool:
    """Say whether a read can begin after this item. It cannot if a data record is still to come."""
    if isinstance(item, ParameterRecord):
        return not item.parameters.meteor_count
    if isinstance(item, OtherRecord):
        record_type = item.magic >> 16
        return item.is_empty or record_type != layout.PARAMETER_TYPE
    return isinstance(item, DataRecord)


def _wait_seconds(item: Item, sure_end: int, file_end: int) -> float:
    """Say how long the file must be unchanged before this item is believed.

    The bytes from `sure_end` to `file_end` could be an unfinished write.
    """
    if isinstance(item, Problem):
        is_followed_by_a_header = item.offset + item.size + HEADER_SIZE <= sure_end
        if is_followed_by_a_header or item.kind == "not_met":
            return 0.0
        return UNFINISHED_SECONDS if item.kind == "incomplete" else STILL_SECONDS
    doubtful_bytes = item.end - sure_end
    if doubtful_bytes <= 0:
        return 0.0
    zeros_run_past_the_record = item.end < file_end and doubtful_bytes >= _SUSPECT_ZEROS
    if zeros_run_past_the_record:
        return ZEROS_SECONDS
    # One sound record in 256 ends with the first byte of a magic, so that wait is short.
    return ONE_BYTE_SECONDS if file_end - sure_end == 1 else STILL_SECONDS


def _last_fault(items: list[Item]) -> Problem | None:
    """Give what stands after the last record that could be read, unless it is only unfinished."""
    for item in reversed(items):
        if isinstance(item, ParameterRecord | DataRecord):
            break
        if isinstance(item, OtherRecord) and not item.is_empty:
            return Problem("unsupported", item.offset, item.end - item.offset, item.message)
        if isinstance(item, Problem) and item.kind != "incomplete":
            return item
    return None


def _notice_of_problem(problem: Problem, before: FileOffset, path: str) -> FileNotice:
    details: dict[str, int | str] = {"offset": problem.offset, "size": problem.size}
    if problem.kind == "unsupported":
        return FileNotice("record_unsupported", str(problem), details, problem.message)
    # The record before a fault identifies that fault, in every copy of the file.
    identity = f"{before.checksum or path} {problem.offset}"
    return FileNotice("file_damaged", str(problem), details, identity)


def _notice_of_unsupported(record: OtherRecord, path: str) -> FileNotice:
    details: dict[str, int | str] = {
        "offset": record.offset,
        "size": record.end - record.offset,
        "magic": f"{record.magic:#010x}",
    }
    message = f"holds {record.message} at offset {record.offset}; all of that kind are skipped"
    return FileNotice("record_unsupported", message, details, f"{path} {record.magic}")
