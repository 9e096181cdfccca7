"""The published messages. emdr20d/schema.json is generated from these types.

The rule: fields and types may be added, and none is ever renamed or removed.
"""

from datetime import datetime
from typing import Any, Literal

import msgspec
from msgspec import Struct

SCHEMA = 1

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


class Acquisition(Event, tag="acquisition"):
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


class Meteor(Event, tag="meteor"):
    """One echo: the values as stored, then those derived from them."""

    start_s: float | None
    range_km: float | None
    error_code: int
    snr_db: float | None
    power: float | None
    azimuth_deg: float | None
    zenith_deg: float | None
    decay_time_s: float | None
    decay_time_error_s: float | None
    diffusion_m2_s: float | None
    diffusion_error_m2_s: float | None
    radial_velocity_m_s: float | None
    radial_velocity_error_m_s: float | None
    speed_m_s: float | None
    speed_error_m_s: float | None
    fitted_range_km: float | None
    agility_range_km: float | None
    phase_differences_deg: list[float | None] | None
    phase_error_deg: float | None

    acquisition_id: str
    gps_locked: bool
    power_db: float | None
    height_km: float | None
    latitude_deg: float | None
    longitude_deg: float | None
    flags: list[str]

    @property
    def topic(self) -> str:
        return "meteor.flagged" if self.error_code or "out_of_range" in self.flags else "meteor.ok"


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


Message = Acquisition | Meteor | Alert | Notice | Heartbeat | Gap

encode = msgspec.json.Encoder().encode
encode_lines = msgspec.json.Encoder().encode_lines
_decode = msgspec.json.Decoder(Message).decode


def decode(body: bytes) -> Event:
    """The typed message. One of a type that a later release added has only the common fields."""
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
