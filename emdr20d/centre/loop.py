"""The centre's loop: gather an overview, judge it, save the alerts, and then tell people."""

import contextlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import structlog
from msgspec.structs import replace

from emdr20d.centre import alerts
from emdr20d.centre.alerts import Change, Judge
from emdr20d.centre.overview import Overview, Site
from emdr20d.centre.routes import Routes
from emdr20d.centre.state import StateFolder
from emdr20d.centre.watcher import Watcher
from emdr20d.client.link import make_room_for_many_links, wait_for
from emdr20d.client.remotes import Remote
from emdr20d.config import settings
from emdr20d.config.network import Network
from emdr20d.events.alerts import Raised, alert
from emdr20d.events.build import Builder
from emdr20d.events.messages import Alert
from emdr20d.events.times import parse_time
from emdr20d.host.clock import Timer
from emdr20d.host.systemd import Systemd
from emdr20d.host.waker import Waker
from emdr20d.notify.episodes import since_of
from emdr20d.notify.notebook import AlertLog
from emdr20d.notify.notifier import Notifier
from emdr20d.notify.outside import Outside
from emdr20d.notify.sender import Sender, View
from emdr20d.version import __version__
from emdr20d.web.server import Web

if TYPE_CHECKING:
    from emdr20d.centre.archiving import Archiving
    from emdr20d.centre.relaying import Relaying

log = structlog.get_logger()

_TURN_SECONDS = 1.0
# A stop waits at most this long for messages on their way, which would otherwise be sent again.
_FINISH_SECONDS = 0.7
_SAVE_RETRY_SECONDS = 10.0


