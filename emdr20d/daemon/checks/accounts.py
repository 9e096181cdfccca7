"""The books: what was announced, what was published, and what was skipped."""

from collections.abc import Iterable

from msgspec import Struct

from emdr20d.events.messages import Event, Notice
from emdr20d.events.status import RecentNotice

NOTICES_KEPT = 5


class Totals(Struct):
    """Of every record, live or not, since the journal began to count."""

    meteors_announced: int = 0
    meteors_published: int = 0
    meteors_unknown_layout: int = 0
    acquisitions_not_live: int = 0
    faults_not_listed: int = 0  # beyond the limit of notices for one read


class Notices(Struct, frozen=True):
    latest: list[RecentNotice] = []  # newest first
    by_name: dict[str, int] = {}

    def after(self, events: Iterable[Event]) -> "Notices":
        """The same object, if there is no notice among the events."""
        new = [event for event in events if isinstance(event, Notice)]
        if not new:
            return self
        by_name = self.by_name.copy()
        for notice in new:
            by_name[notice.name] = by_name.get(notice.name, 0) + 1
        latest = [RecentNotice(n.time, n.name, n.message) for n in reversed(new)]
        return Notices([*latest, *self.latest][:NOTICES_KEPT], by_name)
