"""What kind of station a history is about, and its settings."""

from dataclasses import dataclass

MINUTE, HOUR, DAY = 60, 3600, 86_400

SKEW_SECONDS = 600.0
BACKFILL_SECONDS = 86_400.0
PING_SECONDS = 300.0
# The simulated radar sees two meteors an acquisition, so that a day is quick. These limits let
# winds and alerts be judged from so few.
WIND_LIMITS = {"step_km": 10.0, "min_meteors": 3}
FEWEST_METEORS = 10
HEIGHTS_JUDGED = 20


@dataclass(frozen=True)
class Station:
    period: int = 60  # seconds from one record to the next
    layout: str = "daily files"
    rsync_seconds: int = 0  # 0 if the radar appends in place
    own_clock: bool = True  # False if the radar runs on the daemon's PC
    file_events: bool = True
    recipients: int = 1  # the second hears only of critical alerts
    remind_hours: int = 24
    rest_seconds: int = 0  # at the end of each hour, in which another experiment has the radar

    @classmethod
    def draw(cls, chance):
        [period] = chance.choices([10, 30, 60, 120, 180], [1, 3, 16, 30, 50])
        layouts = ["daily files", "two experiments", "a file each"][: 3 if period >= 60 else 2]
        rsync_seconds = chance.choice([0, 0, 0, 120, 240])
        return cls(
            period=period,
            layout=chance.choice(layouts),
            rsync_seconds=rsync_seconds,
            own_clock=bool(rsync_seconds) or chance.random() < 0.5,
            file_events=chance.random() < 0.7,
            recipients=chance.choice([0, 1, 1, 1, 2, 2]),
            remind_hours=chance.choice([0, 2, 24]),
            rest_seconds=chance.choice([0, 0, 0, 0, 15 * MINUTE]),
        )

    @property
    def rescan_seconds(self):
        return 60 if self.file_events else 40

    @property
    def stall_seconds(self):
        """`data_stalled.after_seconds`, which the manual says to set above the radar's rest."""
        return 600.0 + self.rest_seconds

    @property
    def present_seconds(self):
        """A record is of the present time if its date is so near the PC's clock."""
        return max(self.stall_seconds, SKEW_SECONDS)

    @property
    def pause(self):
        """The longest that a healthy station's next record takes to be seen."""
        return self.period + self.rest_seconds + self.rsync_seconds + self.rescan_seconds
