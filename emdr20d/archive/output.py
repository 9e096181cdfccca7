"""An output file that appears whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from emdr20d.errors import Error, reason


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
            with partial.open("rb") as file:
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
