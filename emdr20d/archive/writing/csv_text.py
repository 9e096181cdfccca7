"""Columns as CSV.

A JSON encoder writes the same digits as Python's `csv` much faster, and a JSON array is a CSV row
with brackets around it.
"""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.events import messages
from emdr20d.events.decimals import shortest
from emdr20d.events.times import stamps

_BOOLEANS = np.array(["False", "True"], object)


def line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_as_text, cells))
    return text.getvalue().encode()


def rows(columns: Mapping[str, NDArray[Any]], before: Iterable[str] = ()) -> bytes:
    """Give the columns as lines of CSV, each of which begins with the cells in `before`.

    Those cells may hold any text. Text in the columns must need no quotes.
    """
    lines = messages.encode_lines(zip(*map(_values, columns.values()), strict=True))
    start = line([*before, ""])[:-1] if before else b""
    return lines.translate(None, b'"]').replace(b"[", start)


def _values(column: NDArray[Any]) -> list[Any]:
    match column.dtype.kind:
        case "f":
            return _numbers(shortest(column) if column.itemsize == 4 else column)
        case "M":
            return stamps(column.astype(np.int64))
        case "S":
            return list(map(bytes.decode, column.tolist()))
        case "b":
            column = _BOOLEANS[column.astype(np.intp)]
    return list(column.tolist())


def _numbers(column: NDArray[np.float64]) -> list[Any]:
    sizes = np.abs(column)
    if (missing := np.isnan(column)).all():
        return [""] * len(column)
    values: list[Any] = column.tolist()
    # Python writes an exponent for the very large and the very small, and the encoder may not.
    for index in np.flatnonzero(
        missing | (sizes >= 1e16) | ((sizes < 1e-4) & (sizes > 0))
    ).tolist():
        values[index] = "" if missing[index] else repr(values[index])
    return values


def _as_text(text: str) -> str:
    """Put an apostrophe before text that begins like a formula, or a spreadsheet would run it."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
