"""What decoded items mean for a file: its records, its notices and its new offset. No I/O."""

from typing import NamedTuple
from zlib import crc32

from msgspec.structs import replace

from emdr20d.daemon.ingest.slices import FileNotice, FileOffset, Slice
from emdr20d.met import layout
from emdr20d.met.records import DataRecord, Item, OtherRecord, Problem, Record


class Chunk(NamedTuple):
    items: list[Item]
    shape: layout.Shape | None
    base: int  # where `data` begins in the file
    data: bytes  # it covers every record among the items
    doubtful: int  # so many bytes at its end could be an unfinished write
    at_start: bool
    at_end: bool

    @property
    def end(self) -> int:
        return self.base + len(self.data)


def take(items: list[Item], chunk: Chunk, offset: FileOffset, found: Slice) -> FileOffset:
    """Sort the items into `found`. Returns the offset behind the last finished record."""
    last: Record | None = None
    for item in items:
        if isinstance(item, Problem):
            # The record before it identifies a fault, in every copy of the file.
            landmark = _behind(last, chunk, offset).checksum or found.path
            found.notices.append(_fault(item, str(landmark)))
            found.faults[item.offset] = item.message
            if item.kind == "damaged":
                offset = replace(offset, has_holes=True)
            continue
        if not isinstance(item, OtherRecord):
            found.records.append(item)
        elif not item.is_empty:
            found.notices.append(_unsupported(item, found.path))
            found.faults[item.offset] = item.message
        if _is_finished(item):
            last = item
    return _behind(last, chunk, offset)


def last_fault(items: list[Item]) -> Problem | None:
    for item in reversed(items):
        if isinstance(item, OtherRecord) and not item.is_empty:
            return Problem("unsupported", item.offset, item.end - item.offset, item.message)
        if isinstance(item, Problem) and item.kind != "incomplete":
            return item
    return None


def _behind(record: Record | None, chunk: Chunk, offset: FileOffset) -> FileOffset:
    if record is None:
        return offset
    checksum = crc32(chunk.data[record.offset - chunk.base : record.end - chunk.base])
    return replace(
        offset, shape=chunk.shape, start=record.offset, end=record.end, checksum=checksum
    )


def _is_finished(record: Record) -> bool:
    """Whether decoding can begin afresh behind a record: no data record belongs to it."""
    if isinstance(record, OtherRecord):
        return record.is_empty or record.magic >> 16 != layout.PARAMETER_TYPE
    return isinstance(record, DataRecord) or not record.parameters.meteor_count


def _fault(problem: Problem, landmark: str) -> FileNotice:
    details: dict[str, int | str] = {"offset": problem.offset, "size": problem.size}
    if problem.kind == "unsupported":
        return FileNotice("record_unsupported", str(problem), details, problem.message)
    return FileNotice("file_damaged", str(problem), details, f"{landmark} {problem.offset}")


def _unsupported(record: OtherRecord, path: str) -> FileNotice:
    details: dict[str, int | str] = {
        "offset": record.offset,
        "size": record.end - record.offset,
        "magic": f"{record.magic:#010x}",
    }
    message = f"holds {record.message} at offset {record.offset}; all of that kind are skipped"
    return FileNotice("record_unsupported", message, details, f"{path} {record.magic}")
