"""Meteors as NetCDF-4, following the CF conventions for point data."""

from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive.selection import Selection
from emdr20d.archive.tables import phases
from emdr20d.errors import Error, missing_extra
from emdr20d.events.fields import FIELDS, FLAGS
from emdr20d.events.messages import Meteor
from emdr20d.met.layout import PHASES
from emdr20d.version import __version__

_CHUNK = 4096  # meteors
_ID_LENGTH = 32
_COORDINATES = ("time", "latitude_deg", "longitude_deg", "height_km")


_KINDS = {"M8[ms]": "i8", "S32": "S1", "?": "i1"}
_CF: dict[str, dict[str, Any]] = {
    "time": {"standard_name": "time", "calendar": "standard", "axis": "T"},
    "latitude_deg": {"standard_name": "latitude"},
    "longitude_deg": {"standard_name": "longitude"},
    "height_km": {"standard_name": "altitude", "positive": "up"},
    "gps_locked": {"flag_values": np.array([0, 1], "i1"), "flag_meanings": "unlocked locked"},
    "flags": {
        "flag_masks": 1 << np.arange(len(FLAGS), dtype="i1"),
        "flag_meanings": " ".join(FLAGS),
    },
}


def write_netcdf(selection: Selection, path: str) -> None:
    try:
        import netCDF4
    except ImportError:
        raise missing_extra("NetCDF export", "netcdf") from None
    pair_count = max(selection.pair_count(), 1)  # a dimension of 0 would mean an unlimited one
    try:
        with netCDF4.Dataset(path, "w", format="NETCDF4") as dataset:
            _define(dataset, selection.site.name, pair_count)
            start = 0
            for meteors in selection:
                for name in FIELDS:
                    dataset[name][start : start + len(meteors)] = _column(meteors, name, pair_count)
                start += len(meteors)
    except RuntimeError as error:  # how the library reports a full disk, among other things
        raise Error(f"the NetCDF file cannot be written ({error}); is the disk full?") from None


def _define(dataset: Any, site: str, pair_count: int) -> None:
    dataset.setncatts(
        {
            "Conventions": "CF-1.11",
            "featureType": "point",
            "title": f"Meteor echoes at {site}",
            "site": site,
            "source": "ATRAD meteor radar",
            "history": f"exported by emdr20d {__version__}",
        }
    )
    sizes = {"meteor": _CHUNK, "pair": pair_count, "id_length": _ID_LENGTH}
    for dimension, size in sizes.items():
        dataset.createDimension(dimension, None if dimension == "meteor" else size)
    for name, (dtype, units, long_name) in FIELDS.items():
        kind = _KINDS.get(dtype, dtype)
        inner = ["pair"] if name == PHASES else ["id_length"] if kind == "S1" else []
        dimensions = ["meteor", *inner]
        variable = dataset.createVariable(
            name,
            kind,
            dimensions,
            compression="zlib",
            complevel=1,
            chunksizes=[sizes[dimension] for dimension in dimensions],
            fill_value=np.nan if kind.startswith("f") else False,
        )
        variable.set_var_chunk_cache(256 << 10)  # by default, each would keep up to 64 MiB
        variable.setncatts({"long_name": long_name, "units": units, **_CF.get(name, {})})
        if kind == "S1":
            variable.setncattr("_Encoding", "ascii")
        if name not in _COORDINATES:
            variable.coordinates = " ".join(_COORDINATES)


def _column(meteors: list[Meteor], name: str, pair_count: int) -> NDArray[Any]:
    values, dtype = list(map(attrgetter(name), meteors)), FIELDS[name].dtype
    kind = _KINDS.get(dtype, dtype)
    if name == "time":
        return np.array([time.removesuffix("Z") for time in values], "M8[ms]").astype(kind)
    if name == "flags":
        values = [sum(1 << FLAGS.index(flag) for flag in flags) for flags in values]
    elif name == PHASES:
        values = [phases(meteor, pair_count) for meteor in meteors]
    elif kind == "S1":
        return np.array(values, f"S{_ID_LENGTH}").view(kind).reshape(-1, _ID_LENGTH)
    column = np.array(values, kind)
    return np.where(np.isfinite(column), column, np.nan) if kind.startswith("f") else column
