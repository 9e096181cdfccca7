"""journal_failing: the one alert that lives in memory, since it cannot wait for the journal."""

from emdr20d.config.settings import Alerts
from emdr20d.daemon.checks.active import ActiveAlerts, Raised
from emdr20d.daemon.checks.transition import Transition
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert

_NAME = "journal_failing"
GRACE_SECONDS = 1.0  # a backup that locks the journal for a moment wakes no one


class JournalFailing:
    def __init__(self, limits: Alerts) -> None:
        self.active: dict[str, Raised] = {}
        self._limits = limits
        self._began: float | None = None

    def failed(self, why: str, builder: Builder, now: float, host_time: float) -> list[Alert]:
        if self._began is None:
            self._began = now
        if self.active or now - self._began < GRACE_SECONDS:
            return []
        transition = Transition(
            f"the journal cannot be written: {why}",
            {"reason": why},
            since=host_time - (now - self._began),
        )
        return ActiveAlerts(self._limits, builder, self.active).apply(_NAME, host_time, transition)

    def ended(self, builder: Builder, host_time: float) -> list[Alert]:
        self._began = None
        if not self.active:
            return []
        transition = Transition("the journal is being written again")
        return ActiveAlerts(self._limits, builder, self.active).apply(_NAME, host_time, transition)
