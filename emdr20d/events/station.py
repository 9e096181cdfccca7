"""The settings of a station that its meteors and winds depend on: the reply to `station`."""

from msgspec import Struct

from emdr20d.config.settings import Config, DataStalled, Site, Winds


class Station(Struct, frozen=True):
    site: Site
    winds: Winds = Winds()
    gap_seconds: float = DataStalled().after_seconds
    # A daemon before release 1.3.0 does not give these settings. This field is then True: the site
    # is worked out from the daemon's meteors, and the other settings are the defaults.
    is_worked_back: bool = False

    @classmethod
    def of(cls, config: Config) -> "Station":
        return cls(config.site, config.winds, config.alerts.data_stalled.after_seconds)
