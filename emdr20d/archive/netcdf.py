"""Meteors as NetCDF-4, following the CF conventions for point data."""

from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emdr20d.archive.selection import Selection
from emdr20d.archive.tables import phases
from emdr20d.errors import Error, missing_extra
from emdr20d.events.build import FLAGS
from emdr20d.events.messages import Meteor
from emdr20d.met.layout import PHASES
from emdr20d.version import __version__

_CHUNK = 4096  # meteors
_ID_LENGTH = 32
_COORDINATES = ("time", "latitude_deg", "longitude_deg", "height_km")


class _Variable(NamedTuple):
    kind: str
    units: str
    long_name: str
    more: dict[str, Any] | None = None


_VARIABLES = {
    "time": _Variable(
        "i8",
        "milliseconds since 1970-01-01 00:00:00",
        "start of the echo",
        {"standard_name": "time", "calendar": "standard", "axis": "T"},
    ),
    "latitude_deg": _Variable(
        "f8", "degrees_north", "latitude of the echo", {"standard_name": "latitude"}
    ),
    "longitude_deg": _Variable(
        "f8", "degrees_east", "longitude of the echo", {"standard_name": "longitude"}
    ),
    "height_km": _Variable(
        "f8", "km", "height of the echo", {"standard_name": "altitude", "positive": "up"}
    ),
    "id": _Variable("S1", "1", "identifier of the meteor"),
    "acquisition_id": _Variable("S1", "1", "identifier of its acquisition"),
    "start_s": _Variable("f4", "s", "start of the echo within its acquisition"),
    "range_km": _Variable("f4", "km", "range"),
    "error_code": _Variable("i4", "1", "error code of the radar's analysis; 0 is a good echo"),
    "snr_db": _Variable("f4", "dB", "signal-to-noise ratio"),
    "power": _Variable("f4", "1", "power, as stored"),
    "power_db": _Variable("f8", "dB", "20 log10(power)"),
    "azimuth_deg": _Variable("f4", "degree", "azimuth, clockwise from north"),
    "zenith_deg": _Variable("f4", "degree", "zenith angle"),
    "decay_time_s": _Variable("f4", "s", "decay time"),
    "decay_time_error_s": _Variable("f4", "s", "error of the decay time"),
    "diffusion_m2_s": _Variable("f4", "m2 s-1", "diffusion coefficient"),
    "diffusion_error_m2_s": _Variable("f4", "m2 s-1", "error of the diffusion coefficient"),
    "radial_velocity_m_s": _Variable("f4", "m s-1", "radial velocity, away from the radar"),
    "radial_velocity_error_m_s": _Variable("f4", "m s-1", "error of the radial velocity"),
    "speed_m_s": _Variable("f4", "m s-1", "speed of the meteoroid"),
    "speed_error_m_s": _Variable("f4", "m s-1", "error of the speed"),
    "fitted_range_km": _Variable("f4", "km", "fitted range"),
    "agility_range_km": _Variable("f4", "km", "range from frequency agility"),
    PHASES: _Variable("f4", "degree", "phase difference of each antenna pair"),
    "phase_error_deg": _Variable("f4", "degree", "mean error of the phase differences"),
    "gps_locked": _Variable(
        "i1",
        "1",
        "state of the GPS receiver",
        {"flag_values": np.array([0, 1], "i1"), "flag_meanings": "unlocked locked"},
    ),
    "flags": _Variable(
        "i1",
        "1",
        "reasons for care",
        {"flag_masks": 1 << np.arange(len(FLAGS), dtype="i1"), "flag_meanings": " ".join(FLAGS)},
    ),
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
                for name in _VARIABLES:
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
    for name, (kind, units, long_name, more) in _VARIABLES.items():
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
        variable.setncatts({"long_name": long_name, "units": units, **(more or {})})
        if kind == "S1":
            variable.setncattr("_Encoding", "ascii")
        if name not in _COORDINATES:
            variable.coordinates = " ".join(_COORDINATES)


def _column(meteors: list[Meteor], name: str, pair_count: int) -> NDArray[Any]:
    values, kind = list(map(attrgetter(name), meteors)), _VARIABLES[name].kind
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
