"""From a day's Parquet or NetCDF file back to the table that it was written from."""

from pathlib import Path
from typing import Any

import numpy as np

from emdr20d.archive import table
from emdr20d.archive.table import Table
from emdr20d.archiver.days import Form
from emdr20d.errors import Error, reason
from emdr20d.events.fields import FIELDS, FLAG_BITS
from emdr20d.met.layout import PHASES


class DamagedError(Error):
    """The file could be read, and does not hold what an export does."""


def read_meteors(path: Path, form: Form) -> Table:
    """Give the meteors of a day's file. A file that is not there has none."""
    try:
        # A fault of the disk must not be taken for damage, and the libraries mix the two up.
        data = path.read_bytes()
    except FileNotFoundError:
        return table.empty(0)
    except OSError as error:
        raise Error(f"{path} cannot be read: {reason(error)}") from None
    try:
        return _of_parquet(data) if form == "parquet" else _of_netcdf(data)
    except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise DamagedError(reason(error)) from None


def _of_parquet(data: bytes) -> Table:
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
    return meteors


def _of_netcdf(data: bytes) -> Table:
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
    return meteors
