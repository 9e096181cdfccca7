"""The radar's folder, in memory. It stands in for `emdr20d.host.files.Files`."""

import contextlib
import errno
import itertools
import os
import stat
from typing import NamedTuple

from emdr20d.host.files import OpenFile

ROOT = "/radar"
CALLS = "stat", "list", "open", "read"
OUT_OF_SIGHT = (
    "the folder is gone",
    "the folder hangs",
    "the share is not mounted",
    *(f"each {call} fails" for call in CALLS),
)


class Status(NamedTuple):
    st_mode: int
    st_ino: int
    st_size: int
    st_mtime: float
    st_ctime: float
    st_mtime_ns: int
    st_ctime_ns: int
    st_dev: int = 1


class File:
    """Or a folder, if its path ends with a slash."""

    def __init__(self, inode):
        self.inode = inode
        self.data = bytearray()
        self.names = {}  # of a folder
        self.records = []  # those that are intact in it, each with where it begins and ends
        self.torn = {}  # those that are not, by where each would have ended
        self.shut = 0  # how many moves are keeping it unreadable
        self.readable_since = 0.0  # under this name
        self.status = None
        self.changed_at = 0.0
        self.spare = 0  # the zeros at its end that the radar has allocated, and will write over

    @property
    def is_damaged(self):
        intact = sum(end - start for _, start, end in self.records)
        return len(self.data) - self.spare - intact > 16

    def note_zeros(self, start, end):
        """Zeros fill a torn record if all that it lacks is the later fields of its last row."""
        for record_end, record in self.torn.items():
            if record.echoes and record_end - (record.row_bytes - 4) < start < record_end <= end:
                record.filled = True


class Folder:
    def __init__(self, world):
        self._world = world
        self._inodes = itertools.count(10)
        self.watchers = []
        self.files = {}
        self.bytes_read = self.bytes_written = 0
        self.bytes_allowed = 50_000  # that may be read beyond a multiple of those written
        self._mount_point = Status(stat.S_IFDIR, 2, 0, 0.0, 0.0, 0, 0)

    # What the judge asks of it

    @property
    def in_sight(self):
        """For how many seconds every call to it has worked."""
        return self._world.timeline.since(*OUT_OF_SIGHT)

    def unpublished(self):
        """Each intact record that is not wholly in the journal, in a file that can be opened."""
        for path, file in self.files.items():
            for record, _, _ in () if file.shut else file.records:
                if not record.is_published:
                    yield path, file, record

    def damaged_lately(self):
        """The damaged files that have changed in the last 15 minutes."""
        now = self._world.time
        return [f for f in self.files.values() if now - f.changed_at < 900 and f.is_damaged]

    # What the world does to it

    def create(self, path):
        if path not in self.files:
            self._link(path, File(next(self._inodes)))
        return self.files[path]

    def touch(self, path, modified=None, announce=True):
        """Note a change. A share's times are the radar's; rsync keeps only that of modification."""
        world, file = self._world, self.files[path]
        changed = world.pc.time() if world.station.rsync_seconds else world.radar.clock()
        modified = changed if modified is None else modified
        mode = stat.S_IFDIR if path[-1:] in "/" else stat.S_IFREG
        times = modified, changed, int(modified * 1e9), int(changed * 1e9)
        file.status, file.changed_at = Status(mode, file.inode, len(file.data), *times), world.time
        if announce and path and not world.has("the folder is gone", "the share is not mounted"):
            for watcher in self.watchers:
                watcher.tell(path)

    def append(self, path, data, modified=None):
        file = self.create(path)
        end = len(file.data) - file.spare
        file.data[end : end + len(data)] = data
        self.bytes_written += max(len(data), file.spare)
        file.spare = max(file.spare - len(data), 0)
        self.touch(path, modified)

    def allocate(self, path, size):
        file = self.files[path]
        file.data += bytes(size)
        file.spare += size

    def renumber(self, path):
        self.files[path].inode = next(self._inodes)

    def remove(self, path):
        self.touch(path)
        parent, name = split(path)
        del self.files[parent].names[name]
        self.touch(parent, announce=False)
        return self.files.pop(path)

    def move(self, path, to):
        modified = self.files[path].status.st_mtime
        self._link(to, file := self.remove(path))
        self.bytes_written += len(file.data)
        self.touch(to, modified)

    def radar_files(self):
        return [path for path in self.files if path.endswith(".met")]

    def _link(self, path, file):
        self.files[path], file.readable_since = file, self._world.time
        self.touch(path)
        if path:
            parent, name = split(path)
            self.create(parent).names[name] = None
            self.touch(parent, announce=False)

    # What the daemon asks of it

    def resolve(self, path):
        return path

    def stat(self, path):
        file = self._find("stat", path)
        return self._mount_point if file is None else file.status

    def list(self, path):
        file = self._find("list", path)
        if file and file.shut:
            raise _error(errno.EACCES)
        names = file.names if file else ()
        return iter([(name.rstrip("/"), "folder" if name[-1] == "/" else "file") for name in names])

    @contextlib.contextmanager
    def open(self, path):
        file = self._find("open", path)
        if file.shut:
            raise _error(errno.EACCES)

        def read(size, offset):
            self._call("read")
            data = bytes(file.data[offset : offset + size])
            self.bytes_read += len(data)
            return data

        yield OpenFile(file.status, read)

    def shut_out(self, _path):
        return None

    def watch(self, _root, tell):
        return _Watcher(self._world, self.watchers if self._world.station.file_events else [], tell)

    def _find(self, call, absolute):
        self._call(call)
        faults, path = self._world.faults, absolute[len(ROOT) + 1 :].removesuffix(".")
        is_empty = faults.get("the share is not mounted")
        if faults.get("the folder is gone") or (is_empty and path) or path not in self.files:
            raise _error(errno.ENOENT)
        return None if is_empty else self.files[path]

    def _call(self, call):
        world = self._world
        if world.faults.get("the folder is slow"):
            world.pc.block(0.2)
        while world.faults.get("the folder hangs"):
            world.pc.block(5.0)
        if world.faults.get(f"each {call} fails"):
            raise _error(errno.EIO)


class _Watcher:
    alive, refusal = True, None

    def __init__(self, world, watchers, tell):
        self.tell, self._world, self._watchers = tell, world, watchers
        watchers.append(self)
        tell("")

    def close(self):
        if self in self._watchers:
            self._watchers.remove(self)
            self._world.begin(self._tell_what_was_on_its_way(), 0.1)

    def _tell_what_was_on_its_way(self):
        self.tell(self._world.radar.writing or "")
        yield from ()


def split(path):
    cut = path.rfind("/", 0, -1) + 1
    return path[:cut], path[cut:]


def _error(code):
    return OSError(code, os.strerror(code))
