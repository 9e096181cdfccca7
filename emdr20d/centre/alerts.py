"""The centre's own alerts. No I/O; time is an argument.

    site_unreachable:NAME   One site has not answered for `after_seconds`.
    site_unreachable        Several sites have stopped answering together.
    archive_failing         A run of the archive has failed for some site.
    relay_failing           The relay has failed for `after_seconds`, for some site or for all.

The rule for several sites: when a site has not answered for `after_seconds`, the unreachable sites
that have no alert yet, and are not silenced, are counted. If there are three or more, one alert
names them all. So the fall of the centre's own link is one message. That alert ends when they all
answer. If one or two are left, it ends `after_seconds` later, and each then gets its own alert.
A silenced site gets no alert until its silence ends, so that it can then be counted with others.

The rule for the archive and the relay: each alert stands while some site is on its list. A site is
put on the list by a failure that is not just the site's own silence. It is taken off only by a
success. So a site that stops answering neither raises nor clears these alerts.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from emdr20d.centre.overview import Archived, Overview, Site
from emdr20d.config.network import CentreAlerts
from emdr20d.events.alerts import Transition
from emdr20d.events.times import spoken
from emdr20d.notify.sender import FAILING, FAILING_KIND, Catalog, Kind

UNREACHABLE, ARCHIVE, RELAY = "site_unreachable", "archive_failing", "relay_failing"
SEVERAL = 3  # sites

_NEVER = math.inf
# After so many runs of the archive fail to reach a site that answers, its link counts as too poor.
_RUNS_IN_VAIN = 3
_SITES_NAMED = 10  # in one message
_FAULTS_NAMED = 3
_OF_SEVERAL_SITES = UNREACHABLE, ARCHIVE, RELAY
_TURNED_OFF = "this check has been turned off"
_KINDS = {
    UNREACHABLE: Kind(
        "critical",
        "Look at the link to the station, its power, and whether its daemon runs. The station "
        "keeps its meteors meanwhile, if it is running.",
    ),
    ARCHIVE: Kind(
        "critical",
        "Look at the archive's disk and its permissions, and at each site's missing.txt.",
    ),
    RELAY: Kind("critical", "Look at the NATS server, its JetStream and the centre's log."),
    FAILING: Kind("warning", FAILING_KIND.advice.replace("test-alert", "test-alert --sites FILE")),
}


def catalog(sites_file: str) -> Catalog:
    def how_to_silence(name: str) -> str:
        what = name.partition(":")[2] or name
        command = f"sudo emdr20d silence --sites {sites_file} {what} --for 8h"
        return f"To silence it, run at the centre: {command}"

    return Catalog(_KINDS, how_to_silence, unjournalled={FAILING})


def of_site(site: str) -> str:
    return f"{UNREACHABLE}:{site}"


class Change(NamedTuple):
    """A change raises its alert if that is not active, and clears the alert otherwise."""

    name: str
    transition: Transition


class Judge:
    def __init__(self, limits: CentreAlerts, sites_of: Mapping[str, Sequence[str]]) -> None:
        # These are the sites for which each alert of several sites stands. They must be stored.
        self.sites_of = {name: list(sites_of.get(name, ())) for name in _OF_SEVERAL_SITES}
        self._limits = limits
        # This is when each condition that is being timed began, on the monotonic clock.
        self._began: dict[str, float] = {}

    def changes(self, overview: Overview) -> list[Change]:
        """Give the changes that are due, in order."""
        found = [*self._of_sites(overview), *self._of_archive(overview), *self._of_relay(overview)]
        listed = {of_site(site.name) for site in overview.sites}
        for name in overview.active.keys() - listed - _KINDS.keys():
            found.append(Change(name, Transition("this site is no longer watched")))
        return found

    def _start_of(self, condition: str, holds: bool, now: float) -> float:
        """Give the moment since which a condition has held, or _NEVER if it does not hold."""
        if not holds:
            self._began.pop(condition, None)
            return _NEVER
        return self._began.setdefault(condition, now)

    def _of_sites(self, overview: Overview) -> Iterator[Change]:
        active, limits = overview.active, self._limits.site_unreachable
        unreachable = [site for site in overview.sites if limits.enabled and not site.answers]
        ended = "the site answers again" if limits.enabled else _TURNED_OFF
        for site in overview.sites:
            if site not in unreachable:
                self._began.pop(of_site(site.name), None)
                if of_site(site.name) in active:
                    yield Change(of_site(site.name), Transition(ended))

        group = [site.name for site in unreachable if site.name in self.sites_of[UNREACHABLE]]
        stands, now = UNREACHABLE in active, overview.made_at
        few_since = self._start_of("few are left", stands and len(group) < SEVERAL, now)
        if stands and (not group or now - few_since >= limits.after_seconds):
            yield Change(UNREACHABLE, Transition(_end_of(group) if limits.enabled else _TURNED_OFF))
            group, stands = [], False
        self.sites_of[UNREACHABLE] = group
        untold = [
            site
            for site in unreachable
            if site.is_tried and site.name not in group and of_site(site.name) not in active
        ]
        yield from self._raise_for(untold, stands, overview)

    def _raise_for(self, untold: list[Site], stands: bool, overview: Overview) -> Iterator[Change]:
        silenced = overview.notifications.silenced
        several = [site for site in untold if of_site(site.name) not in silenced]
        due = [site for site in untold if self._is_due(site, overview) and site in several]
        group = self.sites_of[UNREACHABLE]
        if len(several) >= SEVERAL and due:
            if stands:  # people must hear of the new ones, so this episode ends and another begins
                yield Change(UNREACHABLE, Transition("more sites have stopped answering"))
            group = self.sites_of[UNREACHABLE] = sorted([*group, *(site.name for site in several)])
            since = min(site.known.failing_since or overview.time for site in several)
            message = (
                f"{len(group)} of {len(overview.sites)} sites do not answer: "
                f"{_listed(group)}; the centre's own link may have fallen"
            )
            yield Change(UNREACHABLE, Transition(message, {"sites": group}, since=since))
        for site in due:
            if site.name not in group:
                yield Change(of_site(site.name), _no_answer_from(site))

    def _is_due(self, site: Site, overview: Overview) -> bool:
        """Say whether the site has been unreachable for long enough, also before the start."""
        earlier = max(overview.time - (site.known.failing_since or overview.time), 0)
        began = self._began.setdefault(of_site(site.name), overview.made_at - earlier)
        return overview.made_at - began >= self._limits.site_unreachable.after_seconds

    def _of_archive(self, overview: Overview) -> Iterator[Change]:
        runs = [(site, site.archived) for site in overview.sites if site.archived]
        if not runs or not self._limits.archive_failing.enabled:
            yield from self._turn_off(ARCHIVE, overview)
            return
        faults = {site.name: run.fault for site, run in runs if _is_archives_fault(site, run)}
        not_working = [site.name for site, run in runs if run.fault or not run.has_run]
        failing = self._update_list(ARCHIVE, faults, not_working)
        if faults and ARCHIVE not in overview.active:
            yield Change(ARCHIVE, Transition(f"the archive fails for {_some(faults)}"))
        elif ARCHIVE in overview.active and not failing and all(run.has_run for _, run in runs):
            words = "the archive works again; any events that it has lost are in missing.txt"
            yield Change(ARCHIVE, Transition(words))

    def _of_relay(self, overview: Overview) -> Iterator[Change]:
        feeds = [(site, site.relayed) for site in overview.sites if site.relayed]
        limits = self._limits.relay_failing
        if not feeds or not limits.enabled:
            yield from self._turn_off(RELAY, overview)
            return
        now, patience = overview.made_at, limits.after_seconds
        nats_since = self._start_of("NATS fails", overview.relay_fault is not None, now)
        site_since = {
            site.name: self._start_of(
                f"{RELAY}:{site.name}", feed.fault is not None and site.answers, now
            )
            for site, feed in feeds
        }
        # A dead link shows in the relay before the site's watcher knows of it. So a site's fault
        # counts only up to that site's last answer.
        faults = {
            site.name: feed.fault
            for site, feed in feeds
            if _last_answer_at(site, overview) - site_since[site.name] >= patience
        }
        not_working = [site.name for site, feed in feeds if feed.fault or not feed.has_worked]
        failing = self._update_list(RELAY, faults, not_working)
        nats_is_due = now - nats_since >= patience
        if RELAY in overview.active:
            nothing_fails = all(since == _NEVER for since in [nats_since, *site_since.values()])
            if nothing_fails and not failing:
                yield Change(RELAY, Transition("the relay works again"))
        elif nats_is_due or faults:
            why = f": {overview.relay_fault}" if nats_is_due else f" for {_some(faults)}"
            lasted = now - min([nats_since, *(site_since[name] for name in faults)])
            yield Change(RELAY, Transition(f"the relay fails{why}", since=overview.time - lasted))

    def _update_list(self, alert: str, failed: Iterable[str], not_working: list[str]) -> list[str]:
        """Add the sites that have failed to an alert's list, and take off those that work."""
        listed = {*self.sites_of[alert], *failed}
        self.sites_of[alert] = [name for name in not_working if name in listed]
        return self.sites_of[alert]

    def _turn_off(self, alert: str, overview: Overview) -> Iterator[Change]:
        self.sites_of[alert] = []
        if alert in overview.active:
            yield Change(alert, Transition(_TURNED_OFF))


