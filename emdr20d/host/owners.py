"""This module names the process that holds a lock or a port.

Linux gives the answer, as far as permissions allow.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from emdr20d.text import printable

_UNKNOWN = "another process"
_LISTENING = "0A"


def of_lock(descriptor: int) -> str:
    """Name the process that holds a flock on the file that is open as `descriptor`."""
    inode = os.fstat(descriptor).st_ino
    for fields in _rows("/proc/locks"):
        if fields[1] == "FLOCK" and fields[5].endswith(f":{inode}"):
            return _process(fields[4])
    return _UNKNOWN


def of_port(port: int) -> str:
    sockets = {
        f"socket:[{fields[9]}]"
        for fields in (*_rows("/proc/net/tcp"), *_rows("/proc/net/tcp6"))
        if fields[1].endswith(f":{port:04X}") and fields[3] == _LISTENING
    }
    for folder in Path("/proc").glob("[0-9]*") if sockets else ():
        with contextlib.suppress(OSError):
            for link in (folder / "fd").iterdir():
                with contextlib.suppress(OSError):
                    if os.readlink(link) in sockets:
                        return _process(folder.name)
    return _UNKNOWN


def _process(pid: str) -> str:
    try:
        return f"process {pid} ({printable(Path('/proc', pid, 'comm').read_text().strip())})"
    except (OSError, UnicodeError):
        return f"process {pid}"


def _rows(path: str) -> Iterator[list[str]]:
    with contextlib.suppress(OSError):
        yield from map(str.split, Path(path).read_text().splitlines())
