"""What a notification says: the site, what happened, since when, and what to look at."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from emdr20d.events.messages import Notice
from emdr20d.events.times import parse_time, spoken
from emdr20d.notify.episodes import Phase
from emdr20d.notify.outbox import AlertMessage, Word
from emdr20d.notify.sender import Catalog, kind_of

Tone = Literal["info", "success", "warning", "failure"]  # Apprise's kinds of notification

_REMARKS = {
    Word.REMINDER: "This is a reminder: the alert still stands. Its text is from when it began.",
    Word.BEGAN_AND_ENDED: "The alert began and ended before you could be told of it.",
}
_FLAPPING = (
    "This alert comes and goes: it has been raised three times within 24 hours. "
    "You will hear of its end once it has been clear for an hour."
)


class Notification(NamedTuple):
    title: str
    body: str
    tone: Tone  # "success" says that an alert has cleared
    incident: str | None = None  # the same for all messages about one alert of one site
    is_news: bool = False  # a "cleared" whose incident no message has opened
    site: str = ""  # for a service that shows a sender


def of_alert(message: AlertMessage, catalog: Catalog) -> Notification:
    alert, word = message.episode.event, message.word
    kind = kind_of(alert.name)
    title, incident = f"[{alert.site}] {kind}", f"emdr20d/{message.site}/{alert.name}"
    facts = [f"Site: {alert.site}", f"Since: {_when(alert.since)}"]
    remarks = [_REMARKS[word]] if word in _REMARKS else []
    if word in (Word.CLEARED, Word.BEGAN_AND_ENDED):
        facts.append(f"Ended: {_when(alert.time)}")
        if message.episode.has_flapped:
            remarks.append(f"It had come and gone since {_when(message.episode.since)}.")
        body = "\n\n".join([_sentence(alert.message), "\n".join(facts), *remarks])
        is_news = word is Word.BEGAN_AND_ENDED
        return Notification(f"{title} cleared", body, "success", incident, is_news, alert.site)
    if message.episode.has_flapped:
        remarks.append(_FLAPPING)
    if message.episode.phase is Phase.RESTS:
        remarks.insert(0, "At this moment the alert is clear.")
    advice, silence = catalog.kinds[kind].advice, catalog.how_to_silence(alert.name)
    body = "\n\n".join([_sentence(alert.message), "\n".join(facts), *remarks, advice, silence])
    tone: Tone = "failure" if alert.severity == "critical" else "warning"
    return Notification(f"{title} raised ({alert.severity})", body, tone, incident, site=alert.site)


def of_notice(notice: Notice, *more: str) -> Notification:
    lines = [_sentence(notice.message), *more, "", f"Site: {notice.site}"]
    body = "\n".join([*lines, f"Time: {_when(notice.time)}"])
    return Notification(f"[{notice.site}] {notice.name}", body, "warning", site=notice.site)


def of_restart(
    notice: Notice, standing: Sequence[str] | None, resting: Sequence[str]
) -> Notification:
    """Say which alerts stand, since the last run may have told what it could not write down.

    `standing` is None if that is not known yet. `resting` are flapping, and clear at the moment.
    """
    if standing is None:
        return of_notice(notice, "It is not known yet which alerts stand.")
    lines = [f"Alerts that stand now: {', '.join(standing) or 'none'}."]
    if resting:
        lines.append(f"Alerts that come and go: {', '.join(resting)}.")
    return of_notice(notice, *lines)


def trial(site: str, catalog: Catalog) -> Notification:
    """Make the test message. It is long, since a service may refuse only long messages."""
    body = (
        f"This is a test from emdr20d at {site}. Alerts will reach you the same way.\n\n"
        "A real message names the alert and says what is wrong, since when, and what to look at. "
        "It also says how to silence the alert. Another message follows when the alert clears, and "
        "a critical alert that still stands is sent again as a reminder. If an alert comes and "
        "goes many times, its end is told only once it has come to rest.\n\n"
        f"The alerts are: {', '.join(catalog.kinds)}.\n\n"
        "This test is as long as the longest real message. If your service takes only short "
        "messages, as SMS does, the end is cut off. What matters most always stands first.\n\n"
        "End of the test."
    )
    return Notification(f"[{site}] test notification", body, "info", site=site)


def _sentence(message: str) -> str:
    return f"{message[0].upper()}{message[1:]}."


def _when(time: datetime | str) -> str:
    return spoken(parse_time(time) if isinstance(time, str) else time)
