"""Transitions become alerts: one message when a condition begins, and one when it ends."""

from msgspec import Struct

from emdr20d.config.settings import Alerts
from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.checks.transition import Transition
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert
from emdr20d.events.times import stamp
from emdr20d.text import duration, printable


class Raised(Struct, frozen=True):
    since: float
    message: str


class ActiveAlerts:
    def __init__(self, settings: Alerts, builder: Builder, active: dict[str, Raised]) -> None:
        self._settings = settings
        self._builder = builder
        self.active = active

    def __contains__(self, name: str) -> bool:
        return name in self.active

    def apply(self, name: str, time: float, transition: Transition | None) -> list[Alert]:
        """Raise the alert if it is not active, or clear it if it is."""
        if transition is None or not (name in self.active or self.is_enabled(name)):
            return []
        message, details = printable(transition.message), transition.details
        if (raised := self.active.pop(name, None)) is None:
            since = time if transition.since is None else transition.since
            self.active[name] = Raised(since, message)
        else:
            since = raised.since
            lasted = max(time - since, 0.0)  # a clock may have been set back meanwhile
            message += f"; the alert lasted {duration(lasted)}"
            details = {**details, "duration_seconds": round(lasted, 3)}
        alert = Alert(
            *self._builder.envelope(time),
            name=name,
            state="raised" if raised is None else "cleared",
            severity=ALERTS[name].severity,
            since=stamp(since),
            message=message,
            details={k: printable(v) if isinstance(v, str) else v for k, v in details.items()},
        )
        return [alert]

    def is_enabled(self, name: str) -> bool:
        return bool(getattr(self._settings, name).enabled)