def unsettled(overview: Overview) -> list[str]:
    """Give the active alerts that cannot be judged, since a site or its archive is yet untried."""
    names = [of_site(site.name) for site in overview.sites if not site.is_tried]
    if names:
        names += [UNREACHABLE, RELAY]
    if any(site.archived and not site.archived.has_run for site in overview.sites):
        names.append(ARCHIVE)
    return [name for name in names if name in overview.active]


def _is_archives_fault(site: Site, run: Archived) -> bool:
    """Say whether a run has failed for another reason than that the site is unreachable.

    A link may be good enough for a status, and still too poor for the archive. That counts too.
    """
    is_too_poor = site.answers and run.failures_to_reach >= _RUNS_IN_VAIN
    return run.fault is not None and (run.failures_to_reach == 0 or is_too_poor)


def _last_answer_at(site: Site, overview: Overview) -> float:
    """Convert the site's `answered_at`, which is Unix time, to the monotonic clock."""
    return overview.made_at - max(overview.time - (site.known.answered_at or 0), 0)


def _no_answer_from(site: Site) -> Transition:
    known = site.known
    message = f"the site {site.name} does not answer at {site.endpoint}: {known.fault}"
    if known.answered_at is not None:
        message += f"; it last answered at {spoken(datetime.fromtimestamp(known.answered_at, UTC))}"
    return Transition(message, {"site": site.name}, since=known.failing_since)


def _end_of(left: Sequence[str]) -> str:
    if not left:
        return "the sites answer again"
    return f"this alert now gives way to one for each site that is still down: {_listed(left)}"


def _listed(sites: Sequence[str]) -> str:
    more = f" and {len(sites) - _SITES_NAMED} more" if len(sites) > _SITES_NAMED else ""
    return ", ".join(sites[:_SITES_NAMED]) + more


def _some(faults: Mapping[str, str | None]) -> str:
    named = [f"{site}: {fault}" for site, fault in faults.items()][:_FAULTS_NAMED]
    more = f"; and {len(faults) - _FAULTS_NAMED} more" if len(faults) > _FAULTS_NAMED else ""
    return "; ".join(named) + more
