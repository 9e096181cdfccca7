"""The daemon's health at a glance: the reply to a status request."""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct

from emdr20d.events.messages import Severity

Health = Literal["ok", "warning", "critical"]


class ActiveAlert(Struct, frozen=True):
    name: str
    severity: Severity
    since: datetime
    message: str
    advice: str


class RecentNotice(Struct, frozen=True):
    time: Any  # as a message writes it
    name: str
    message: str


class Notified(Struct, frozen=True):
    to: str  # in words, with no secret
    gets: str  # "all", "critical" or "pings"
    last_sent: datetime | None  # for pings, since the daemon started


class Status(Struct, kw_only=True):
    """A daemon's status.

    A field keeps its default if its value must come from a journal that cannot be opened, or if the
    daemon's release lacks the field.
    """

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
    meteors_by_error_code: dict[str, int] = {}  # in this hour and the 23 before
    backlog_files: int = 0
    backlog_bytes: int = 0
    journal_bytes: int = 0
    stream: str | None = None
    first_seq: int = 1
    last_seq: int = 0
    notifications_waiting: int = 0
    warnings: list[str] = []  # why health is not "ok", apart from the alerts
    receiving: bool | None = None  # a record of the present time has been read lately
    watch_directory: str | None = None
    files_matched: int = 0
    files_skipped: int = 0  # too old, or of another name
    files_too_old: int = 0
    # This counts the unreadable files that match the patterns. Up to release 1.2, it counts
    # unreadable folders too.
    files_unreadable: int = 0
    folders_unreadable: int = 0
    links_not_followed: int = 0
    meteors_announced: int = 0
    meteors_published: int = 0
    meteors_unknown_layout: int = 0
    notices: list[RecentNotice] = []  # newest first
    silenced: dict[str, datetime] = {}  # each silenced name, and when its silence ends
    log_lines_dropped: int = 0
    site_altitude_m: float | None = None  # if it is set, heights are above the sea
    not_judging: dict[str, str] = {}  # the alerts that have too little data to judge, and why
    notified: list[Notified] | None = None  # None from a daemon that does not say
    silence_notes: dict[str, str] = {}  # who set each silence, and why

    @property
    def meteors_24h(self) -> int:
        return sum(self.meteors_by_error_code.values())

    @property
    def gps(self) -> Literal["locked", "unlocked", "not known", "not checked"]:
        """Give the state of GPS in words.

        A lock is known only while records are arriving. Release 1.0.0 does not send `receiving`, so
        the alert data_stalled is looked at too.
        """
        if not self.gps_checked:
            return "not checked"
        is_stalled = self.receiving is False or "data_stalled" in self.active_alerts
        if self.gps_locked is None or (self.gps_locked and is_stalled):
            return "not known"
        return "locked" if self.gps_locked else "unlocked"
