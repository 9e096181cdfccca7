"""From what a person names (files, folders and globs) to files."""

import glob
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from emdr20d.archive.origin import Origin
from emdr20d.config.document import Document
from emdr20d.config.settings import Site
from emdr20d.errors import Error
from emdr20d.met.names import Names, with_compressed
from emdr20d.text import plural


def find_files(paths: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """Files as they are named, and those in folders that match `patterns`, compressed or not.

    Raises OSError for a path that is not there.
    """
    names = with_compressed(patterns)
    files: list[str] = []
    for path in (each for named in paths for each in _expanded(os.path.expanduser(named))):
        if not stat.S_ISDIR(os.stat(path).st_mode):
            files.append(path)
            continue
        inside = sorted(_walk(path, names))
        matched = [file for file in inside if names.is_file(os.path.basename(file))]
        if not matched:
            count = plural(len(inside), "other file")
            others = f"; it has {count}, such as {inside[0]}" if inside else ""
            raise Error(f"{path} holds no file that matches {' or '.join(patterns)}{others}")
        files += matched
    return files


def origin_of(site: Site, config: Path | None) -> Origin:
    """Files do not say where they are from. Only a configuration can."""
    is_named = config is not None and "name" in Document(config).values.get("site", {})
    return Origin.of_site(site, is_named)


def _expanded(path: str) -> list[str]:
    """Python and some shells leave a glob to us. A name that exists is never taken for one."""
    return [path] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True)) or [path]


def _walk(folder: str, names: Names) -> Iterator[str]:
    with os.scandir(folder) as listing:
        entries = list(listing)
    for entry in entries:
        if not entry.is_dir(follow_symlinks=False):
            yield entry.path
        elif names.is_folder(entry.name):
            yield from _walk(entry.path, names)
