"""What the folder's reader hands to the loop."""

from typing import Literal, NamedTuple

from msgspec import Struct, field

from emdr20d.config.settings import Watch
from emdr20d.host.disks import Space
from emdr20d.met.layout import Shape
from emdr20d.met.records import Problem, Record
from emdr20d.text import plural

# The table of files holds no more than this, so that the daemon stays within the 512 MiB of its
# systemd unit. A radar that writes a file a minute gets there in 23 months.
MOST_FILES = 1_000_000

Status = tuple[int, float, float]  # a file's size, mtime and ctime


class FileOffset(Struct, frozen=True, gc=False):
    """How far a file has been read. It only saves work: without it, nothing is published twice.

    It is stored in the journal, so a new field needs a default, and a field keeps its name.
    """

    shape: Shape | None = None  # None until a whole record has been read
    start: int = 0  # where the last whole record begins
    end: int = 0  # where that record ends
    checksum: int = 0  # the CRC-32 of that record's bytes
    is_damaged: bool = field(default=False, name="doubted")  # damage has been passed over
    look: Status | None = None  # the file's status at that read
    done: bool = False  # nothing was left to do, unless the file changes

    @property
    def is_of_a_read(self) -> bool:
        """Say whether the file has ever been read. The first releases stored no `look`."""
        return self.look is not None or self.end > 0


class FileNotice(Struct, frozen=True):
    name: Literal[
        "file_damaged", "file_replaced", "file_unreadable", "record_unsupported", "too_many_files"
    ]
    message: str
    details: dict[str, int | str] = {}
    identity: str | None = None  # the same whenever this same fault is met again


class Slice(Struct):
    """What one read of one file gave."""

    path: str
    records: list[Record] = []
    notices: list[FileNotice] = []
    faults: dict[int, str] = {}  # what stands where a record should, by offset
    modified: float = 0.0  # the file's time
    seen_at: float = 0.0  # when the file was seen to change, on the monotonic clock
    offset: FileOffset | None = None  # set if it has changed
    gone: bool = False


class BadWrite(NamedTuple):
    """A write to a file that gave no record."""

    path: str
    fault: Problem
    at: float  # on the monotonic clock

    @property
    def is_shut(self) -> bool:
        """Whether the file cannot be opened or read."""
        return self.fault.kind == "unreadable"

    @property
    def is_foreign(self) -> bool:
        """Whether the file is no MET file."""
        return self.fault.kind == "not_met"


class FileCounts(Struct):
    named: int = 0  # files in the table, all of which match the patterns
    too_old: int = 0  # those of them that are older than the backfill
    left_out: int = 0  # files that match the patterns, and for which the table has no room
    unreadable: int = 0  # files that match the patterns
    unreadable_folders: int = 0
    links: int = 0  # links, which are not followed
    link_example: str | None = None
    other_names: int = 0
    other_example: str | None = None

    @property
    def found(self) -> int:
        """Give the number of files that match the patterns."""
        return self.named + self.left_out

    @property
    def room(self) -> int:
        """Give the number of further files that the table could hold."""
        return MOST_FILES - self.named

    def crowding(self, watch: Watch) -> str | None:
        """Give a warning if the folder holds half as many files as the table can, or more."""
        advice = self.crowding_advice()
        return advice and f"{watch.directory} {advice}"

    def crowding_advice(self) -> str | None:
        """Give the words of that warning which follow the folder's name."""
        if not self.left_out and 2 * self.named < MOST_FILES:
            return None
        if self.left_out:
            result = f"so it is not reading {plural(self.left_out, 'file')}"
        else:
            result = "and will read no new file beyond that"
        return (
            f"holds {plural(self.found, 'file')}; the daemon can keep track of {MOST_FILES:,}, "
            f"{result}: move old files out of that folder"
        )

    def hint(self, watch: Watch) -> str | None:
        """Say why the folder gives the daemon nothing new to read, if the counts show why."""
        if self.left_out:
            return self.crowding(watch)
        if self.named > self.too_old:
            return None
        left = []
        if self.too_old:
            limit = f"watch.backfill_hours ({watch.backfill_hours:g})"
            left.append(f"{plural(self.too_old, 'file')} older than {limit}")
        if self.other_names:
            count = plural(self.other_names, "file")
            left.append(f"{count} of another name ({self.other_example})")
        if self.links:
            count = plural(self.links, "link")
            left.append(f"{count}, which the daemon does not follow ({self.link_example})")
        if self.unreadable_folders:
            left.append(f"{plural(self.unreadable_folders, 'folder')} that cannot be read")
        patterns = " or ".join(watch.patterns)
        found = f"passed over {' and '.join(left)}" if left else "it has no files"
        return f"no file to read in {watch.directory} matches {patterns}: {found}"


class FolderState(Struct, frozen=True):
    files: FileCounts = field(default_factory=FileCounts)
    fault: str | None = None  # why the folder itself cannot be read
    bad_writes: list[BadWrite] = []  # the recent ones
    space: Space | None = None  # on the disk that the radar is writing to
    space_folder: str = ""  # from the root, where that was measured
    backlog_files: int = 0
    backlog_bytes: int = 0
    idle: bool = False  # nothing waits to be read
    caught_up: bool = False  # nothing waits, or only old files do
    complete_at: float | None = None  # the radar's records up to then have all been handed over
    archive_ends: float | None = None  # see Backfill


class Report(NamedTuple):
    slices: list[Slice]  # of files that overlap in time, cut at the same date
    state: FolderState  # as it is once these are taken
