"""An output file that appears whole or not at all.

Until it is whole it has no name, where the system allows that. So not even SIGKILL or a power cut
leaves a part of it behind.
"""

import contextlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from emdr20d.archive.sources.reading import Reading
from emdr20d.errors import Error, reason
from emdr20d.met.decoder import detect_shape
from emdr20d.met.names import has_radar_name
from emdr20d.met.records import Problem

T = TypeVar("T")

_OWN_FILES = "/proc/self/fd"
_ACCESS_LIST = "system.posix_acl_access"


class Output(NamedTuple):
    file: BinaryIO
    folder: str | None = None  # for temporary files, if it is on a disk


def refuse_radar_file(path: str, patterns: Iterable[str]) -> None:
    """`-o radar/*.met`, with the output's name forgotten, must not cost the first file.

    A radar's file is known by its name, since it may be empty or damaged, and also by its
    content, since it may have any name.
    """
    if not os.path.isfile(path):
        return
    try:
        reading = Reading(path)
        items = next(iter(reading))
    except OSError as error:
        raise Error(f"{path} is there, and cannot be checked: {reason(error)}") from None
    holds_records = detect_shape(reading.head) or any(not isinstance(i, Problem) for i in items)
    named = has_radar_name(os.path.realpath(path), {"*.met", *patterns} - {"*", "*.*"})
    if holds_records or named:
        raise Error(f"{path} is a radar's file, and would be lost; give the output another name")


@contextlib.contextmanager
def opened(path: str) -> Iterator[Output]:
    """If no exception comes, what was written takes the place of `path`. "-" is standard output."""
    if path == "-":
        yield Output(sys.stdout.buffer)
        return
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:  # a pipe or a device, which must not be replaced
                yield Output(file)
        else:
            with _replacing(Path(os.path.realpath(path))) as output:
                yield output
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"{path} cannot be written: {reason(error)}") from None


@contextlib.contextmanager
def scratch(folder: str | None, create: Callable[[str], T]) -> Iterator[tuple[T, BinaryIO]]:
    """For a library that writes only to a name: what `create` made of one, and its file to read."""
    path = _hidden_in(Path(folder or tempfile.gettempdir()))
    try:
        made = create(str(path))
        with path.open("rb") as file:
            with contextlib.suppress(PermissionError):  # Windows keeps an open file's name
                path.unlink()
            yield made, file
    finally:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[Output]:
    hidden, nameless = _hidden_in(target.parent), _nameless_in(target.parent)
    try:
        with nameless or hidden.open("xb") as file:
            yield Output(file, str(target.parent))
            file.flush()
            os.fsync(file.fileno())
            if nameless:  # with a dir_fd, which an absolute path ignores, Python follows the link
                os.link(f"{_OWN_FILES}/{file.fileno()}", hidden, src_dir_fd=file.fileno())
            with contextlib.suppress(FileNotFoundError):
                _copy_access(target, hidden, file.fileno())
        hidden.replace(target)
    finally:
        hidden.unlink(missing_ok=True)
    _sync(target.parent)


def _copy_access(earlier: Path, new: Path, descriptor: int) -> None:
    """Let those who could read the earlier file read the new one, as far as we are allowed to.

    This uses the descriptor, since in a shared folder another user could turn the name into a link.
    """
    before = earlier.stat()
    with contextlib.suppress(AttributeError, OSError):  # Only a member may choose a group.
        os.fchown(descriptor, -1, before.st_gid)
    os.chmod(descriptor if os.chmod in os.supports_fd else new, stat.S_IMODE(before.st_mode))
    with contextlib.suppress(AttributeError, OSError):  # Most files have no such list.
        os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
    # Only root may give a file away. That comes last, since the steps above are for its owner.
    with contextlib.suppress(AttributeError, OSError):
        os.fchown(descriptor, before.st_uid, -1)


def _hidden_in(folder: Path) -> Path:
    return folder / f".emdr20d-{os.urandom(6).hex()}.partial"


def _nameless_in(folder: Path) -> BinaryIO | None:
    """Only Linux has such files, and not on every file system."""
    with contextlib.suppress(AttributeError, OSError):
        if os.path.isdir(_OWN_FILES):
            return open(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    return None


def _sync(folder: Path) -> None:
    """So that the new name outlasts a power cut. Windows and some shares cannot do this."""
    with contextlib.suppress(AttributeError, OSError), contextlib.ExitStack() as closing:
        closing.callback(os.close, descriptor := os.open(folder, os.O_DIRECTORY))
        os.fsync(descriptor)
