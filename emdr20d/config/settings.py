"""Every setting, with its default and its limits. config/emdr20d.toml explains each to its users.

A type's description completes the sentence "... must be", which is how a bad value is refused.
"""

import socket
from datetime import date
from typing import Annotated

from msgspec import Meta, Struct, field

DEFAULT_REPLAY = "tcp://127.0.0.1:5557"


def _number(description: str, least: float, most: float | None = None) -> Meta:
    return Meta(description=description, ge=least, le=most)


Switch = Annotated[bool, Meta(description="true or false")]
Count = Annotated[int, _number("a whole number from 1 to 1000000", 1, 1_000_000)]
Positive = Annotated[float, Meta(description="a number above 0", gt=0)]
Period = Annotated[float, _number("a number of seconds from 0.001 to 86400", 0.001, 86400)]
Percent = Annotated[float, _number("a percentage from 0 to 100", 0, 100)]
Height = Annotated[float, _number("a height from 0 to 1000 km", 0, 1000)]
Zenith = Annotated[float, _number("a number of degrees from 0 to 90", 0, 90)]
Latitude = Annotated[float, _number("a number of degrees from -90 to 90", -90, 90)]
Longitude = Annotated[float, _number("a number of degrees from -180 to 360", -180, 360)]
Altitude = Annotated[float, _number("a number of metres from -500 to 9000", -500, 9000)]
Name = Annotated[
    str,
    Meta(
        description="one line of 1 to 100 characters, in quotes",
        pattern=r"\A(?=.*\S)[^\x00-\x1f\x7f-\x9f\u2028\u2029]{1,100}\Z",
    ),
]
PathName = Annotated[
    str, Meta(description="a path in quotes", pattern=r"\A[^\x00]+\Z", extra={"path": True})
]
Patterns = Annotated[
    tuple[Annotated[str, Meta(pattern=r"\A[^/]+\Z")], ...],
    Meta(description='a list of file name patterns with no "/", such as ["*.met"]', min_length=1),
]
_PORT = r"(6553[0-5]|655[0-2]\d|65[0-4]\d\d|6[0-4]\d{3}|[1-5]\d{4}|\d{1,4})"
_HOST = r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.*-]+)"
Endpoint = Annotated[
    str,
    Meta(
        description='a ZeroMQ endpoint such as "tcp://127.0.0.1:5556"',
        pattern=rf"\A(tcp://{_HOST}:({_PORT}|\*)|ipc://[^\x00]+)\Z",
    ),
]
Address = Annotated[
    str,
    Meta(
        description='an address and a port, such as "127.0.0.1:9720"',
        pattern=rf"\A{_HOST}:{_PORT}\Z",
    ),
]
ATTRIBUTE_NAME = r"\A[A-Za-z][A-Za-z0-9_]{0,63}\Z"  # config/attributes.py refuses some of these
AttributeText = Annotated[
    str,
    Meta(
        description="text in quotes, of 1 to 2000 characters",
        pattern=r"\A(?=\s*\S)[^\x00]{1,2000}\Z",
    ),
]
Attributes = Annotated[
    dict[Annotated[str, Meta(pattern=ATTRIBUTE_NAME)], AttributeText],
    Meta(
        description='a table of at most 50 texts, such as institution = "..."',
        max_length=50,
        extra={"each": AttributeText},
    ),
]
Urls = Annotated[
    tuple[str, ...], Meta(description="a list of Apprise URLs in quotes", extra={"secret": True})
]
PingUrls = Annotated[
    tuple[Annotated[str, Meta(pattern=r"\Ahttps?://(?![/?#])[!-~]+\Z")], ...],
    Meta(description="a list of http:// or https:// URLs in quotes", extra={"secret": True}),
]


class Table(Struct, frozen=True, kw_only=True):
    def _in_order(self, lower: str, upper: str) -> None:
        if getattr(self, lower) > getattr(self, upper):
            raise ValueError(
                f"{lower} ({getattr(self, lower):g}) must not be above "
                f"{upper} ({getattr(self, upper):g})"
            )

    def _together(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) != (getattr(self, second) is None):
            raise ValueError(f"{first} and {second} must be set together")


class Site(Table, frozen=True):
    name: Name = field(default_factory=socket.gethostname)
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    altitude_m: Altitude | None = None
    attributes: Attributes = {}

    def __post_init__(self) -> None:
        self._together("latitude_deg", "longitude_deg")


class Watch(Table, frozen=True):
    directory: PathName = ""  # the daemon needs it; the file tools do not
    patterns: Patterns = ("*.met",)
    rescan_seconds: Period = 2.0
    backfill_hours: Annotated[float, _number("a number of hours, 0 or more", 0)] = 24.0


