"""The loop.

    folder's reader -> Pipeline: build events, check, commit -> publish
                                                             `-> replay, notifications, status

One thread owns the sockets and the journal, and does a bounded amount of work a turn. It never
calls into the radar's folder or a person's service. Nothing is published until it is committed, so
no one sees what a power cut could take back.
"""

import contextlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import structlog
from msgspec.structs import replace

from emdr20d.config.settings import Config
from emdr20d.daemon.checks.catalog import CATALOG
from emdr20d.daemon.health import STUCK_SECONDS, Ingest, Snapshot
from emdr20d.daemon.journal.database import DamagedError, JournalError
from emdr20d.daemon.journal.folder import StateFolder
from emdr20d.daemon.journal.reader import recall
from emdr20d.daemon.outside import Outside
from emdr20d.daemon.past.diary import Diary
from emdr20d.daemon.pipeline import Pipeline
from emdr20d.daemon.restarts import Restarts
from emdr20d.errors import ConfigError
from emdr20d.events import messages
from emdr20d.events.alerts import Raised, Transition, alert
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert, Event, Notice
from emdr20d.events.past import Entry
from emdr20d.events.status import Status
from emdr20d.host import logs
from emdr20d.host.clock import Timer
from emdr20d.host.systemd import Systemd
from emdr20d.host.waker import Waker
from emdr20d.notify.notebook import AlertLog
from emdr20d.notify.notifier import Notifier
from emdr20d.notify.sender import Sender
from emdr20d.service.running import Contact
from emdr20d.version import __version__

if TYPE_CHECKING:
    from emdr20d.web.server import Web

log = structlog.get_logger()

RETRY_SECONDS = 0.5
# The journal must fail for this long before the alert, so that a short lock wakes no one.
GRACE_SECONDS = 1.0
# At a start, meteors wait at most this long for the news of a crash loop to be sent.
RESTART_REPORT_SECONDS = 1.5
# A stop waits at most this long for messages on their way, which would otherwise be sent again.
FINISH_SECONDS = 0.7
# After a reload, meteors wait this long for SUB sockets to connect again.
RECONNECT_SECONDS = 1.0

_JOURNAL_FAILING = "journal_failing"
_WRITTEN_AGAIN = "the journal is being written again"


class _Failure(NamedTuple):
    """A failure of the journal. Its alert cannot be journalled, and so is kept here."""

    message: str
    since: float
    retry_at: float


