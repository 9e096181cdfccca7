"""Meteors as JSON Lines and as CSV."""

import csv
import io
import math
from typing import BinaryIO

from msgspec import structs

from emdr20d.archive.selection import Selection
from emdr20d.errors import Error
from emdr20d.events import messages
from emdr20d.events.messages import Meteor
from emdr20d.met.layout import PHASES

# The other fields of the envelope say how a message travelled, and these have not.
COLUMNS = [n for n in Meteor.__struct_fields__ if n not in ("schema", "stream", "seq")]


def write_jsonl(selection: Selection, output: BinaryIO) -> None:
    for meteors in selection:
        output.write(messages.encode_lines(meteors))


def write_csv(selection: Selection, output: BinaryIO) -> None:
    pair_count = selection.pair_count()
    phase_names = [f"{PHASES}_{pair}" for pair in range(1, pair_count + 1)]
    _write_rows(output, [[c for n in COLUMNS for c in (phase_names if n == PHASES else [n])]])
    site = _as_text(selection.site.name)
    for meteors in selection:
        rows = []
        for meteor in meteors:
            fields = structs.asdict(meteor) | {"site": site, "flags": " ".join(meteor.flags)}
            row: list[object] = []
            for name in COLUMNS:
                row += phases(meteor, pair_count) if name == PHASES else [fields[name]]
            rows.append([None if _is_missing(value) else value for value in row])
        _write_rows(output, rows)


def phases(meteor: Meteor, pair_count: int) -> list[float | None]:
    """A meteor's phase differences, padded to `pair_count`."""
    values = meteor.phase_differences_deg or []
    if len(values) > pair_count:
        raise Error("a file changed while it was being exported; run the export again")
    return values + [None] * (pair_count - len(values))


def _write_rows(output: BinaryIO, rows: list[list[object]] | list[list[str]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    output.write(text.getvalue().encode())


def _is_missing(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
