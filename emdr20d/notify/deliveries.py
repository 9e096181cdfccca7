"""How each recipient's messages have gone, and the alert notifications_failing. No I/O.

The rule: a recipient is failing from a message that did not arrive, until one does. Once one has
been failing for an hour, the others are warned. Times are by the PC's clock, so that a restart does
not begin the hour anew.
"""

from collections.abc import Mapping
from datetime import UTC, datetime

from msgspec import Struct

from emdr20d.events.alerts import Raised, Transition, alert
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert
from emdr20d.events.times import parse_time, spoken
from emdr20d.notify.episodes import since_of
from emdr20d.notify.sender import FAILING

OVERDUE_SECONDS = 3600.0


class Deliveries(Struct, omit_defaults=True):
    """How messages have gone, by each recipient's key. This is stored in notified.json."""

    last_sent: dict[str, float] = {}
    failing_since: dict[str, float] = {}
    changes: list[Alert] = []  # the alert's last "raised", and any "cleared" after that

    @property
    def active(self) -> dict[str, Raised]:
        if len(self.changes) != 1:
            return {}
        raised = self.changes[0]
        return {FAILING: Raised(parse_time(since_of(raised)).timestamp(), raised.message)}

    def note(self, key: str, has_arrived: bool, time: float) -> None:
        if has_arrived:
            self.last_sent[key] = time
            self.failing_since.pop(key, None)
        else:
            self.failing_since.setdefault(key, time)

    def is_overdue(self, key: str, time: float) -> bool:
        return time - self.failing_since.get(key, time) >= OVERDUE_SECONDS

    def judge(
        self, labels: Mapping[str, str], is_enabled: bool, builder: Builder, time: float
    ) -> Alert | None:
        """Raise or clear the alert, if that is due. `labels` names the recipients."""
        overdue = [key for key in self.failing_since if is_enabled and self.is_overdue(key, time)]
        if bool(overdue) == bool(active := self.active):
            return None
        if overdue:
            since, who = min(map(self.failing_since.__getitem__, overdue)), map(labels.get, overdue)
            when = spoken(datetime.fromtimestamp(since, UTC))
            words = f"no message has reached {' or '.join(map(str, who))} since {when}"
            change = Transition(words, since=since)
        elif is_enabled:
            change = Transition("no recipient is failing any more")
        else:
            change = Transition("this check has been turned off")
        event = alert(FAILING, "warning", change, active, builder, time)
        self.changes = [event] if overdue else [*self.changes, event]
        return event

    def keep_only(self, keys: Mapping[str, object]) -> None:
        for times in self.last_sent, self.failing_since:
            for key in times.keys() - keys.keys():
                del times[key]

    def shift(self, seconds: float, time: float) -> None:
        """Move the times with a step of the PC's clock. None may lie after `time`."""
        for times in self.last_sent, self.failing_since:
            times.update({key: min(at + seconds, time) for key, at in times.items()})

    def copy(self) -> "Deliveries":
        return Deliveries(self.last_sent.copy(), self.failing_since.copy(), self.changes.copy())
