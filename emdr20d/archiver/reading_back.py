"""From a day's files back to what they were written from."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emdr20d.archive import table
from emdr20d.archive.table import Table
from emdr20d.archiver.days import Form
from emdr20d.errors import Error, reason
from emdr20d.events.fields import FIELDS, FLAG_BITS
from emdr20d.met.layout import PHASES


class DamagedError(Error):
    """The file could be read, and does not hold what an export does."""


class Stored(NamedTuple):
    meteors: Table
    site: str | None = None
    frequencies_hz: tuple[float, ...] = ()


def read_meteors(path: Path, form: Form) -> Stored:
    """Give the meteors of a day's file. A file that is not there has none."""
    # A fault of the disk must not be taken for damage, and the libraries mix the two up.
    if (data := _read(path)) is None:
        return Stored(table.empty(0))
    try:
        return _of_parquet(data) if form == "parquet" else _of_netcdf(data)
    except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise DamagedError(reason(error)) from None


def read_acquisition_counts(path: Path) -> dict[str, int]:
    """Give a file's acquisitions in each hour, by the hour's start. A damaged file has none."""
    try:
        rows = csv.DictReader((_read(path) or b"").decode().splitlines())
        return {row["start"]: int(row["acquisitions"]) for row in rows}
    except (ValueError, LookupError, TypeError, csv.Error):
        return {}


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise Error(f"{path} cannot be read: {reason(error)}") from None


def _of_parquet(data: bytes) -> Stored:
    import pyarrow.parquet

    stored = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read(use_threads=False)

    def column(name: str) -> Any:
        return stored[name].to_numpy()

    pairs = sum(name.startswith(f"{PHASES}_") for name in stored.column_names)
    meteors = np.zeros(stored.num_rows, table.dtype_of(pairs))
    for name in FIELDS.keys() - {PHASES, "flags"}:
        meteors[name] = column(name)
    for pair in range(pairs):
        meteors[PHASES][:, pair] = column(f"{PHASES}_{pair + 1}")
    flags = column("flags").tolist()
    masks = {text: sum(FLAG_BITS[flag] for flag in str.split(text)) for text in set(flags)}
    meteors["flags"] = [masks[text] for text in flags]
    attributes = (stored.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}")
    return _with_facts(meteors, json.loads(attributes))


def _of_netcdf(data: bytes) -> Stored:
    import netCDF4

    with netCDF4.Dataset("meteors", memory=data) as stored:
        stored.set_auto_maskandscale(False)
        stored.set_auto_chartostring(False)
        count, pairs = (len(stored.dimensions[name]) for name in ("meteor", "pair"))
        meteors = np.zeros(count, table.dtype_of(pairs))
        for name in FIELDS if count else ():
            values = np.ascontiguousarray(stored[name][:])
            is_text = values.dtype.kind == "S"
            meteors[name] = values.view(f"S{values.shape[1]}")[:, 0] if is_text else values
        return _with_facts(meteors, stored.__dict__)


def _with_facts(meteors: Table, attributes: Mapping[str, Any]) -> Stored:
    hertz = np.ravel(attributes.get("frequency_hz", [])).astype(float).tolist()
    return Stored(meteors, attributes.get("site"), tuple(hertz))
