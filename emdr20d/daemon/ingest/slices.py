"""What reading the radar's folder gives."""

from typing import Literal

from msgspec import Struct, field

from emdr20d.met.layout import Shape
from emdr20d.met.records import Problem, Record


class FileOffset(Struct, frozen=True, gc=False):
    """How far a file has been read. It only saves work: without it, nothing is published twice."""

    shape: Shape | None = None
    start: int = 0  # where the last record read begins,
    end: int = 0  # where it ends,
    checksum: int = 0  # and the CRC-32 of its bytes
    inode: int = 0
    # What lies before `end` may hold records that have not been read.
    has_holes: bool = field(default=False, name="doubted")
    settled_as: int | None = None  # the signature of a file in which nothing is left to do


class FileCounts(Struct):
    named: int = 0  # as the patterns ask
    too_old: int = 0  # of those
    other_names: int = 0
    other_example: str | None = None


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
    modified: float = 0.0  # the file's time
    faults: dict[int, str] = {}  # what stands where a record should, by offset
    fault: Problem | None = None  # the last thing that could not be read, even if it may yet be
    gone: bool = False
    opened_again: bool = False  # after it could not be
    newest: bool = False  # nothing else waits to be read
    watched: bool = False  # nor did anything before: the daemon saw this being written
