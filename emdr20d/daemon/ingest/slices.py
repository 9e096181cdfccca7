"""What one read of a file gives."""

from typing import Literal

from msgspec import Struct, field

from emdr20d.met.layout import Shape
from emdr20d.met.records import Record


class FileOffset(Struct, frozen=True, gc=False):
    """How far a file has been read. It only saves work: without it, nothing is published twice."""

    shape: Shape | None = None
    start: int = 0  # where the last record read begins,
    end: int = 0  # where it ends,
    checksum: int = 0  # and the CRC-32 of its bytes
    inode: int = 0
    complete: bool = False  # the file was read to its end
    # What lies before `end` may hold records that have not been read.
    has_holes: bool = field(default=False, name="doubted")
    settled_as: int | None = None  # the signature of a file in which nothing is left to do


class FileNotice(Struct, frozen=True):
    name: Literal["file_damaged", "file_replaced", "file_unreadable", "record_unsupported"]
    message: str
    details: dict[str, int | str] = {}
    identity: str | None = None  # the same whenever this same fault is met again


class Slice(Struct):
    path: str
    records: list[Record] = []
    notices: list[FileNotice] = []
    offset: FileOffset | None = None  # set if it has changed
    gone: bool = False

    # How sure it is that the radar has just written these records, from least to most.
    appended: bool = False  # they are the few that came since we were last at the file's end
    extends: bool = False  # the file had been read to its end, and had lain still
    fresh: bool = False  # both, and so the last record should bear the present time
