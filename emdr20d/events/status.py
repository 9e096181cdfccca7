"""The daemon's health at a glance: the reply to a status request."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from emdr20d.events.messages import Severity

Health = Literal["ok", "warning", "critical"]


class ActiveAlert(Struct, frozen=True):
    name: str
    severity: Severity
    since: datetime
    message: str
    advice: str


class Status(Struct, kw_only=True):
    """The fields with defaults keep them while the journal cannot be opened."""

    version: str
    site: str
    time: datetime
    uptime_seconds: float
    health: Health
    summary: str
    active_alerts: list[str]
    alerts: list[ActiveAlert]
    gps_checked: bool
    gps_locked: bool | None = None
    last_record_time: datetime | None = None
    last_record_age_seconds: float | None = None
    meteors_by_error_code: dict[str, int] = {}  # in the 24 hours up to the last record
    backlog_files: int = 0
    backlog_bytes: int = 0
    journal_bytes: int = 0
    stream: str | None = None
    first_seq: int = 1
    last_seq: int = 0
    notifications_waiting: int = 0
