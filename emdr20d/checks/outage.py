"""journal_failing: the one alert that lives in memory, since it cannot wait for the journal."""

from emdr20d.checks.alarms import Alarms, Raised
from emdr20d.checks.verdict import Verdict
from emdr20d.config.settings import Alerts
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert

_NAME = "journal_failing"
GRACE_SECONDS = 1.0  # a backup that locks the journal for a moment wakes no one


class Outage:
    def __init__(self, limits: Alerts) -> None:
        self.active: dict[str, Raised] = {}
        self._limits = limits
        self._began: float | None = None

    def failed(self, why: str, builder: Builder, now: float, host_time: float) -> list[Alert]:
        if self._began is None:
            self._began = now
        if self.active or now - self._began < GRACE_SECONDS:
            return []
        verdict = Verdict(
            f"the journal cannot be written: {why}",
            {"reason": why},
            since=host_time - (now - self._began),
        )
        return Alarms(self._limits, builder, self.active).apply(_NAME, host_time, verdict)

    def ended(self, builder: Builder, host_time: float) -> list[Alert]:
        self._began = None
        if not self.active:
            return []
        verdict = Verdict("the journal is being written again")
        return Alarms(self._limits, builder, self.active).apply(_NAME, host_time, verdict)
