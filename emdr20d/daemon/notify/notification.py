"""What a notification says: the site, what happened, since when, and what to look at."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.events.messages import Alert
from emdr20d.events.times import parse_time, spoken

Tone = Literal["info", "success", "warning", "failure"]  # Apprise's kinds of notification


class Notification(NamedTuple):
    title: str
    body: str
    tone: Tone


def compose(alerts: Sequence[Alert], remark: str = "") -> Notification:
    """For a run of changes to one alert. It leads with the last, which is what holds."""
    alert = alerts[-1]
    lines = [f"{alert.message[0].upper()}{alert.message[1:]}.", "", f"Site: {alert.site}"]
    if alert.state == "raised":
        lines += [f"Since: {_when(alert.since)}", "", ALERTS[alert.name].advice]
    else:
        lines += [f"Since: {_when(alert.since)}", f"Ended: {_when(alert.time)}"]
    if len(alerts) > 1:
        lines += ["", f"This stands for {len(alerts)} changes from {_when(alerts[0].time)} on."]
    if remark:
        lines += ["", remark]

    if alert.state == "cleared":
        return Notification(f"[{alert.site}] {alert.name} cleared", "\n".join(lines), "success")
    tone: Tone = "failure" if alert.severity == "critical" else "warning"
    return Notification(
        f"[{alert.site}] {alert.name} raised ({alert.severity})", "\n".join(lines), tone
    )


def trial(site: str) -> Notification:
    body = f"This is a test from emdr20d at {site}. Alerts will reach you the same way."
    return Notification(f"[{site}] test notification", body, "info")


def _when(time: datetime | str) -> str:
    return spoken(parse_time(time) if isinstance(time, str) else time)
