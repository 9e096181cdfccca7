"""The sites file: the stations of a network, and the settings of its centre.

config/sites.toml explains each key to its users. `status` and `archive` read only the sites.
"""

from typing import Annotated, Literal

from msgspec import Meta, field

from emdr20d.config.settings import Address, Alert, Name, Notify, PathName, Positive, Table

Host = Annotated[
    str,
    Meta(description='a host such as "davis.example.org" or "10.0.0.7:5557"', pattern=r"\A\S+\Z"),
]
ArchiveFormat = Annotated[Literal["parquet", "netcdf"], Meta(description='"parquet" or "netcdf"')]
Minutes = Annotated[float, Meta(description="a number of minutes above 0", gt=0, le=525_600)]
Servers = Annotated[
    str | tuple[str, ...],
    Meta(
        description='a URL such as "nats://127.0.0.1:4222", or a list of them',
        extra={"secret": True},
    ),
]


class RemoteSite(Table, frozen=True):
    connect: Host
    server_key: PathName | None = None
    key: PathName | None = None  # used for this site in place of the network's key


class SiteUnreachable(Alert, frozen=True):
    after_seconds: Positive = 900.0


class RelayFailing(Alert, frozen=True):
    after_seconds: Positive = 60.0


class CentreAlerts(Table, frozen=True):
    site_unreachable: SiteUnreachable = SiteUnreachable()
    archive_failing: Alert = Alert()
    relay_failing: RelayFailing = RelayFailing()
    notifications_failing: Alert = Alert()


class Archive(Table, frozen=True):
    directory: PathName
    every_minutes: Minutes = 60.0
    format: ArchiveFormat | None = None


class Nats(Table, frozen=True):
    url: Servers
    creds: PathName | None = None
    ca: PathName | None = None
    cert: PathName | None = None
    key: PathName | None = None


class Http(Table, frozen=True):
    listen: Address = "127.0.0.1:9721"


class Network(Table, frozen=True):
    name: Name = "centre"
    key: PathName | None = None
    state_directory: PathName = ""  # the reader fills in the default
    sites: dict[str, RemoteSite] = field(default_factory=dict)
    http: Http = Http()
    notify: Notify = Notify()
    alerts: CentreAlerts = CentreAlerts()
    archive: Archive | None = None
    nats: Nats | None = None
