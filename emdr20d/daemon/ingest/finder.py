"""Finding the files and folders to look at: from events, timers, rescans, listings and the sweep.

The rule: an event only makes the finding quicker. A rescan looks at what changed last, and the
sweep looks at everything else. What a look means is for `changes.py` to say.
"""

import math
import stat
from collections.abc import Callable, Generator, Iterator

from emdr20d.daemon.ingest.agenda import Agenda
from emdr20d.daemon.ingest.changes import Changes
from emdr20d.daemon.ingest.reading import QueueReader
from emdr20d.daemon.ingest.root import Root
from emdr20d.daemon.ingest.table import Table, is_folder, split
from emdr20d.host.clock import Clock
from emdr20d.met.names import Names

SWEEP_SECONDS = 240.0
_LEAST_SWEEP_STEPS = 50  # in a rescan, so that a small tree is seen whole
_NAMES_A_STEP = 64

Walk = Iterator[None]  # a long piece of work, which yields after each small step


def _advance(walk: Walk) -> bool:
    """Take the walk's next step, and say whether there was one."""
    return any(True for _ in walk)


class Sweep:
    """The sweep walks through the whole tree, again and again, some steps after each rescan."""

    def __init__(self, agenda: Agenda, walk_the_tree: Callable[[], Walk]) -> None:
        self._agenda = agenda
        self._walk_the_tree = walk_the_tree
        self._walk = walk_the_tree()
        self._steps_left = 0  # until the next rescan
        self._hurried_walks = 0  # which take no rest

    @property
    def has_steps_due(self) -> bool:
        return bool(self._agenda.is_surveying or self._hurried_walks or self._steps_left)

    def allow_steps(self, paths: int, rescan_seconds: float) -> None:
        """Allow one rescan's share of the steps that a walk through so many paths takes."""
        share = rescan_seconds / SWEEP_SECONDS
        self._steps_left = max(math.ceil(paths * share), _LEAST_SWEEP_STEPS)

    def hurry(self) -> None:
        """Finish the walk in hand, which may have passed a change, and then make a whole one."""
        self._hurried_walks = 2

    def step(self) -> bool:
        """Take a step if one is due, and say whether that step ended a walk."""
        if not self.has_steps_due:
            return False
        self._steps_left = max(self._steps_left - 1, 0)
        if _advance(self._walk):
            return False
        self._walk, self._steps_left = self._walk_the_tree(), 0
        self._hurried_walks = max(self._hurried_walks - 1, 0)
        self._agenda.is_surveying = False
        return True


