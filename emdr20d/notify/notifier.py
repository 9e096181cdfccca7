"""Notifications and pings: one step a turn, on the loop. Threads only deliver.

    changes of alerts -> Episodes -> an Outbox for each recipient -> its courier's thread

The rule for pings: they say that all is well, or that a person knows what is not. So they stop

- while a critical alert stands that has reached no recipient, unless it is silenced, or is held
  for records that can be read;
- while the program has a fault for which there is no alert, and so forbids them.

After a start, pings and the news of the restart wait until what was waiting has been read, for at
most a minute. The same holds when the journal has just recovered.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import structlog
from msgspec import Struct

from emdr20d.config.settings import Site
from emdr20d.events.alerts import Raised
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert, Notice
from emdr20d.events.past import Entry, Silence
from emdr20d.events.times import parse_time, stamp
from emdr20d.host.clock import StepDetector, Timer
from emdr20d.notify import notification
from emdr20d.notify.destination import Destination
from emdr20d.notify.episodes import Episode, Episodes, Phase
from emdr20d.notify.notebook import AlertLog, Notebook
from emdr20d.notify.notification import Notification
from emdr20d.notify.outbox import AlertMessage, Message, Outbox, Situation
from emdr20d.notify.outside import Outside
from emdr20d.notify.sender import FAILING, Notifications, Recipient, Sender, View, kind_of
from emdr20d.notify.silence import Silences

log = structlog.get_logger()

FIRST_READ_SECONDS = 60.0
_RESTART = "daemon_restarted"

_Call = Callable[[], str | None]  # a call gives its fault, and never raises


class _Courier:
    """Makes one call at a time, on a thread of its own."""

    def __init__(self, outside: Outside, wake_loop: Callable[[], None], label: str) -> None:
        self.call: _Call | None = None  # set while it is busy
        self.fault: str | None = None  # of the last call
        self.succeeded_at: float | None = None  # by the PC's clock
        self._clock = outside.clock
        self.worker = outside.worker(label, self._step)
        self._wake_loop = wake_loop

    def start(self, call: _Call) -> None:
        self.call = call
        self.worker.wake()

    def _step(self) -> float:
        if self.call is not None:
            if (fault := self.call()) is None:
                self.succeeded_at = self._clock.time()
            self.fault, self.call = fault, None
            self._wake_loop()
        return math.inf


class _Route(Struct):
    """The way to one recipient."""

    destination: Destination
    outbox: Outbox
    courier: _Courier
    sending: Message | None = None
    last_fault: str | None = None  # "" if the last message arrived; None before the first


class Notifier:
    def __init__(
        self,
        sender: Sender,
        destinations: list[Destination],
        outside: Outside,
        wake_loop: Callable[[], None],
        on_delivered: Callable[[Entry], None] = lambda _: None,
    ) -> None:
        self._clock, self._clock_steps = outside.clock, StepDetector(outside.clock)
        self._settings, self._catalog = sender.settings, sender.catalog
        self._warns_of_failing, self._on_delivered = sender.warns_of_failing, on_delivered
        self._builder = Builder(Site(name=sender.name), None, outside.new_id)
        self._silences = Silences(sender.state_directory, sender.catalog.kinds)
        self._dropped = [each for each in destinations if each.dropped]
        reachable = [each for each in destinations if not each.dropped]
        keys = [each.key for each in reachable]
        self._notebook = Notebook(sender.state_directory, keys, self._clock.time(), sender.catalog)
        self._episodes = Episodes(self._notebook.recent)
        self._labels = {each.key: each.label for each in destinations}
        self._deliveries = self._notebook.deliveries
        self._deliveries.keep_only(self._labels)
        for each in self._dropped:
            self._deliveries.note(each.key, False, self._clock.time())
        self._episodes.start_from(self._deliveries.changes, (), self._clock.monotonic())
        new_courier = partial(_Courier, outside, wake_loop)
        self._routes = [
            _Route(
                destination,
                Outbox(self._notebook.pages[destination.key], destination.critical_only),
                new_courier(destination.label),
            )
            for destination in reachable
        ]
        self._pings = {new_courier(each.label): each for each in outside.pings(sender.settings)}
        self._ping_timer = Timer(sender.settings.ping_seconds)
        self._is_pinging = False

        self._changes: list[Alert] = []  # since the last step
        self._notices: dict[str, Notice] = {}  # the latest of each name that is for people
        self._silenced = self._silences.at(self._clock.time())
        self._reading_since = self._clock.monotonic()
        self._shift(0)  # the PC's clock may have been set back since the notebook was written

    @property
    def due(self) -> float:
        """Say when a retry or a ping is due. Holds and reminders can wait for any turn."""
        retries = (route.outbox.due for route in self._routes if route.sending is None)
        return min([self._ping_timer.due if self._is_pinging else math.inf, *retries])

    @property
    def is_sending(self) -> bool:
        return any(route.sending for route in self._routes)

    @property
    def last_faults(self) -> dict[str, str | None]:
        """Give why each recipient's last message failed: "" if it arrived, None if none went."""
        return {route.destination.label: route.last_fault for route in self._routes}

    @property
    def silence_commands(self) -> list[Silence]:
        return self._silences.commands

    def state(self) -> Notifications:
        waiting = sum(route.outbox.waiting for route in self._routes)
        notes = {name: note for name in self._silenced if (note := self._silences.note_of(name))}
        faults, active = list(self._faults()), self._deliveries.active
        return Notifications(waiting, faults, self._silenced, notes, active, self._recipients())

    def believed(self) -> dict[str, Raised]:
        """Give the alerts that someone was told of, or may have been, and not of their end."""
        return self._notebook.believed(self._clock.time())

    def last_ended(self, name: str) -> tuple[float, float] | None:
        """Give when the alert's latest episode began and ended, if it was seen to end."""
        recent = self._episodes.recent.get(name)
        if recent is None or recent.ended is None:
            return None
        return parse_time(recent.latest).timestamp(), parse_time(recent.ended).timestamp()

    def resume(self, journal: AlertLog) -> dict[str, Raised]:
        """Go on from a journal that was just opened. Give the believed alerts that it lacks."""
        unknown = self._notebook.attach(journal, self._clock.time())
        # An older episode in a restored journal must not be taken for the end of a believed one.
        history = [change for change in journal.changes if change.name not in unknown]
        names = self._catalog.kinds.keys() - self._catalog.unjournalled
        self._episodes.start_from(history, names, self._clock.monotonic())
        return unknown

    def note(self, change: Alert) -> None:
        self._changes.append(change)

    def note_notice(self, notice: Notice, is_new: bool) -> None:
        """Tell people of a notice. One that is not new goes only to those who are still owed it."""
        self._notices[notice.name] = notice
        if is_new:
            for route in self._routes:
                route.outbox.owe_notice(notice.name)
            self._notebook.save(self._clock.monotonic())

    def delay_first_ping(self) -> None:
        """Call this after a crash. If each start pinged, a crash loop would look like health."""
        self._ping_timer.due = self._clock.monotonic() + self._settings.ping_seconds

    def step(self, view: View) -> Alert | None:
        """Send what is due. Give any change of notifications_failing, to be published."""
        if seconds := self._clock_steps.take():
            self._shift(seconds)
        if not view.is_reading:
            self._reading_since = view.now
        idle = [route for route in self._routes if route.courier.call is None]
        for route in idle:
            if route.sending is not None:
                self._deliveries.note(route.destination.key, not route.courier.fault, view.time)
        judged = self._labels, self._warns_of_failing, self._builder, view.time
        if own_change := self._deliveries.judge(*judged):
            self.note(own_change)
        situation = self._situation(view)
        arrived = [
            (route, route.sending) for route in idle if route.sending and not route.courier.fault
        ]
        for route in idle:
            self._record_result(route, situation)
            route.sending = route.outbox.next(self._situation_of(route, situation))
        calls = [
            (route.courier, self._compose(route, route.sending, view, situation.episodes))
            for route in idle
            if route.sending is not None
        ]
        # The notebook comes first, so that no crash leaves a person told of what it does not have.
        self._notebook.save(situation.now)
        # The log comes after it, so that no crash repeats a message that the log calls sent.
        for route, message in arrived:
            self._log_arrival(route.destination.label, message, view.time)
        for courier, call in calls:
            courier.start(call)
        self._ping(view, situation.episodes)
        return own_change

    def close(self) -> None:
        for courier in (*(route.courier for route in self._routes), *self._pings):
            courier.worker.close()

    # What is true

    def _situation(self, view: View) -> Situation:
        now, time, unsettled = view.now, view.time, view.unsettled
        self._silenced = self._silences.at(time)
        changes, self._changes = self._changes, []
        for change in changes:
            begun = self._episodes.note(change, change.name not in unsettled, now, time)
            if begun is not None and change.name not in self._silenced:
                for route in self._routes:
                    if not (change.name == FAILING and self._is_overdue(route, time)):
                        route.outbox.owe(begun)
        for name, raised in view.active.items():
            if self._catalog.is_journalled(name) and not self._episodes.stands(name):
                change = self._inherited(name, raised, view)
                self._episodes.note(change, name not in unsettled, now, time)

        notices = self._notices.copy()
        # A record may be what kills the daemon, so the news of a crash loop cannot wait.
        may_wait = _RESTART in notices and notices[_RESTART].details["crashes"] <= 1
        if may_wait and self._awaits_first_read(view):
            del notices[_RESTART]
        episodes = self._episodes.present(unsettled, now, time)
        remind_seconds = self._settings.remind_hours * 3600
        return Situation(episodes, notices, self._silenced, unsettled, remind_seconds, now, time)

    def _situation_of(self, route: _Route, situation: Situation) -> Situation:
        """Leave notifications_failing out, for a recipient that is itself the failing one."""
        if not self._is_overdue(route, situation.time):
            return situation
        episodes = {name: each for name, each in situation.episodes.items() if name != FAILING}
        return situation._replace(episodes=episodes)

    def _is_overdue(self, route: _Route, time: float) -> bool:
        return self._deliveries.is_overdue(route.destination.key, time)

    def _inherited(self, name: str, raised: Raised, view: View) -> Alert:
        """Make the missing event of an alert that a journal has taken over from an earlier one."""
        since, severity = stamp(raised.since), self._catalog.kinds[kind_of(name)].severity
        envelope = self._builder.envelope(raised.since)
        event = Alert(*envelope, name, "raised", severity, since, raised.message, {})
        event.stream, event.seq = view.stream, view.last_seq
        return event

    def _awaits_first_read(self, view: View) -> bool:
        return view.is_reading and view.now - self._reading_since < FIRST_READ_SECONDS

    def _shift(self, seconds: float) -> None:
        time = self._clock.time()
        self._episodes.shift(seconds, time)
        self._deliveries.shift(seconds, time)
        for route in self._routes:
            route.outbox.shift(seconds, time)

    # Messages

    def _record_result(self, route: _Route, situation: Situation) -> None:
        if (message := route.sending) is None:
            return
        route.outbox.record_result(message, route.courier.fault, situation.now, situation.time)
        route.last_fault = route.courier.fault or ""

    def _log_arrival(self, label: str, message: Message, time: float) -> None:
        """Write to the log and to the history that a message has been delivered."""
        word = f" ({message.word.value})" if isinstance(message, AlertMessage) else ""
        log.info("notification sent", to=label, about=message.name, says=message.name + word)
        said = f"{message.name}{word} was delivered to {label}"
        self._on_delivered(Entry("message", message.name, time, time, said))

    def _compose(
        self, route: _Route, message: Message, view: View, episodes: Mapping[str, Episode]
    ) -> _Call:
        text: Notification
        if isinstance(message, AlertMessage):
            text = notification.of_alert(message, self._catalog)
        elif message.name != _RESTART:
            text = notification.of_notice(message)
        elif view.is_blind or view.is_reading:
            text = notification.of_restart(message, None, [])
        else:
            route.outbox.owe_the_end_of(view.active)
            resting = [name for name, each in episodes.items() if each.phase is Phase.RESTS]
            text = notification.of_restart(message, list(view.active), resting)
        return partial(route.destination.deliver, text)

    # Pings

    def _ping(self, view: View, episodes: Mapping[str, Episode]) -> None:
        """Ping if it is due. None is queued behind a slow one, since it could then be untrue."""
        self._is_pinging = bool(self._pings) and self._may_ping(view, episodes)
        if self._is_pinging and self._ping_timer.fires(view.now):
            for courier, ping in self._pings.items():
                if courier.call is None:
                    courier.start(ping.send)

    def _may_ping(self, view: View, episodes: Mapping[str, Episode]) -> bool:
        if view.forbids_pings or self._awaits_first_read(view):
            return False
        if view.is_blind:
            episodes = {**episodes, **self._episodes.held(view.time)}
        return all(
            name in self._silenced or any(route.outbox.knows(episode) for route in self._routes)
            for name, episode in episodes.items()
            if episode.phase is Phase.STANDS and episode.event.severity == "critical"
        )

    def _recipients(self) -> list[Recipient]:
        sent = self._deliveries.last_sent
        people = [
            Recipient(each.label, "critical" if each.critical_only else "all", sent.get(each.key))
            for each in (route.destination for route in self._routes)
        ]
        pings = self._pings.items()
        return people + [Recipient(ping.label, "pings", by.succeeded_at) for by, ping in pings]

    def _faults(self) -> Iterator[str]:
        for each in self._dropped:
            yield f"nothing can reach {each.label}: {each.dropped}"
        for route in self._routes:
            if faults := route.outbox.faults:
                names, last_cause = " and ".join(faults), [*faults.values()][-1]
                label = route.destination.label
                yield f"the notification of {names} has not reached {label}: {last_cause}"
        for courier, ping in self._pings.items():
            if fault := courier.fault:
                yield f"{ping.label} fails: {fault}"
