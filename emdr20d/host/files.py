"""Every call that the daemon makes into the radar's folder. Any of them may fail, or hang."""

import contextlib
import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from watchdog import events
from watchdog.observers.api import EventQueue, ObservedWatch
from watchdog.observers.inotify import InotifyEmitter

from emdr20d.errors import reason
from emdr20d.host import permissions

Kind = Literal["file", "folder", "link"]

# Opens and closes are left out, since our own reads cause them. A read changes no attributes.
_WANTED: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileAttribEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
    events.DirCreatedEvent,
    events.DirAttribEvent,
    events.DirMovedEvent,
    events.DirDeletedEvent,
    events.EventsLostEvent,
]


class OpenFile(NamedTuple):
    status: os.stat_result
    read: Callable[[int, int], bytes]  # so many bytes, from this offset


class Files:
    def resolve(self, path: str) -> str:
        return os.path.realpath(path)

    def stat(self, path: str) -> os.stat_result:
        return os.stat(path)

    def list(self, path: str) -> Iterator[tuple[str, Kind]]:
        """Yield each name, and what it is. A link is not followed: its disk might hang."""
        with os.scandir(path) as entries:
            for entry in entries:
                if entry.is_symlink():
                    yield entry.name, "link"
                else:
                    yield entry.name, "folder" if entry.is_dir() else "file"

    @contextlib.contextmanager
    def open(self, path: str) -> Iterator[OpenFile]:
        file = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a pipe must not hang us
        try:
            status = os.fstat(file)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(errno.EINVAL, "it is not a regular file")
            yield OpenFile(status, lambda size, offset: os.pread(file, size, offset))
        finally:
            os.close(file)

    def shut_out(self, path: str) -> str | None:
        return permissions.shut_out(path)

    def watch(self, root: str, tell: Callable[[str], None]) -> "Watcher":
        return Watcher(root, tell)


class Watcher:
    """Tells each path, from the root, that has changed.

    A folder's path ends with a slash, and says that its names have changed. With a dot after the
    slash, it says that only the folder's mode, owner or times have. "" says that anything may have
    changed.
    """

    def __init__(self, root: str, tell: Callable[[str], None]) -> None:
        self._prefix = os.path.join(root, "")
        self._tell = tell
        self._emitter: _Emitter | None = None
        self._closed = threading.Event()
        self._starting = True
        self.refusal: str | None = None  # why the system gives no events for this tree
        # Starting and stopping take as long as the tree is large, so they have a thread.
        threading.Thread(target=self._live, args=(root,), name="watcher", daemon=True).start()

    @property
    def alive(self) -> bool:
        """Say whether events still come. watchdog ends in silence if the root is deleted."""
        return self._starting or (self._emitter is not None and self._emitter.is_alive())

    def close(self) -> None:
        self._closed.set()

    def dispatch(self, event: events.FileSystemEvent) -> None:
        if isinstance(event, events.EventsLostEvent):
            self._tell("")
            return
        for absolute in filter(None, (event.src_path, event.dest_path)):
            path = os.fsdecode(absolute)[len(self._prefix) :]
            path = f"{path}/" if event.is_directory and path else path
            self._tell(f"{path}." if isinstance(event, events.DirAttribEvent) else path)

    def _live(self, root: str) -> None:
        try:
            (emitter := _Emitter(root, self.dispatch)).start()
            self._emitter = emitter
        except OSError as error:
            self.refusal = reason(error)
        self._starting = False
        self._tell("")  # for what was written before the watches were in place
        self._closed.wait()
        if self._emitter is not None:
            self._emitter.stop()


class _Emitter(InotifyEmitter):
    """Hands on each event at once. An `Observer` would add a queue and a thread to each meteor."""

    def __init__(self, root: str, dispatch: Callable[[events.FileSystemEvent], None]) -> None:
        super().__init__(EventQueue(), ObservedWatch(root, recursive=True), event_filter=_WANTED)
        self._dispatch = dispatch

    def queue_event(self, event: events.FileSystemEvent) -> None:
        if type(event) in _WANTED:
            self._dispatch(event)
