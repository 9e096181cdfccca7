"""Appending to daily files as the radar does: the records first, then the file's header again."""

import contextlib
import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from emdr20d.errors import Error, reason
from emdr20d.met import encoder, layout
from emdr20d.met.decoder import Decoder, detect_shape
from emdr20d.met.records import ParameterRecord, Parameters


def path_for(directory: Path, time: float) -> Path:
    return directory / f"{datetime.fromtimestamp(time, UTC):%Y%m%d}_met.met"


def first_parameters(path: Path) -> Parameters | None:
    with contextlib.suppress(OSError), path.open("rb") as file:
        items = Decoder().finish(file.read(1 << 16))
        return next((i.parameters for i in items if isinstance(i, ParameterRecord)), None)
    return None


def append(path: Path, time: int, record_count: int, encode: Callable[[int], bytes]) -> None:
    """Append the bytes that `encode` gives for the offset at which they will lie."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("ab").close()
        with path.open("r+b", buffering=0) as file:
            if not (header := file.read(layout.HEADER_SIZE)):
                file.write(header := encoder.file_header(0, time, time))
            if len(header) < layout.HEADER_SIZE or detect_shape(header) != layout.Shape():
                raise Error(f"{path} is there already, and is not a MET file to append to")
            _, count, first_time, _ = layout.HEADER[">"].unpack(header)
            file.write(encode(file.seek(0, os.SEEK_END)))
            file.seek(0)
            file.write(encoder.file_header(count + record_count, first_time, time))
    except OSError as error:
        raise Error(f"{path} cannot be written: {reason(error)}") from None