class Daemon:
    def __init__(
        self,
        config: Config,
        outside: Outside,
        earlier: Snapshot | None = None,
        unapplied: Callable[[], str | None] = lambda: None,
    ) -> None:
        """At a reload, `earlier` is the last snapshot of the daemon that this one replaces.

        `unapplied` says how the settings file differs from `config`, if it does.
        """
        self._is_reload = is_reload = earlier is not None
        self._unapplied = unapplied
        self._config, self._outside, self._clock = config, outside, outside.clock
        self._started_at = self._clock.monotonic()
        self._stopping = False
        self._pipeline: Pipeline | None = None  # None while the journal cannot be opened
        self._failure: _Failure | None = None
        self._unjournalled: dict[str, Raised] = {}  # journal_failing, while it is active
        self._plain_builder = Builder(config.site, None, outside.new_id)
        self._diary = Diary(config)
        self._systemd = Systemd()
        self._heartbeats = Timer(config.zmq.heartbeat_seconds)
        self._watchdog = Timer(self._systemd.ping_seconds)
        recipients = outside.destinations(config.notify)

        with contextlib.ExitStack() as closing:
            self._state = StateFolder(config.journal.directory, self._clock, outside.new_id)
            closing.callback(self._state.close)
            self.sockets = outside.sockets(config, self.status)
            closing.callback(self.sockets.close)
            sender = Sender(
                config.site.name,
                config.journal.directory,
                config.notify,
                CATALOG,
                config.alerts.notifications_failing.enabled,
            )
            wake = self.sockets.wake
            self._notifier = Notifier(sender, recipients, outside, wake, self._diary.add)
            closing.callback(self._notifier.close)
            self._note_recipients()
            self._web: Web | None = None
            self.snapshot = self._take_snapshot()
            if config.http.listen is not None:
                from emdr20d.daemon.web.routes import Routes
                from emdr20d.web import server

                routes = Routes(lambda: self.snapshot, self._clock)
                self._web = server.Web(config.http.listen, routes.get, self._clock)
                closing.callback(self._web.close)
            self._logged_faults, self._logged_addresses = list[str](), self.addresses
            self._restarts = Restarts(config, self._plain_builder, self._clock, is_reload)
            for entry in self._restarts.entries:
                self._diary.add(entry)
            if self._restarts.report is not None:
                self._notifier.note_notice(self._restarts.report, self._restarts.is_for_people)
            if self._restarts.after_crash and not is_reload:
                self._notifier.delay_first_ping()
            self._take_over_journal_failing()
            closing.callback(self._close_journal)
            with contextlib.suppress(JournalError):  # the first turn tries again, and alerts
                self._open_journal()
            if earlier and self._pipeline and earlier.config.watch == config.watch:
                self._pipeline.take_over(earlier.ingest.checks.heard)
            self._closing = closing.pop_all()

    @property
    def addresses(self) -> dict[str, str]:
        """Give the addresses that are being listened on."""
        web = self._web and self._web.address
        return self.sockets.addresses | ({"http": web} if web else {})

    @property
    def due(self) -> float:
        """Say when the next turn is needed, if nothing wakes the loop sooner."""
        ingest = self._pipeline.due if self._pipeline else -math.inf
        others = self.sockets, self._notifier, self._heartbeats, self._watchdog
        return min(self._failure.retry_at if self._failure else ingest, *(o.due for o in others))

    @property
    def waker(self) -> Waker:
        return self.sockets.waker

    @property
    def state_directory(self) -> str:
        return self._config.journal.directory

    @property
    def contact(self) -> Contact:
        return Contact(self._config.zmq.replay, self._config.zmq.secret_key_file)

    @property
    def obstacles(self) -> list[str]:
        """List what the daemon cannot do with its settings. It goes on without those things."""
        obstacles = self._take_snapshot().address_faults
        if self._pipeline is None:
            obstacles.append(f"the journal in {self.state_directory} cannot be opened or written")
        return obstacles

    def run(self) -> None:
        """Work until `stop` is called."""
        self.begin()
        self.work(until=lambda: self._stopping)
        self.finish()

    def begin(self) -> None:
        folders = {"watch": self._config.watch.directory, "state": self.state_directory}
        log.info("ready", version=__version__, **folders, **self.addresses)
        self._systemd.ready()
        if self._restarts.is_for_people and not self._stopping:
            self.turn(0)  # this turn reads no record, since one may be what kills the daemon
            self._let_messages_go(RESTART_REPORT_SECONDS)
        deadline = self._clock.monotonic() + RECONNECT_SECONDS * self._is_reload
        while (left := deadline - self._clock.monotonic()) > 0:
            self.sockets.wait(left, for_requests=False)

    def work(self, until: Callable[[], bool]) -> None:
        while not until():
            self.turn(min(self.due - self._clock.monotonic(), STUCK_SECONDS / 3))

    def finish(self) -> None:
        self._restarts.stopped()
        self._let_messages_go(FINISH_SECONDS)
        if self._pipeline is not None:
            with contextlib.suppress(JournalError):
                self._pipeline.finish()

    def stop(self) -> None:
        """End the loop. This is safe to call in a signal handler, and from any thread."""
        self._stopping = True
        self.sockets.wake()

    def status(self) -> Status:
        return self._take_snapshot().status()

    def close(self) -> None:
        self._closing.close()

    def turn(self, wait_seconds: float) -> None:
        """Meteors come first: all else waits until they are on their way."""
        self.sockets.wait(wait_seconds)
        try:
            self._commit_and_publish()
            self._notify()  # before any status is given, so that it counts what is unsent
            self.sockets.serve(self._pipeline.journal if self._pipeline else None)
            if self._pipeline is not None:
                self._pipeline.maintain()
        except DamagedError as damage:
            self._give_up_journal(damage)
        self._restarts.alive()
        self._log_changes()
        now = self._clock.monotonic()
        if self._heartbeats.fires(now):
            self._publish(self.snapshot.heartbeat(self._builder))
        if self._watchdog.fires(now):
            self._systemd.ping()
            self._systemd.summarize(self.snapshot.summary())

    def _commit_and_publish(self) -> None:
        now = self._clock.monotonic()
        if self._failure and now < self._failure.retry_at:
            return
        try:
            pipeline = self._pipeline or self._open_journal()
            committed = pipeline.advance(is_retry=self._failure is not None)
        except JournalError as error:
            self._on_failure(error, now)
            return
        self._failure = None
        if committed is not None:
            self.sockets.publish(committed.topics, committed.bodies)
            self._tell(committed.reports)
        if self._unjournalled:
            self._announce(Transition(_WRITTEN_AGAIN))

    def _on_failure(self, error: JournalError, now: float) -> None:
        before, message = self._failure, f"the journal cannot be written: {error}"
        self._failure = _Failure(message, before.since if before else now, now + RETRY_SECONDS)
        if self._config.alerts.journal_failing.enabled:
            lasted = now - self._failure.since
            # If the last run raised the alert, it is raised anew at once, now with its cause.
            inherited = None if before else self._unjournalled.pop(_JOURNAL_FAILING, None)
            if inherited or (lasted >= GRACE_SECONDS and not self._unjournalled):
                since = inherited.since if inherited else self._clock.time() - lasted
                self._announce(Transition(message, {"reason": str(error)}, since=since))
        elif self._unjournalled:
            self._announce(Transition("this check has been turned off"))
        if isinstance(error, DamagedError):
            self._give_up_journal(error)

    def _take_over_journal_failing(self) -> None:
        """Learn from the notifier whether journal_failing stood, since no journal has it."""
        if (raised := self._notifier.believed().get(_JOURNAL_FAILING)) is None:
            return
        if (ended := self._notifier.last_ended(_JOURNAL_FAILING)) is None:
            self._unjournalled[_JOURNAL_FAILING] = raised
            return
        # Subscribers and the history already have the alert's end. Only people have yet to hear.
        since, end = ended
        active = {_JOURNAL_FAILING: Raised(since, raised.message)}
        change = Transition(_WRITTEN_AGAIN)
        event = alert(_JOURNAL_FAILING, "critical", change, active, self._plain_builder, end)
        self._notifier.note(event)

    def _announce(self, change: Transition) -> None:
        """Raise or clear journal_failing."""
        time = self._clock.time()
        if (raised := self._unjournalled.get(_JOURNAL_FAILING)) is not None:
            self._diary.add(Entry("alert", _JOURNAL_FAILING, raised.since, time, raised.message))
        event = alert(_JOURNAL_FAILING, "critical", change, self._unjournalled, self._builder, time)
        self._publish(event)
        self._tell([event])

    def _publish(self, event: Event) -> None:
        self.sockets.publish([event.topic.encode()], [messages.encode(event)])

    def _tell(self, events: list[Alert | Notice]) -> None:
        """Pass on to people what is meant for them."""
        for event in events:
            if isinstance(event, Alert):
                self._log_alert(event)
                self._notifier.note(event)
            else:
                log.warning("notice", name=event.name, message=event.message)
                if event.name == "too_many_files":
                    # Each run gives one, and people need no more than one a day.
                    of_the_day = replace(event, stream=str(event.time)[:10])
                    self._notifier.note_notice(of_the_day, is_new=True)

    def _notify(self) -> None:
        self.snapshot = self._take_snapshot()
        if change := self._notifier.step(self.snapshot.view()):
            self._pass_on_notifications_failing(change)
        self._note_recipients()
        if (notifications := self._notifier.state()) != self.snapshot.notifications:
            self.snapshot = replace(self.snapshot, notifications=notifications)

    def _pass_on_notifications_failing(self, change: Alert) -> None:
        """Publish and log a change of that alert, and add it to the history once it has ended."""
        if (raised := self.snapshot.notifications.active.get(change.name)) is not None:
            ended = self.snapshot.time
            self._diary.add(Entry("alert", change.name, raised.since, ended, raised.message))
        self._publish(replace(change, stream=self.snapshot.ingest.stream))
        self._log_alert(change)

    def _log_alert(self, change: Alert) -> None:
        write = log.warning if change.state == "raised" else log.info
        write(f"alert {change.state}", name=change.name, message=change.message)
        self._watchdog.due = -math.inf  # so that systemd gets the new summary at once

    def _note_recipients(self) -> None:
        """Tell the history which recipients are failing, and which silences are set."""
        recipients, silences = self._notifier.last_faults, self._notifier.silence_commands
        standing = self._diary.standing
        if (recipients, silences) != (standing.recipients, standing.silences):
            self._diary.standing = replace(standing, recipients=recipients, silences=silences)

    def _let_messages_go(self, seconds: float) -> None:
        deadline = self._clock.monotonic() + seconds
        while self._notifier.is_sending and (left := deadline - self._clock.monotonic()) > 0:
            self.sockets.wait(left, for_requests=False)
            self._notify()

    def _log_changes(self) -> None:
        """A fault that has no alert is logged once, when it begins."""
        faults, addresses = self.snapshot.faults, self.addresses
        for fault in faults:
            if fault not in self._logged_faults:
                log.warning("fault", reason=fault)
        if addresses != self._logged_addresses:
            log.info("listening", addresses=list(addresses.values()))
        self._logged_faults, self._logged_addresses = faults, addresses

    def _take_snapshot(self) -> Snapshot:
        return Snapshot(
            config=self._config,
            started_at=self._started_at,
            made_at=self._clock.monotonic(),
            time=self._clock.time(),
            ingest=self._pipeline.snapshot() if self._pipeline else Ingest(),
            unjournalled_alerts=self._unjournalled.copy(),
            notifications=self._notifier.state(),
            journal_fault=self._failure.message if self._failure else None,
            address_faults=self.sockets.faults + (self._web.faults if self._web else []),
            log_lines_dropped=logs.dropped(),
            unapplied=self._unapplied(),
        )

    @property
    def _builder(self) -> Builder:
        return self._pipeline.builder if self._pipeline else self._plain_builder

    def _open_journal(self) -> Pipeline:
        journal = self._state.open_journal()
        try:
            saved = journal.state()
            ids_sent: dict[str, dict[str, str]] = recall(
                saved, "notified", dict[str, dict[str, str]], {}
            )
            alerts = AlertLog(journal.stream, journal.last_seq, journal.alerts(), ids_sent)
            believed, wake = self._notifier.resume(alerts), self.sockets.wake
            pipeline = Pipeline(
                self._config, journal, saved, believed, self._diary, self._outside, wake
            )
        except (JournalError, ConfigError):
            journal.close()
            raise
        if pipeline.reset is not None:
            self._notifier.note_notice(pipeline.reset, pipeline.is_reset_new)
        if (notice := self._restarts.notice) is not None:
            self._restarts.notice = None
            pipeline.add_notice(notice)
        self._pipeline = pipeline
        return pipeline

    def _give_up_journal(self, damage: DamagedError) -> None:
        self._state.damage = str(damage)
        self._close_journal()

    def _close_journal(self) -> None:
        if self._pipeline is not None:
            self._pipeline.close()
        self._pipeline = None
