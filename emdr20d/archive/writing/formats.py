"""Which format an output's name asks for. No I/O."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

_ENDINGS = {
    "jsonl": [".jsonl", ".ndjson"],
    "csv": [".csv"],
    "netcdf": [".nc", ".nc4", ".netcdf"],
    "parquet": [".parquet", ".pq"],
}
_TEXT = "jsonl", "csv"
_PACKINGS = ".7z .br .bz2 .lz4 .lzma .rar .tar .tgz .xz .z .zip .zst"
_OTHERS = """.arrow .avro .cdf .db .feather .fits .grib .h5 .hdf .hdf5 .he5 .html .mat .met .mpd
    .npy .npz .ods .orc .pdf .pickle .pkl .png .rds .sav .sqlite .sqlite3 .tsv .xls .xlsx .xml
    .yaml .zarr"""


class Format(NamedTuple):
    kind: str
    gzip: bool

    @property
    def is_text(self) -> bool:
        return self.kind in _TEXT


def format_of(output: str, chosen: str | None, kinds: Sequence[str]) -> Format:
    """Give the format that was chosen, or else the one that the output's name asks for.

    If the name asks for none, the format is the first of `kinds`. Raises ValueError if the format
    cannot be written, or cannot go to this output.
    """
    name = output.lower()
    ending = PurePath(name.removesuffix(".gz")).suffix
    named = next((kind for kind, endings in _ENDINGS.items() if ending in endings), None)
    found = Format(chosen or named or kinds[0], name.endswith(".gz"))
    unknown = ending in _PACKINGS.split() or (chosen is None and ending in _OTHERS.split())
    if unknown or found.kind not in kinds or (found.gzip and not found.is_text):
        plain = [_ENDINGS[kind][0] for kind in kinds]
        packed = [f"{_ENDINGS[kind][0]}.gz" for kind in kinds if kind in _TEXT]
        ours = ", ".join(plain + packed)
        raise ValueError(f"{output} is named like a format that is not written; use one of {ours}")
    if output == "-" and not found.is_text:
        raise ValueError(f"{found.kind} cannot go to standard output; give --output FILE")
    return found
