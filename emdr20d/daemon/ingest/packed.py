"""Rows and offsets as a few bytes each. No I/O.

A radar may write a file for each acquisition, and nobody may ever delete one. Nearly all of those
files are at rest, and as a `Row` with its offset each would take four times the memory.

The rule: a row is packed only if nothing is planned for its file until the file changes. The row's
moments are not kept, since the next change sets them anew. Packed bytes are never stored on disk.
"""

import math

from msgspec import Struct, msgpack

from emdr20d.daemon.ingest.reports import FileOffset, Status
from emdr20d.daemon.ingest.tail import Row
from emdr20d.met.layout import Shape


class _Packed(Struct, array_like=True, gc=False):
    status: Status | None  # the row's status and the offset's look: the same, if there are both
    is_seen: bool  # the row has that status
    has_look: bool  # the offset has that look
    is_written: bool
    too_old: bool
    shape: Shape | None
    start: int
    end: int
    checksum: int
    is_damaged: bool
    done: bool


_decode = msgpack.Decoder(_Packed).decode


def is_at_rest(row: Row) -> bool:
    """Say whether a file's row can be packed."""
    is_awaited = row.place is not None or row.due < math.inf or row.zeros_from is not None
    is_unchanged_since_read = not row.is_seen or row.offset.look in (None, row.status)
    return is_unchanged_since_read and not is_awaited and row.fault is None


def pack(row: Row) -> bytes:
    offset = row.offset
    fields = _Packed(
        status=row.status if row.is_seen else offset.look,
        is_seen=row.is_seen,
        has_look=offset.look is not None,
        is_written=row.is_written,
        too_old=row.too_old,
        shape=offset.shape,
        start=offset.start,
        end=offset.end,
        checksum=offset.checksum,
        is_damaged=offset.is_damaged,
        done=offset.done,
    )
    return msgpack.encode(fields)


def unpack(data: bytes) -> Row:
    each = _decode(data)
    look = each.status if each.has_look else None
    offset = FileOffset(
        each.shape, each.start, each.end, each.checksum, each.is_damaged, look, each.done
    )
    row = Row(is_written=each.is_written, too_old=each.too_old, offset=offset)
    if each.is_seen and each.status is not None:
        row.size, row.modified, row.status_changed = each.status
    return row


UNSEEN = pack(Row())  # all files that have only been listed share these bytes
