"""An output file that appears whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from emdr20d.archive.reading import Reading
from emdr20d.errors import Error, reason
from emdr20d.met.decoder import detect_shape
from emdr20d.met.names import has_radar_name
from emdr20d.met.records import Problem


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
def replacing(path: str) -> Iterator[str]:
    """A path to write to. If no exception comes, what was written takes the place of `path`."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            yield path  # a pipe or a device, which must not be replaced
            return
        target = Path(os.path.realpath(path))
        partial = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.partial")
        partial.touch(exist_ok=False)
        try:
            yield str(partial)
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"{path} cannot be written: {reason(error)}") from None
