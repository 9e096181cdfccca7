"""Notifications: one step a turn, on the loop. Threads only deliver, one for each recipient.

The rule: while the journal fails or a backlog is read, the daemon cannot see the present. So a
change from a backlog waits for the rest of it, and so do reminders and pings. No backlog holds
anything for longer than HOLD_SECONDS.

What each has been told is a small file, and not in the journal, which may itself be the news.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import structlog
from msgspec import Struct
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.checks.check import Raised
from emdr20d.daemon.health import Notifications, Snapshot
from emdr20d.daemon.journal.reader import recall
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.notify.destination import Destination
from emdr20d.daemon.notify.notification import of_alert, of_restart
from emdr20d.daemon.notify.outbox import Outbox, Story, Told, Truth
from emdr20d.daemon.notify.silence import Silences
from emdr20d.daemon.outside import Outside
from emdr20d.daemon.restarts import Restarts
from emdr20d.errors import reason
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert, Notice
from emdr20d.events.times import stamp
from emdr20d.host import small_files
from emdr20d.host.clock import StepDetector, Timer

log = structlog.get_logger()

HOLD_SECONDS = 600.0
_SAVE_RETRY_SECONDS = 10.0
_JOURNALLED = ALERTS.keys() - {"journal_failing"}

_Call = Callable[[], str | None]  # which returns its fault, and never raises


class _Saved(Struct):
    format: int = 1
    recipients: dict[str, dict[str, Told]] = {}


class _Courier:
    """Makes one call at a time, on a thread of its own."""

    def __init__(self, outside: Outside, wake_loop: Callable[[], None], label: str) -> None:
        self.call: _Call | None = None  # set while it is busy
        self.fault: str | None = None  # of the last call
        self.worker = outside.worker(label, self._step)
        self._wake_loop = wake_loop

    def start(self, call: _Call) -> None:
        self.call = call
        self.worker.wake()

    def _step(self) -> float:
        if self.call is not None:
            self.fault, self.call = self.call(), None
            self._wake_loop()
        return math.inf


class _Route(Struct):
    destination: Destination
    outbox: Outbox
    courier: _Courier
    sending: Alert | Notice | None = None


class Notifier:
    def __init__(
        self,
        config: Config,
        destinations: list[Destination],
        outside: Outside,
        wake: Callable[[], None],
    ) -> None:
        self._clock, self._steps = outside.clock, StepDetector(outside.clock)
        self._settings = config.notify
        self._builder = Builder(config.site, None, outside.new_id)
        self._silences = Silences(config.journal.directory)
        self._silenced: dict[str, float] = {}
        self._path = Path(config.journal.directory, "notified.json")
        self._saved, self._save_due = self._load(), -math.inf
        courier = partial(_Courier, outside, wake)
        self._dropped = [each for each in destinations if each.dropped]
        self._routes = [
            _Route(each, Outbox(self._told_of(each), each.critical_only), courier(each.label))
            for each in destinations
            if not each.dropped
        ]
        self._pings = {courier(each.label): each for each in outside.pings(config.notify)}
        self._ping_timer = Timer(config.notify.ping_seconds)
        self._pings_due = math.inf
        self._stories: dict[str, Story] = {}
        self._backlog_since = self._clock.monotonic()
        self._restart: Notice | None = None

    @property
    def due(self) -> float:
        idle = (route.outbox.due for route in self._routes if route.sending is None)
        return min([self._pings_due, *idle])

    @property
    def is_sending(self) -> bool:
        return any(route.sending for route in self._routes)

    def state(self) -> Notifications:
        waiting = sum(route.outbox.waiting for route in self._routes)
        return Notifications(waiting, list(self._faults()), self._silenced)

    def believed(self) -> dict[str, Raised]:
        """The alerts that someone was told of, or may have been, and not of their end."""
        message = "this was raised before the daemon last started, and has not been seen to end"
        return {
            name: Raised(told.at or self._clock.time(), message)
            for route in self._routes
            for name, told in route.outbox.told.items()
            if name in ALERTS and (told.raised or told.in_doubt)
        }

    def resume(self, journal: Journal) -> dict[str, Raised]:
        """Returns what is believed, and unknown to this journal since it is new or restored."""
        history = journal.alerts()
        self._take_up_format_1(journal, history)
        self._backlog_since = now = self._clock.monotonic()
        self._stories = {n: s for n, s in self._stories.items() if n not in _JOURNALLED}
        self._stories |= {alert.name: Story(alert, now + HOLD_SECONDS) for alert in history}
        believed, unknown = self.believed(), {}
        for told in (route.outbox.told for route in self._routes):
            for name in [name for name in told if name in believed and name in _JOURNALLED]:
                last = told[name]
                holds_it = last.stream == journal.stream and last.seq <= journal.last_seq
                if name not in self._stories or (last.raised and not holds_it):
                    unknown[name] = believed[name]
                    # It knows from its next event on, so that an end that it sees will stand.
                    told[name] = replace(last, stream=journal.stream, seq=journal.last_seq + 1)
        return unknown

    def note(self, alert: Alert, catching_up: bool) -> None:
        """One that a backlog raises and ends is over before anyone could have been told."""
        now = self._clock.monotonic()
        story = self._stories.setdefault(alert.name, Story(alert))
        story.follow(alert, now, now + HOLD_SECONDS if catching_up else None)
        is_news = story.is_raised and not catching_up
        if is_news and alert.name not in self._silences.at(self._clock.time()):
            for route in self._routes:
                route.outbox.note_raised(alert)

    def note_restart(self, restarts: Restarts) -> None:
        """A report that is not new goes only to those that an earlier run failed to reach."""
        report = self._restart = restarts.report
        for route in self._routes:
            if report and not restarts.is_for_people and route.destination.key not in self._saved:
                route.outbox.told[report.name] = Told(report.stream, report.seq or 0)
        if restarts.after_crash:  # if each start pinged, a crash loop would look like health
            self._ping_timer.due = self._clock.monotonic() + self._settings.ping_seconds

    def step(self, snapshot: Snapshot) -> None:
        now, time, step = snapshot.made_at, snapshot.time, self._steps.take()
        self._silenced = self._silences.at(time)
        is_blind = self._is_blind(snapshot)
        stories, unseen = self._true_stories(snapshot, is_blind), _JOURNALLED if is_blind else ()
        remind_seconds = self._settings.remind_hours * 3600
        truth = Truth(stories, self._restart, self._silenced, remind_seconds, now, time, unseen)
        calls = []
        for route in self._routes:
            if step:
                route.outbox.shift(step)
            if route.courier.call is None and (call := self._next(route, truth, snapshot)):
                calls.append((route.courier, call))
        self._save(now)  # first, so that no crash leaves a person told of what is not known here
        for courier, call in calls:
            courier.start(call)
        if self._pings:
            self._ping(snapshot, is_blind)

    def close(self) -> None:
        for courier in (*(route.courier for route in self._routes), *self._pings):
            courier.worker.close()

    def _is_blind(self, snapshot: Snapshot) -> bool:
        if snapshot.journal_fault or not snapshot.ingest.catching_up:
            self._backlog_since = snapshot.made_at
            return bool(snapshot.journal_fault)
        return snapshot.made_at - self._backlog_since < HOLD_SECONDS

    def _true_stories(self, snapshot: Snapshot, is_blind: bool) -> dict[str, Story]:
        """An alert can be active with no story, if it is from a journal that has been lost."""
        stories = self._stories
        for story in stories.values():
            if not snapshot.ingest.catching_up or snapshot.made_at >= (story.held_until or 0):
                story.held_until = None
        for name, raised in snapshot.active.items():
            known = stories.get(name)
            if not (is_blind or (known and (known.is_raised or known.is_held))):
                since, severity = stamp(raised.since), ALERTS[name].severity
                envelope = self._builder.envelope(raised.since)
                event = Alert(*envelope, name, "raised", severity, since, raised.message, {})
                event.stream, event.seq = snapshot.ingest.stream, snapshot.ingest.last_seq
                stories[name] = Story(event)
        return stories

    def _next(self, route: _Route, truth: Truth, snapshot: Snapshot) -> _Call | None:
        if route.sending is not None:
            route.outbox.settle(route.sending, route.courier.fault, truth.now, truth.time)
            route.sending = None
            if route.courier.fault is None:
                log.info("notification sent", to=route.destination.label)
        if (owed := route.outbox.next(truth)) is None:
            return None
        route.sending = owed.event
        if isinstance(owed.event, Alert):
            return partial(route.destination.deliver, of_alert(owed.event, owed.remark))
        # With no journal open, nothing is known to have ended.
        standing = [*snapshot.active, *(() if snapshot.ingest.stream else self.believed())]
        for name in standing:  # they are now told of these, and so are owed their ends
            if not route.outbox.told.get(name, Told()).raised:
                route.outbox.doubt(name)
        notification = of_restart(owed.event, list(dict.fromkeys(standing)))
        return partial(route.destination.deliver, notification)

    def _ping(self, snapshot: Snapshot, is_blind: bool) -> None:
        """Only while each critical alert has reached someone. None is queued: it might go stale."""
        now, self._pings_due = snapshot.made_at, math.inf
        critical = {name for name in snapshot.active if ALERTS[name].severity == "critical"}
        told = {n for route in self._routes for n, each in route.outbox.told.items() if each.raised}
        # No alert tells of an address that never comes up.
        is_cut_off = snapshot.address_faults and now - snapshot.started_at >= HOLD_SECONDS
        if is_cut_off or (is_blind and "journal_failing" not in critical):
            return
        if critical <= told | self._silenced.keys():
            is_time, self._pings_due = self._ping_timer.fires(now), self._ping_timer.due
            for courier, ping in self._pings.items():
                if is_time and courier.call is None:
                    courier.start(ping.send)

    def _faults(self) -> Iterator[str]:
        for each in self._dropped:
            yield f"nothing can reach {each.label}: {each.dropped}"
        for route in self._routes:
            if faults := route.outbox.faults:
                names = " and ".join(dict.fromkeys(name for name, _ in faults))
                label, cause = route.destination.label, [*faults.values()][-1]
                yield f"the notification of {names} has not reached {label}: {cause}"
        for courier, ping in self._pings.items():
            if fault := courier.fault:
                yield f"{ping.label} fails: {fault}"

    def _load(self) -> dict[str, dict[str, Told]]:
        try:
            return (small_files.load(self._path, _Saved) or _Saved()).recipients
        except (OSError, ValueError) as error:
            log.warning("active alerts will be sent again", file=self._path, reason=reason(error))
            return {}

    def _told_of(self, destination: Destination) -> dict[str, Told]:
        """An earlier release did not note when, and may have known only the recipient's URL."""
        key, time = destination.key, self._clock.time()
        saved = self._saved.get(key) or self._saved.get(key.partition("/")[0], {})
        return {
            name: replace(told, at=min(told.at or time, time)) if told.raised else told
            for name, told in saved.items()
        }

    def _take_up_format_1(self, journal: Journal, history: list[Alert]) -> None:
        """Such a journal kept, for each URL, the id of the last change sent of each alert."""
        sent = recall(journal.state(), "notified", dict[str, dict[str, str]], dict[str, Any]())
        for route in self._routes:
            ids = sent.get(route.destination.key.partition("/")[0], {}).values()
            for alert in history:
                if alert.id in ids and route.destination.key not in self._saved:
                    route.outbox.settle(alert, None, -math.inf, self._clock.time())

    def _save(self, now: float) -> None:
        told = {route.destination.key: route.outbox.told for route in self._routes}
        if told == self._saved or now < self._save_due:
            return
        try:
            small_files.save(self._path, _Saved(recipients=told))
            self._saved = {key: each.copy() for key, each in told.items()}
            self._save_due = -math.inf
        except OSError as error:
            if self._save_due == -math.inf:
                log.warning("a restart may repeat messages", file=self._path, reason=reason(error))
            self._save_due = now + _SAVE_RETRY_SECONDS
