"""How a finding raises or clears an alert, for the daemon and for the centre. No I/O."""

from msgspec import Struct

from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert, Severity
from emdr20d.events.times import stamp
from emdr20d.text import duration, printable


class Transition(Struct, frozen=True):
    """What a check says when its alert should begin or end."""

    message: str
    details: dict[str, object] = {}
    time: float | None = None  # the date of the record that showed it, if one did
    since: float | None = None  # when the condition began, if earlier than it could be known


class Raised(Struct, frozen=True):
    since: float
    message: str


def alert(
    name: str,
    severity: Severity,
    change: Transition,
    active: dict[str, Raised],
    builder: Builder,
    time: float,
) -> Alert:
    """Raise the alert if it is not active, or clear it if it is."""
    time = time if change.time is None else change.time
    message, details = printable(change.message), change.details
    if (raised := active.pop(name, None)) is None:
        since = time if change.since is None else change.since
        active[name] = Raised(since, message)
    else:
        since = raised.since
        # The duration is worked out from the times as they are published, in whole milliseconds. It
        # is kept from being negative, since a clock may have been set back.
        lasted = max(round(time, 3) - round(since, 3), 0.0)
        message += f"; the alert lasted {duration(lasted)}"
        details = {**details, "duration_seconds": round(lasted, 3)}
    return Alert(
        *builder.envelope(time),
        name=name,
        state="raised" if raised is None else "cleared",
        severity=severity,
        since=stamp(since),
        message=message,
        details={k: printable(v) if isinstance(v, str) else v for k, v in details.items()},
    )
