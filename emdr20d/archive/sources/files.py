"""Finding the files that a person means by a list of files, folders and globs."""

import glob
import os
import stat
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path, PurePath

from emdr20d.archive.origin import Origin
from emdr20d.config.document import Document
from emdr20d.config.settings import Site
from emdr20d.errors import Error, reason
from emdr20d.met.names import Names, is_housekeeping, with_compressed
from emdr20d.met.records import Problem
from emdr20d.text import plural


def find_files(
    paths: Iterable[str], patterns: Sequence[str], on_problem: Callable[[Problem, bool], None]
) -> list[str]:
    """List the named files, and the files in named folders that match `patterns`.

    A compressed file matches too. `on_problem` is told of each folder or link that cannot be
    opened, and whether meteors may be missing as a result. Raises OSError for a path that does not
    exist, or if none of the named paths can be opened.
    """
    names = with_compressed(patterns)
    files: list[str] = []
    closed: list[OSError] = []  # the errors of named paths that cannot be opened

    def pass_over(path: str, error: OSError) -> None:
        on_problem(unreadable(path, error), not is_housekeeping(PurePath(path).name))

    for named in map(os.path.expanduser, paths):
        for path in _expanded(named):
            try:
                if not stat.S_ISDIR(os.stat(path).st_mode):
                    files.append(path)
                    continue
                os.scandir(path).close()
            except OSError as error:
                if path == named and not isinstance(error, PermissionError):
                    raise
                closed.append(error)
            else:
                files += _matching(path, sorted(_walk(path, names, pass_over)), names, patterns)
    if closed and not files:
        raise closed[0]
    for each in closed:
        pass_over(each.filename, each)
    return files


def unreadable(path: str, error: OSError) -> Problem:
    what = "it is a link, and what it leads to" if os.path.islink(path) else "it"
    return Problem("unreadable", 0, 0, f"{what} cannot be read: {reason(error)}", path)


def origin_of(site: Site, config: Path | None) -> Origin:
    """Describe the radar from the configuration, since files do not say where they are from."""
    is_named = config is not None and "name" in Document(config).values.get("site", {})
    return Origin.of_site(site, is_named)


def _expanded(path: str) -> list[str]:
    """Expand a glob, since a caller in Python, and some shells, pass it on unexpanded.

    A path that exists is never treated as a glob.
    """
    return [path] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True)) or [path]


def _matching(folder: str, inside: list[str], names: Names, patterns: Sequence[str]) -> list[str]:
    if matched := [file for file in inside if names.is_file(os.path.basename(file))]:
        return matched
    count = plural(len(inside), "other file")
    others = f"; it has {count}, such as {inside[0]}" if inside else ""
    raise Error(f"{folder} holds no file that matches {' or '.join(patterns)}{others}")


def _walk(top: str, names: Names, pass_over: Callable[[str, OSError], None]) -> Iterator[str]:
    """Yield every file below a folder. Links are followed, and no folder is listed twice."""
    # The folders above `top` count as already seen. A link to one of them is a loop too, and would
    # bring in the folders beside `top`.
    seen = set(Path(os.path.realpath(top)).parents)
    folders = deque([top])
    while folders:
        folder = folders.popleft()
        if (real := Path(os.path.realpath(folder))) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=attrgetter("name"))
        except OSError as error:
            pass_over(folder, error)
            continue
        for entry in entries:
            try:
                # Unlike `is_dir`, `stat` raises for a link to a disk that is not mounted.
                is_link = entry.is_symlink()
                is_folder = stat.S_ISDIR(entry.stat().st_mode) if is_link else entry.is_dir()
            except OSError as error:
                if names.is_file(entry.name):
                    yield entry.path  # the code that reads the file will report the error
                elif names.is_folder(entry.name):
                    pass_over(entry.path, error)
                continue
            if not is_folder:
                yield entry.path
            elif names.is_folder(entry.name):
                # Links are followed last, so that a folder that is also below `top` is listed under
                # its own name, and not under the link's.
                (folders.append if is_link else folders.appendleft)(entry.path)