class Journal(Table, frozen=True):
    directory: PathName = ""  # the reader fills in the default, which depends on the environment
    keep_days: Positive = 30.0
    max_mib: Positive = 2048.0


class Zmq(Table, frozen=True):
    publish: Endpoint = "tcp://127.0.0.1:5556"
    replay: Endpoint = DEFAULT_REPLAY
    heartbeat_seconds: Period = 5.0
    secret_key_file: PathName | None = None
    allowed_keys_directory: PathName | None = None

    def __post_init__(self) -> None:
        self._together("secret_key_file", "allowed_keys_directory")
        if self.publish == self.replay and not self.publish.endswith((":*", ":0")):
            raise ValueError("publish and replay must be different endpoints")


class Http(Table, frozen=True):
    listen: Address | None = None


class Notify(Table, frozen=True):
    urls: Urls = ()
    critical_urls: Urls = ()
    ping_urls: PingUrls = ()
    ping_seconds: Period = 60.0
    remind_hours: Annotated[float, _number("a number of hours, 0 or more", 0)] = 24.0


class Winds(Table, frozen=True):
    enabled: Switch = True
    lowest_km: Height = 70.0
    highest_km: Height = 110.0
    step_km: Annotated[float, _number("a height from 0.1 to 1000 km", 0.1, 1000)] = 2.0
    min_zenith_deg: Zenith = 15.0
    max_zenith_deg: Zenith = 65.0
    max_radial_velocity_m_s: Positive = 200.0
    min_meteors: Annotated[int, _number("a whole number, 3 or more", 3)] = 6
    min_eigenvalue: Annotated[float, _number("a number, 0 or more", 0)] = 0.25

    def __post_init__(self) -> None:
        self._in_order("lowest_km", "highest_km")
        self._in_order("min_zenith_deg", "max_zenith_deg")
        if self.highest_km - self.lowest_km > 100 * self.step_km:  # a message must stay small
            raise ValueError("step_km must give at most 100 steps from lowest_km to highest_km")


class Alert(Table, frozen=True):
    enabled: Switch = True


class GpsUnlocked(Alert, frozen=True):
    raise_after: Count = 1
    clear_after: Count = 1


class ErrorRate(Alert, frozen=True):
    window_seconds: Period = 1800.0
    min_meteors: Count = 50
    raise_above_percent: Percent = 75.0
    clear_below_percent: Percent = 60.0

    def __post_init__(self) -> None:
        self._in_order("clear_below_percent", "raise_above_percent")


class DataStalled(Alert, frozen=True):
    after_seconds: Positive = 600.0


class ClockSkew(Alert, frozen=True):
    max_seconds: Positive = 600.0


class DiskLow(Alert, frozen=True):
    raise_below_percent: Percent = 5.0
    clear_above_percent: Percent = 7.0

    def __post_init__(self) -> None:
        self._in_order("raise_below_percent", "clear_above_percent")


class LowRate(Alert, frozen=True):
    raise_below_percent: Percent = 33.3
    clear_above_percent: Percent = 50.0
    min_days: Annotated[int, _number("a whole number from 1 to 7", 1, 7)] = 3
    min_meteors: Count = 20
    norm_since: Annotated[date, Meta(description="a date such as 2027-01-31")] | None = None

    def __post_init__(self) -> None:
        self._in_order("raise_below_percent", "clear_above_percent")


class HeightAnomaly(Alert, frozen=True):
    meteors: Count = 500
    lowest_km: Height = 70.0
    highest_km: Height = 110.0
    raise_above_percent: Percent = 20.0
    clear_below_percent: Percent = 10.0
    median_lowest_km: Height = 83.0
    median_highest_km: Height = 95.0
    clear_margin_km: Height = 1.0

    def __post_init__(self) -> None:
        self._in_order("lowest_km", "highest_km")
        self._in_order("clear_below_percent", "raise_above_percent")
        self._in_order("median_lowest_km", "median_highest_km")


class Alerts(Table, frozen=True):
    gps_unlocked: GpsUnlocked = GpsUnlocked()
    error_rate: ErrorRate = ErrorRate()
    data_stalled: DataStalled = DataStalled()
    data_unreadable: Alert = Alert()
    source_unavailable: Alert = Alert()
    journal_failing: Alert = Alert()
    clock_skew: ClockSkew = ClockSkew()
    disk_low: DiskLow = DiskLow()
    low_rate: LowRate = LowRate()
    height_anomaly: HeightAnomaly = HeightAnomaly()
    notifications_failing: Alert = Alert()


class Config(Table, frozen=True):
    site: Site = field(default_factory=Site)
    watch: Watch = Watch()
    journal: Journal = Journal()
    zmq: Zmq = Zmq()
    http: Http = Http()
    notify: Notify = Notify()
    winds: Winds = Winds()
    alerts: Alerts = Alerts()
