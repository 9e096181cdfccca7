"""File events.

The rule: an event only says where to look. All is read rightly, if later, when none ever comes.
"""

import os
import threading
from collections.abc import Callable

from watchdog import events
from watchdog.observers import Observer

from emdr20d.errors import reason
from emdr20d.met.names import Names

# Not opens and closes, which our own reads cause.
_WANTED: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
    events.DirDeletedEvent,
    events.EventsLostEvent,
]


class Watcher(events.FileSystemEventHandler):
    """Collects paths from the root, in which a folder's ends with a slash and the root's is ""."""

    def __init__(self, root: str, names: Names, wake: Callable[[], None]) -> None:
        self._prefix = os.path.join(root, "")
        self._names = names
        self._wake = wake
        self._lock = threading.Lock()
        self._paths: set[str] = set()
        self._observer = Observer()
        self._closed = threading.Event()
        self._starting = True
        self.refusal: str | None = None  # why the system gives no events for this tree
        # Starting and stopping take as long as the tree is large, so they have a thread.
        threading.Thread(target=self._live, args=(root,), name="watcher", daemon=True).start()

    @property
    def alive(self) -> bool:
        """watchdog's threads end in silence, as when the root is deleted."""
        observer = self._observer
        return self._starting or all(each.is_alive() for each in [observer, *observer.emitters])

    def take(self) -> set[str]:
        with self._lock:
            paths, self._paths = self._paths, set()
        return paths

    def close(self) -> None:
        self._closed.set()

    def dispatch(self, event: events.FileSystemEvent) -> None:
        if isinstance(event, events.EventsLostEvent):
            self._hand_over("")
            return
        for absolute in filter(None, (event.src_path, event.dest_path)):
            *folders, name = os.fsdecode(absolute)[len(self._prefix) :].split("/")
            if all(map(self._names.is_folder, folders)):
                if event.is_directory:
                    self._hand_over("/".join([*folders, ""]))
                elif self._names.is_file(name):
                    self._hand_over("/".join([*folders, name]))

    def _hand_over(self, path: str) -> None:
        with self._lock:
            self._paths.add(path)
        self._wake()

    def _live(self, root: str) -> None:
        try:
            self._observer.schedule(self, root, recursive=True, event_filter=_WANTED)
            self._observer.start()
        except OSError as error:
            self.refusal = reason(error)
        self._starting = False
        self._hand_over("")  # for what was written before the watches were in place
        self._closed.wait()
        self._observer.stop()
