"""The status of many sites: a row, or a line of JSON, for each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec

from emdr20d.events.status import Status
from emdr20d.text import duration, plural, printable

WORST_FIRST = "critical", "unknown", "warning", "ok"
_TITLES = "Site", "Health", "GPS", "Last record", "24 hours", "Version", "Alerts"
_WIDEST = 40  # so that one site's odd text does not stretch every row


class Answer(NamedTuple):
    name: str
    endpoint: str
    status: Status | None = None
    body: bytes = b"{}"  # the status as it came
    fault: str = ""

    @property
    def health(self) -> str:
        return self.status.health if self.status else "unknown"


def as_json(answer: Answer) -> bytes:
    """Give the daemon's own fields, with `name` and `connect` beside them."""
    fields = {"site": answer.name, "health": "unknown", "summary": f"UNKNOWN: {answer.fault}"}
    fields |= msgspec.json.decode(answer.body)
    return msgspec.json.encode(fields | {"name": answer.name, "connect": answer.endpoint})


def lines(answers: Sequence[Answer]) -> Iterator[str]:
    """Give a summary and a table. `answers` must be sorted already, with the worst first."""
    healths = [answer.health for answer in answers]
    words = {"unknown": "with no answer"}
    counts = (f"{healths.count(h)} {words.get(h, h)}" for h in WORST_FIRST if h in healths)
    yield f"{healths[0].upper()}: {plural(len(answers), 'site')}, {', '.join(counts)}"
    rows = [list(_TITLES)]
    for answer in answers:
        name, *values, alerts = map(printable, _cells(answer))
        rows.append([name, *(value[:_WIDEST] for value in values), alerts])
    widths = [min(max(map(len, column)), _WIDEST) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _cells(answer: Answer) -> list[str]:
    if (status := answer.status) is None:
        return [answer.name, "unknown", "-", "-", "-", "-", answer.fault]
    last_record = "none yet"
    if (age := status.last_record_age_seconds) is not None:
        last_record = f"{duration(abs(age))} {'ago' if age >= 0 else 'ahead'}"
    alerts = [name + " (silenced)" * (name in status.silenced) for name in status.active_alerts]
    said = ", ".join(alerts) or next(iter(status.warnings), "none")
    count = f"{status.meteors_24h:,}"
    return [answer.name, status.health, status.gps, last_record, count, status.version, said]
