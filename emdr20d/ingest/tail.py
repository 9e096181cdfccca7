"""One file, read a slice at a time.

The rule: bytes are believed only if what was read before them is still in its place. If it is not,
the file is read again from its start, and the journal's digests keep anything from repeating.
The file is opened for each slice, read-only, and never held.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from zlib import crc32

from msgspec.structs import replace

from emdr20d.ingest.patience import MOMENT, STILL, patience
from emdr20d.ingest.slices import Cursor, Remark, Slice
from emdr20d.ingest.tree import signature
from emdr20d.met import foreign, layout
from emdr20d.met.bodies import ZERO_RUN
from emdr20d.met.decoder import Decoder, detect_shape, doubtful_end
from emdr20d.met.records import DataRecord, Item, OtherRecord, Problem, Record

SLICE_SIZE = 96 << 10  # a thousand meteors or so, and ten milliseconds of the loop's time
_OVERLAP = 4 << 10  # more than any parameter record, which the decoder keeps only as values


class Tail:
    def __init__(self, root: str, path: str, cursor: Cursor) -> None:
        self.path = path
        self.cursor = cursor
        self.followed = False  # it has been at its end since this object was made
        self.modified = 0.0
        self.next_time = 0  # roughly, that of the next record to read
        self.unread = 0  # bytes
        self.look_again: float | None = None  # when to, even if the file shows no change
        self._absolute = os.path.join(root, path)
        self._signature: int | None = None
        self._changed_at = 0.0
        self._reached = 0  # the end of the last record seen, which may be past the cursor
        self._grew_at = float("-inf")
        self._extends = False
        self._audited_as: int | None = None  # the signature at the last reading from the start
        self._auditing = False
        # Only between the slices of one reading:
        self._decoder: Decoder | None = None
        self._kept = b""  # the last bytes fed to it

    @property
    def midway(self) -> bool:
        return self._decoder is not None

    def rest(self, status: os.stat_result) -> None:
        """Take note that the file is as it was when all was done."""
        self.followed, self.modified = True, status.st_mtime

    def peek(self) -> None:
        """Learn `next_time` and `unread`. If the file will not tell, `read` will report it."""
        with contextlib.suppress(OSError), self._open() as (file, status):
            self.unread = max(status.st_size - self.cursor.end, 0)
            self.next_time = int(status.st_mtime)
            shape = detect_shape(os.pread(file, layout.WORD, 0))
            offset = self.cursor.end if self._anchored(file) else 0
            header = os.pread(file, layout.HEADER_SIZE, offset or layout.HEADER_SIZE)
            if shape and not shape.bare and len(header) == layout.HEADER_SIZE:
                self.next_time = layout.HEADER[shape.order].unpack(header)[2]

    def read(self, now: float) -> Slice:
        found, before = Slice(self.path), self.cursor
        with self._open() as (file, status):
            self._observe(status, now)
            first = self._decoder is None
            base, window, new = self._fetch(file, status, found)
            at_end = base + len(window) >= status.st_size or not new
            decoder = self._decoder or Decoder(self.cursor.shape, self.cursor.end)
            items = decoder.finish(new) if at_end else decoder.feed(new)
            doubtful = 0
            if at_end or (window.endswith(ZERO_RUN) and _ends_in_zeros(file, status)):
                doubtful = doubtful_end(window, decoder.shape)
            if at_end and decoder.shape is None and status.st_size >= layout.HEADER_SIZE:
                items = [_named(item, os.pread(file, foreign.HEAD_SIZE, 0)) for item in items]

        end = base + len(window)
        wait = self._withhold(items, end - doubtful, end, now) if at_end or doubtful else None
        self._take(items, window, base, decoder, found)
        self._judge(found, whole=first and at_end, now=now)
        if at_end or wait is not None:
            self._finish(wait, now)
        else:
            self._decoder, self.unread = decoder, status.st_size - end
            self._kept = window[max(decoder.offset - _OVERLAP - base, 0) :]
        if (self.cursor.end, self.cursor.doubted) != (before.end, before.doubted) or found.remarks:
            found.cursor = self.cursor
        return found

    @contextlib.contextmanager
    def _open(self) -> Iterator[tuple[int, os.stat_result]]:
        file = os.open(self._absolute, os.O_RDONLY | os.O_NONBLOCK)  # a pipe must not hang us
        try:
            status = os.fstat(file)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(errno.EINVAL, "it is not a regular file")
            yield file, status
        finally:
            os.close(file)

    def _observe(self, status: os.stat_result, now: float) -> None:
        self.modified = status.st_mtime
        if (current := signature(status)) != self._signature:
            self._signature, self._changed_at = current, now
        if status.st_ino != self.cursor.inode:
            # Another file, as after rsync. Its tail is read first, and the rest once it is still.
            self.cursor = replace(self.cursor, inode=status.st_ino, doubted=self.cursor.end > 0)
        if self._audit_is_owed() and not self.midway and now - self._changed_at >= STILL:
            self._auditing = True
            self.cursor = Cursor(inode=status.st_ino)

    def _audit_is_owed(self) -> bool:
        """Damage may be a hole that has since been filled, so a doubted file is read again."""
        return self.cursor.doubted and self._audited_as != self._signature

    def _fetch(self, file: int, status: os.stat_result, found: Slice) -> tuple[int, bytes, bytes]:
        """The next bytes; before them, the offset and bytes of a window that ends with them."""
        decoder, kept = self._decoder, self._kept
        offset = decoder.offset + len(decoder.pending) if decoder else self.cursor.end
        new = os.pread(file, SLICE_SIZE, offset)
        # The checks follow the read, so that they also cover a change made during it.
        if not self._anchored(file):
            message = "was replaced or cut short, and is read again from its start"
            found.remarks.append(Remark("file_replaced", message, {"offset": self.cursor.end}))
            self.cursor = Cursor(inode=status.st_ino)
            self.followed, self._extends, self._reached = False, False, 0
        elif not kept or os.pread(file, len(kept), offset - len(kept)) == kept:
            if not offset:
                self._audited_as = self._signature
            return offset - len(kept), kept + new, new
        self._decoder, self._kept = None, b""
        return self._fetch(file, status, found)

    def _anchored(self, file: int) -> bool:
        cursor = self.cursor
        return crc32(os.pread(file, cursor.end - cursor.start, cursor.start)) == cursor.checksum

    def _withhold(self, items: list[Item], sure_end: int, end: int, now: float) -> float | None:
        """Remove the items that it is too early to believe, and say how still the file must be."""
        for index, item in enumerate(items):
            if (wait := patience(item, sure_end, end)) > now - self._changed_at:
                del items[index:]
                return wait
        return None

    def _take(
        self, items: list[Item], window: bytes, base: int, decoder: Decoder, found: Slice
    ) -> None:
        """Sort the items into `found`, and move the cursor past the last finished record."""

        def past(record: Record | None) -> Cursor:
            if record is None:
                return self.cursor
            checksum = crc32(window[record.offset - base : record.end - base])
            return replace(
                self.cursor,
                shape=decoder.shape,
                start=record.offset,
                end=record.end,
                checksum=checksum,
            )

        last: Record | None = None
        for item in items:
            if isinstance(item, Problem):
                # The record before it identifies a fault, in every copy of the file.
                found.remarks.append(_fault(item, str(past(last).checksum or self.path)))
                if item.kind == "damaged":
                    self.cursor = replace(self.cursor, doubted=True)
                continue
            if isinstance(item, OtherRecord):
                found.remarks.append(_unsupported(item, self.path))
            else:
                found.records.append(item)
            if _is_finished(item):
                last = item
        self.cursor = past(last)
        if last is not None:
            self.next_time = (last.acquisition if isinstance(last, DataRecord) else last).time or 0

    def _judge(self, found: Slice, whole: bool, now: float) -> None:
        if self._auditing or not found.records or found.records[-1].end == self._reached:
            return
        if self.cursor.complete and now - self._grew_at >= STILL:
            self._extends = True
        self._grew_at, self._reached = now, found.records[-1].end
        found.appended = self.followed and whole
        found.extends = self._extends
        found.fresh = found.appended and found.extends

    def _finish(self, wait: float | None, now: float) -> None:
        self._decoder, self._kept, self.unread = None, b"", 0
        if not self.cursor.complete and not self._auditing:
            self._grew_at = now
        self._auditing, self.followed = False, True
        if self._audit_is_owed() and (wait is None or now - self._changed_at < STILL):
            wait = min(wait or STILL, STILL)
        settled_as = self._signature if wait is None else None
        self.cursor = replace(self.cursor, complete=True, settled_as=settled_as)
        self.look_again = None
        if wait is not None:
            # Ever more rarely until then, since zeros can be filled in with no change of status.
            pause = max(now - self._changed_at, MOMENT)
            self.look_again = min(now + pause, self._changed_at + wait + 0.001)


def _is_finished(record: Record) -> bool:
    """Whether decoding can begin afresh behind a record: no data record belongs to it."""
    if isinstance(record, OtherRecord):
        return record.magic >> 16 != layout.PARAMETER_TYPE
    return isinstance(record, DataRecord) or not record.parameters.meteor_count


def _ends_in_zeros(file: int, status: os.stat_result) -> bool:
    return os.pread(file, len(ZERO_RUN), max(status.st_size - len(ZERO_RUN), 0)) == ZERO_RUN


def _named(item: Item, head: bytes) -> Item:
    if isinstance(item, Problem) and any(head):
        return replace(item, kind="not_met", message=foreign.describe(head))
    return item


def _fault(problem: Problem, landmark: str) -> Remark:
    details: dict[str, int | str] = {"offset": problem.offset, "size": problem.size}
    if problem.kind == "unsupported":
        return Remark("record_unsupported", str(problem), details, problem.message)
    return Remark("file_damaged", str(problem), details, f"{landmark} {problem.offset}")


def _unsupported(record: OtherRecord, path: str) -> Remark:
    details: dict[str, int | str] = {
        "offset": record.offset,
        "size": record.end - record.offset,
        "magic": f"{record.magic:#010x}",
    }
    message = f"holds {record.message} at offset {record.offset}; all of that kind are skipped"
    return Remark("record_unsupported", message, details, f"{path} {record.magic}")