class Finder:
    def __init__(
        self,
        table: Table,
        agenda: Agenda,
        root: Root,
        clock: Clock,
        names: Names,
        changes: Changes,
        reader: QueueReader,
    ) -> None:
        self._table, self._agenda, self._root, self._clock = table, agenda, root, clock
        self._names, self._changes, self._reader = names, changes, reader
        self._listing: Walk | None = None  # the listing that is under way
        # The survey finds what was written before the start, so no write there lacks an event.
        self.sweep = Sweep(
            agenda, lambda: self._walk("", deep=True, is_expected=agenda.is_surveying)
        )

    @property
    def is_busy(self) -> bool:
        """Say whether anything waits to be looked at, apart from the routine sweep."""
        agenda = self._agenda
        return bool(agenda.is_surveying or agenda.to_look or self._listing or agenda.to_list)

    def take_event(self, path: str) -> None:
        """Put on the agenda what an event names. The path "" says that anything may be new."""
        agenda, table = self._agenda, self._table
        self._root.note_event(path)
        if not path:
            agenda.rescan_due = -math.inf
            self.sweep.hurry()
        elif split(path)[1] == ".":  # a look will do, and rsync sets a folder's times at each run
            agenda.to_look[path.removesuffix(".")] = True
        elif not is_folder(path) and table.add(*split(path)):
            agenda.to_look[path] = True
            # The last write to the radar's file may have had no event, and should be read first.
            if agenda.current.path:
                agenda.to_look.setdefault(agenda.current.path, False)
        else:
            if path in table:
                agenda.list_again(path, deep=True)
            agenda.list_again(self._nearest_known_folder(path))

    def _nearest_known_folder(self, path: str) -> str:
        folder = split(path)[0]
        while folder not in self._table:
            folder = split(folder)[0]
        return folder

    def plan_rescan(self, rescan_seconds: float) -> None:
        """Put on the agenda the radar's file, the paths that changed last, and their folders."""
        to_look = self._agenda.to_look
        for path in (self._agenda.current.path, *self._table.hot):
            while path in self._table and path not in to_look:
                to_look[path] = False
                path = split(path)[0]
        to_look.setdefault("", False)
        self.sweep.allow_steps(len(self._table), rescan_seconds)

    def look_at_next(self) -> bool:
        """Take a timer that is due, or else a path from the agenda. Say whether there was one."""
        agenda = self._agenda
        due, path = self._table.next_timer()
        if due <= agenda.now and (row := self._table.get(path)):
            row.due = math.inf
            self._reader.enqueue(path, row)
            return True
        if not agenda.to_look:
            return False
        path = next(iter(agenda.to_look))
        had_event = agenda.to_look.pop(path)
        if is_folder(path):
            self._changes.look_at_folder(path)
        elif had_event and path == agenda.current.path and not agenda.is_surveying:
            # A meteor is waiting, and the read takes the file's status anyway.
            if row := self._table.get(path):
                self._reader.enqueue(path, row)
        else:
            self._changes.look_at_file(path, is_expected=had_event)
        if not had_event:  # a slow share must have time for more than rescans
            agenda.rescan_due += self._clock.monotonic() - agenda.now
        return True

    def go_on_listing(self) -> bool:
        """Take a step in listing the folders on the agenda, and say whether there was one."""
        agenda = self._agenda
        if self._listing is None:
            if not agenda.to_list:
                return False
            folder = next(iter(agenda.to_list))
            self._listing = self._walk(folder, deep=agenda.to_list.pop(folder), is_expected=True)
        if not _advance(self._listing):
            self._listing = None
        has_more = self._listing or agenda.to_list
        agenda.listing_steps = max(agenda.listing_steps - 1, 0) if has_more else 0
        return True

    def _walk(self, folder: str, deep: bool, is_expected: bool) -> Walk:
        """List a folder and look at its new names, or with `deep`, at all that is below it."""
        try:
            names = yield from self._list(folder)
        except OSError as error:
            self._reader.note_error(folder, error)
            return
        if deep:
            names = list(self._table.names_in(folder))
        # Names hold dates, so the radar's present file is most likely among the last.
        names.sort(reverse=True)
        for name in names:
            yield
            path = folder + name
            if not is_folder(path):
                self._changes.look_at_file(path, is_expected)
                continue
            self._changes.look_at_folder(path, will_be_listed=True)
            if path in self._table:
                yield from self._walk(path, deep=True, is_expected=is_expected)

    def _list(self, folder: str) -> Generator[None, None, list[str]]:
        """Make the table hold the names that the folder holds, and return the new ones."""
        table, new_names, others, left_out = self._table, [], 0, 0
        links: set[str] = set()
        # Names that events add while the listing is under way are not in this set, and so stay.
        not_found = set(table.names_in(folder))
        for count, (name, kind) in enumerate(self._root.list(folder), 1):
            is_dir = kind == "folder"
            if kind == "link" and self._may_lead_to_a_folder(folder, name):
                links.add(folder + name)
            elif self._names.is_folder(name) if is_dir else self._names.is_file(name):
                name += "/" if is_dir else ""
                if not table.add(folder, name):
                    left_out += 1
                elif name in not_found:
                    not_found.remove(name)
                else:
                    new_names.append(name)
            elif not is_dir and not name.startswith("."):
                others += 1
                table.counts.other_example = folder + name
            if count % _NAMES_A_STEP == 0:
                yield
        if (row := table.get(folder)) is None:  # the folder was removed meanwhile
            return []
        table.set_fault(folder, row, None)
        for path in sorted(table.set_links(folder, links)):
            self._reader.note_link(path)
        table.set_passed_over(folder, others, left_out)
        for name in sorted(not_found):
            table.remove(folder + name)
        return new_names

    def _may_lead_to_a_folder(self, folder: str, name: str) -> bool:
        """Only a link that is named like a radar's file is looked through, since that may hang."""
        if not self._names.is_file(name):
            return self._names.is_folder(name)
        try:
            return stat.S_ISDIR(self._root.stat(folder + name).st_mode)
        except OSError:
            return False  # the look at the file will find the same fault
