"""The published messages. emdr20d/schema.json is generated from these types.

The rule: fields and types may be added, and none is ever renamed or removed.
"""

from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

SCHEMA = 1
# A meteor that has one of these flags gets the topic meteor.flagged, and not meteor.ok.
DOUBTFUL_FLAGS = frozenset({"out_of_range", "unknown_layout"})

Severity = Literal["warning", "critical"]
Envelope = tuple[Literal[1], str, str | None, None, str, Any]  # the fields of Event, with no seq


class Event(Struct, tag_field="type", gc=False):
    """The fields that every message has."""

    schema: Literal[1]
    site: str
    stream: str | None
    seq: int | None
    id: str
    time: datetime

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def topic(self) -> str:
        return self.type

    def to_dict(self) -> dict[str, Any]:
        """Give the message's type, topic and fields, as a row of a table."""
        return {"type": self.type, "topic": self.topic, **msgspec.structs.asdict(self)}


class Acquisition(Event, tag="acquisition", omit_defaults=True):
    """One period of observation, with or without meteors."""

    meteor_count: int
    frequency_hz: float | None
    beam_azimuth_deg: int
    beam_zenith_deg: int
    nyquist_velocity_m_s: float | None
    gps_locked: bool
    channels: list[int]
    antenna_pairs: list[list[int]] | None
    revision: int
    file: str
    offset: int
    live: bool = True  # False for a record that is old or misdated, and so changes no alert


def _column(dtype: str, unit: str, description: str) -> Meta:
    """Describe how a field of a meteor is kept in arrays and files, and what the field means."""
    return Meta(description=description, extra={"dtype": dtype, "unit": unit})


class Meteor(Event, tag="meteor"):
    """One echo: the values as stored, then those derived from them."""

    start_s: Annotated[float | None, _column("f4", "s", "start of the echo in its acquisition")]
    range_km: Annotated[float | None, _column("f4", "km", "range")]
    error_code: Annotated[int, _column("i4", "1", "error code of the analysis; 0 is a good echo")]
    snr_db: Annotated[float | None, _column("f4", "dB", "signal-to-noise ratio")]
    power: Annotated[float | None, _column("f4", "1", "power, as stored")]
    azimuth_deg: Annotated[float | None, _column("f4", "degree", "azimuth, clockwise from north")]
    zenith_deg: Annotated[float | None, _column("f4", "degree", "zenith angle")]
    decay_time_s: Annotated[float | None, _column("f4", "s", "decay time")]
    decay_time_error_s: Annotated[float | None, _column("f4", "s", "error of the decay time")]
    diffusion_m2_s: Annotated[float | None, _column("f4", "m2 s-1", "diffusion coefficient")]
    diffusion_error_m2_s: Annotated[
        float | None, _column("f4", "m2 s-1", "error of the diffusion coefficient")
    ]
    radial_velocity_m_s: Annotated[
        float | None, _column("f4", "m s-1", "radial velocity, away from the radar")
    ]
    radial_velocity_error_m_s: Annotated[
        float | None, _column("f4", "m s-1", "error of the radial velocity")
    ]
    speed_m_s: Annotated[float | None, _column("f4", "m s-1", "speed of the meteoroid")]
    speed_error_m_s: Annotated[float | None, _column("f4", "m s-1", "error of the speed")]
    fitted_range_km: Annotated[float | None, _column("f4", "km", "fitted range")]
    agility_range_km: Annotated[float | None, _column("f4", "km", "range from frequency agility")]
    phase_differences_deg: Annotated[
        list[float | None] | None, _column("f4", "degree", "phase difference of each antenna pair")
    ]
    phase_error_deg: Annotated[
        float | None, _column("f4", "degree", "mean error of the phase differences")
    ]

    acquisition_id: Annotated[str, _column("S32", "1", "identifier of its acquisition")]
    gps_locked: Annotated[bool, _column("?", "1", "state of the GPS receiver")]
    power_db: Annotated[float | None, _column("f8", "dB", "20 log10(power)")]
    height_km: Annotated[float | None, _column("f8", "km", "height of the echo")]
    latitude_deg: Annotated[float | None, _column("f8", "degrees_north", "latitude of the echo")]
    longitude_deg: Annotated[float | None, _column("f8", "degrees_east", "longitude of the echo")]
    flags: Annotated[list[str], _column("i1", "1", "reasons for care")]  # in arrays, a bit each

    @property
    def topic(self) -> str:
        doubtful = self.error_code or (self.flags and not DOUBTFUL_FLAGS.isdisjoint(self.flags))
        return "meteor.flagged" if doubtful else "meteor.ok"

    def to_dict(self) -> dict[str, Any]:
        """Give the meteor as a row of a table.

        As in the CSV export, each phase difference has a column, and the flags are one text.
        """
        row: dict[str, Any] = {}
        for name, value in super().to_dict().items():
            if name == "phase_differences_deg":
                row |= {f"{name}_{pair}": phase for pair, phase in enumerate(value or (), 1)}
            else:
                row[name] = " ".join(value) if name == "flags" else value
        return row


class _Profile(Event):
    height_km: list[float]
    eastward_m_s: list[float]
    northward_m_s: list[float]
    eastward_error_m_s: list[float]
    northward_error_m_s: list[float]
    meteors: list[int]


class Wind(_Profile, tag="wind"):
    """The wind of the hour around `time`. Each list has an entry for each height that has one."""


class RevisedWind(_Profile, tag="revised_wind"):
    """A wind that replaces the one of the same `time`, since more of its echoes have come."""


class Alert(Event, tag="alert"):
    """A condition began or ended."""

    name: str
    state: Literal["raised", "cleared"]
    severity: Severity
    since: datetime
    message: str
    details: dict[str, Any]

    @property
    def topic(self) -> str:
        return f"alert.{self.name}"


class Notice(Event, tag="notice"):
    """Something that happened once."""

    name: str
    message: str
    details: dict[str, Any]

    @property
    def topic(self) -> str:
        return f"notice.{self.name}"


class Heartbeat(Event, tag="heartbeat"):
    """The daemon is alive. It is published on a timer, and not journalled."""

    last_seq: int
    active_alerts: list[str]
    gps_locked: bool | None
    last_record_time: datetime | None


class Gap(Event, tag="gap"):
    """A subscriber's own report that events may be missing here. The daemon never sends it."""

    reason: Literal["expired", "wrong_stream", "rewound"]
    first_missed: int
    last_missed: int | None
    message: str


Message = Acquisition | Meteor | Wind | RevisedWind | Alert | Notice | Heartbeat | Gap

encode = msgspec.json.Encoder().encode
encode_lines = msgspec.json.Encoder().encode_lines
_decode = msgspec.json.Decoder(Message).decode


def decode(body: bytes) -> Event:
    """Decode a message into an object of its type.

    A message of a type that a later release added becomes an Event, with only the common fields.
    """
    try:
        event: Event = _decode(body)
    except msgspec.ValidationError:
        fields = msgspec.json.decode(body)
        return msgspec.convert({**fields, "type": "Event"}, Event)
    return event


def json_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"emdr20d messages, schema {SCHEMA}",
        **msgspec.json.schema(Message),
    }
