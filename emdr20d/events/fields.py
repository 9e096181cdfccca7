"""A meteor's fields as columns. Each is described once, where `Meteor` declares it."""

from typing import NamedTuple, get_type_hints

from emdr20d.events.messages import DOUBTFUL_FLAGS, Meteor

FLAGS = ("gps_unlocked", "unknown_error_code", "out_of_range", "no_timestamp", "unknown_layout")
FLAG_BITS = {flag: 1 << place for place, flag in enumerate(FLAGS)}
DOUBTFUL_BITS = sum(FLAG_BITS[flag] for flag in DOUBTFUL_FLAGS)
# This list gives the names of the flags that are set in each mask of FLAG_BITS.
FLAG_NAMES = [[f for f in FLAGS if mask & FLAG_BITS[f]] for mask in range(1 << len(FLAGS))]


class Field(NamedTuple):
    dtype: str
    unit: str
    description: str


FIELDS = {
    "id": Field("S32", "1", "identifier of the meteor"),
    "time": Field("M8[ms]", "milliseconds since 1970-01-01 00:00:00", "start of the echo"),
    **{
        name: Field(**meta.extra, description=meta.description)
        for name, hint in get_type_hints(Meteor, include_extras=True).items()
        for meta in getattr(hint, "__metadata__", ())
    },
}