class Centre:
    contact = None  # no command connects to a centre

    def __init__(
        self,
        network: Network,
        remotes: Mapping[str, Remote],
        sites_file: str,
        outside: Outside,
        unapplied: Callable[[], str | None] = lambda: None,
    ) -> None:
        """`unapplied` says how the sites file differs from `network`, if it does."""
        self._unapplied = unapplied
        self._network, self._remotes = network, remotes
        self._outside, self._clock = outside, outside.clock
        self._systemd = Systemd()
        self._watchdog = Timer(self._systemd.ping_seconds)
        self._save_retries = Timer(_SAVE_RETRY_SECONDS)
        self._stopping = False
        recipients = outside.destinations(network.notify)
        make_room_for_many_links()

        with contextlib.ExitStack() as closing:
            self.waker = closing.enter_context(contextlib.closing(Waker()))
            self._state = closing.enter_context(
                contextlib.closing(StateFolder(network.state_directory))
            )
            self._saved = self._state.load()
            self._judge = Judge(network.alerts, self._saved.sites_of)
            sender = Sender(
                network.name,
                network.state_directory,
                network.notify,
                alerts.catalog(sites_file),
                network.alerts.notifications_failing.enabled,
            )
            self._notifier = Notifier(sender, recipients, outside, self.waker.wake)
            closing.callback(self._notifier.close)
            self._active = self._resume()
            self._watchers = {name: self._watcher(name) for name in remotes}
            self._relaying = self._start_relay(closing)
            self._archiving = self._start_archive(closing)
            self._start_watchers(closing)
            self.overview = self._gather([])
            routes = Routes(lambda: self.overview, self._clock)
            self.web = Web(network.http.listen, routes.get, self._clock)
            closing.callback(self.web.close)
            self._closing = closing.pop_all()

    @property
    def state_directory(self) -> str:
        return self._network.state_directory

    @property
    def obstacles(self) -> list[str]:
        """List what the centre cannot do with its settings. It goes on without those things."""
        return self.web.faults

    def run(self) -> None:
        """Work until `stop` is called."""
        self.begin()
        self.work(until=lambda: self._stopping)
        self.finish()

    def begin(self) -> None:
        log.info("ready", version=__version__, sites=len(self._remotes), http=self.web.address)
        self._systemd.ready()

    def work(self, until: Callable[[], bool]) -> None:
        while not until():
            self.turn()
            due = min(self._notifier.due, self._watchdog.due) - self._clock.monotonic()
            self._wait(min(due, _TURN_SECONDS))

    def finish(self) -> None:
        deadline = self._clock.monotonic() + _FINISH_SECONDS
        while self._notifier.is_sending and (left := deadline - self._clock.monotonic()) > 0:
            self._wait(left)
            self.turn()
        self._saved.is_running = False
        self._state.save(self._saved)

    def stop(self) -> None:
        """End the loop. This is safe to call in a signal handler, and from any thread."""
        self._stopping = True
        self.waker.wake()

    def close(self) -> None:
        self._closing.close()

    def turn(self) -> None:
        overview = self._gather(self.web.faults)
        events = [self._event(change, overview.time) for change in self._judge.changes(overview)]
        self._save(events, overview)
        for event in events:
            self._notifier.note(event)
        overview = replace(overview, active=self._active | overview.notifications.active)
        if change := self._notifier.step(self._view(overview)):
            events.append(change)
        for event in events:
            write = log.warning if event.state == "raised" else log.info
            write(f"alert {event.state}", name=event.name, message=event.message)
        for fault in overview.faults:
            if fault not in self.overview.faults:
                log.warning("fault", reason=fault)
        self.overview = overview
        if self._watchdog.fires(overview.made_at):
            self._systemd.ping()
            self._systemd.summarize(overview.summary())

    def _wait(self, seconds: float) -> None:
        if wait_for([self.waker.fileno()], seconds):
            self.waker.clear()

    def _gather(self, address_faults: list[str]) -> Overview:
        notifications, relay, sites = self._notifier.state(), self._relaying, []
        for name, watcher in self._watchers.items():
            known, is_tried = watcher.state
            archived = None
            if archiving := self._archiving.get(name):
                archiving.note_answers(known.fault is None)
                archived = archiving.archived
            relayed = relay.of_site(name, known.status) if relay else None
            sites.append(
                Site(name, self._remotes[name].endpoint, known, is_tried, archived, relayed)
            )
        return Overview(
            name=self._network.name,
            made_at=self._clock.monotonic(),
            time=self._clock.time(),
            sites=sites,
            relay_fault=relay.fault if relay else None,
            active=self._active | notifications.active,
            notifications=notifications,
            faults=[
                *notifications.faults,
                *filter(None, [self._state.fault, self._unapplied()]),
                *address_faults,
            ],
        )

    def _view(self, overview: Overview) -> View:
        return View(
            now=overview.made_at,
            time=overview.time,
            active=overview.active,
            stream=self._saved.stream,
            last_seq=self._saved.last_seq,
            unsettled=[name for name in alerts.unsettled(overview) if name in self._inherited],
        )

    # Alerts

    def _resume(self) -> dict[str, Raised]:
        """Give the alerts that stood when the last run ended, or that people still believe in."""
        saved = self._saved
        if saved.is_running:
            self._notifier.delay_first_ping()
        saved.stream, saved.is_running = saved.stream or self._outside.new_id(), True
        self._state.save(saved)
        active = {
            name: Raised(parse_time(since_of(change)).timestamp(), change.message)
            for name, change in {change.name: change for change in saved.changes}.items()
            if change.state == "raised"
        }
        active |= self._notifier.resume(AlertLog(saved.stream, saved.last_seq, saved.changes, {}))
        self._inherited = set(active)
        return active

    def _event(self, change: Change, time: float) -> Alert:
        site = settings.Site(name=change.name.partition(":")[2] or self._network.name)
        builder = Builder(site, self._saved.stream, self._outside.new_id)
        event = alert(change.name, "critical", change.transition, self._active, builder, time)
        event.seq = self._saved.last_seq = self._saved.last_seq + 1
        self._inherited.discard(change.name)
        return event

    def _save(self, events: list[Alert], overview: Overview) -> None:
        """Store the alerts. People are told even if this fails, at the risk of a repeat."""
        saved = self._saved
        for event in events:
            if event.state == "raised":
                saved.changes = [each for each in saved.changes if each.name != event.name]
            saved.changes.append(event)
        whole_at = {
            site.name: site.archived.whole_at
            for site in overview.sites
            if site.archived and site.archived.whole_at
        }
        has_changed = events or (self._judge.sites_of, whole_at) != (saved.sites_of, saved.whole_at)
        if has_changed or (self._state.fault and self._save_retries.fires(overview.made_at)):
            saved.sites_of, saved.whole_at = self._judge.sites_of.copy(), whole_at
            self._state.save(saved)

    # The threads

    def _watcher(self, name: str) -> Watcher:
        remote = self._remotes[name]
        known = self._state.load_site(name, remote.endpoint)
        after_seconds = self._network.alerts.site_unreachable.after_seconds
        save = partial(self._state.save_site, name, remote.endpoint)
        return Watcher(name, remote, known, after_seconds, save, self.waker.wake)

    def _start_watchers(self, closing: contextlib.ExitStack) -> None:
        stop = closing.enter_context(contextlib.closing(Waker()))
        threads = [watcher.start(stop.fileno()) for watcher in self._watchers.values()]

        def end() -> None:
            stop.wake()
            deadline = self._clock.monotonic() + _FINISH_SECONDS
            for thread in threads:
                thread.join(max(deadline - self._clock.monotonic(), 0))

        closing.callback(end)

    def _start_archive(self, closing: contextlib.ExitStack) -> dict[str, "Archiving"]:
        if (archive := self._network.archive) is None:
            return {}
        from emdr20d.centre import archiving  # imported late, since its libraries are large

        archiving.check(archive)
        started = {}
        for name, remote in self._remotes.items():
            whole_at = self._saved.whole_at.get(name)
            started[name] = archiving.Archiving(name, remote, archive, whole_at, self.waker.wake)
            closing.callback(started[name].close)
        return started

    def _start_relay(self, closing: contextlib.ExitStack) -> "Relaying | None":
        if self._network.nats is None:
            return None
        from emdr20d.centre.relaying import Relaying

        return closing.enter_context(
            contextlib.closing(Relaying(self._remotes, self._network.nats))
        )
