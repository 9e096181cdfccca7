"""The centre's own alerts. No I/O; time is an argument.

    site_unreachable:NAME   One site has not answered for `after_seconds`.
    site_unreachable        Several sites have fallen silent together.
    archive_failing         The last run of the archive failed for some site.
    relay_failing           The relay has failed for `after_seconds`, for some site or for all.

The rule for several sites: when a site has been silent for `after_seconds`, the silent sites that
have no alert yet are counted. If there are three or more, one alert names them all. So the fall of
the centre's own link is one message. That alert ends when fewer than three of them are still
silent. For those, `after_seconds` then begins anew.

A site that is silent causes no alert of the archive or the relay as well.
"""

from collections.abc import Container, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from emdr20d.centre.overview import Archived, Overview, Site
from emdr20d.config.network import CentreAlerts
from emdr20d.events.alerts import Transition
from emdr20d.events.times import spoken
from emdr20d.notify.sender import FAILING, FAILING_KIND, Catalog, Kind

UNREACHABLE, ARCHIVE, RELAY = "site_unreachable", "archive_failing", "relay_failing"
SEVERAL = 3  # sites

_RUNS_IN_VAIN = 3  # of the archive, before a link that answers counts as too poor for it
_SITES_NAMED = 10  # in one message
_FAULTS_NAMED = 3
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
    def __init__(self, limits: CentreAlerts, together: Sequence[str]) -> None:
        self.together = list(together)  # the sites for which the alert site_unreachable stands
        self._limits = limits
        self._failing_from: dict[str, float] = {}  # by alert, on the monotonic clock

    def changes(self, overview: Overview) -> list[Change]:
        """Give the changes that are due, in order."""
        found = [*self._of_sites(overview), *self._of_archive(overview), *self._of_relay(overview)]
        listed = {of_site(site.name) for site in overview.sites}
        for name in overview.active.keys() - listed - _KINDS.keys():
            found.append(Change(name, Transition("this site is no longer watched")))
        return found

    def _of_sites(self, overview: Overview) -> Iterator[Change]:
        active, limits = overview.active, self._limits.site_unreachable
        silent = [site for site in overview.sites if limits.enabled and not site.answers]
        ended = "the site answers again" if limits.enabled else "this check has been turned off"
        for site in overview.sites:
            if site not in silent:
                self._failing_from.pop(of_site(site.name), None)
                if of_site(site.name) in active:
                    yield Change(of_site(site.name), Transition(ended))
        self.together = [site.name for site in silent if site.name in self.together]
        stands = UNREACHABLE in active
        if stands and len(self.together) < SEVERAL:
            yield Change(UNREACHABLE, Transition(self._end_together(overview.made_at)))
            stands = False
        untold = [
            site
            for site in silent
            if site.is_tried and site.name not in self.together and of_site(site.name) not in active
        ]
        yield from self._raise_for(untold, stands, overview)

    def _end_together(self, now: float) -> str:
        rest, self.together = self.together, []
        self._failing_from |= dict.fromkeys(map(of_site, rest), now)
        if not self._limits.site_unreachable.enabled:
            return "this check has been turned off"
        return "the sites answer again" + (f", apart from {_listed(rest)}" if rest else "")

    def _raise_for(self, untold: list[Site], stands: bool, overview: Overview) -> Iterator[Change]:
        due = [site for site in untold if self._is_due(site, overview)]
        silenced: Container[str] = overview.notifications.silenced
        several = [site for site in untold if of_site(site.name) not in silenced]
        if len(several) >= SEVERAL and any(site in several for site in due):
            if stands:  # people must hear of the new ones, so this begins a new episode
                yield Change(UNREACHABLE, Transition("more sites have fallen silent"))
            self.together = sorted([*self.together, *(site.name for site in several)])
            since = min(site.known.failing_since or overview.time for site in several)
            message = (
                f"{len(self.together)} of {len(overview.sites)} sites do not answer: "
                f"{_listed(self.together)}; the centre's own link may have fallen"
            )
            yield Change(UNREACHABLE, Transition(message, {"sites": self.together}, since=since))
        for site in due:
            if site.name not in self.together:
                yield Change(of_site(site.name), _silence_of(site))

    def _is_due(self, site: Site, overview: Overview) -> bool:
        """Say whether the site has been silent long enough, also before the centre started."""
        earlier = max(overview.time - (site.known.failing_since or overview.time), 0)
        began = self._failing_from.setdefault(of_site(site.name), overview.made_at - earlier)
        return overview.made_at - began >= self._limits.site_unreachable.after_seconds

    def _of_archive(self, overview: Overview) -> Iterator[Change]:
        runs = [(site, site.archived) for site in overview.sites if site.archived]
        if not runs or not self._limits.archive_failing.enabled:
            yield from _turned_off(ARCHIVE, overview)
            return
        faults = [f"{site.name}: {run.fault}" for site, run in runs if _is_own_fault(site, run)]
        if faults and ARCHIVE not in overview.active:
            yield Change(ARCHIVE, Transition(f"the archive fails for {_some(faults)}"))
        elif ARCHIVE in overview.active and not faults and all(run.has_run for _, run in runs):
            yield Change(ARCHIVE, Transition("the archive works again"))

    def _of_relay(self, overview: Overview) -> Iterator[Change]:
        feeds = [(site, site.relayed) for site in overview.sites if site.relayed]
        limits, now = self._limits.relay_failing, overview.made_at
        if not feeds or not limits.enabled:
            yield from _turned_off(RELAY, overview)
            return
        faults = [
            f"{site.name}: {feed.fault}" for site, feed in feeds if feed.fault and site.answers
        ]
        if overview.relay_fault is None and not faults:
            self._failing_from.pop(RELAY, None)
            if RELAY in overview.active and all(site.is_tried for site, _ in feeds):
                yield Change(RELAY, Transition("the relay works again"))
            return
        lasted = now - self._failing_from.setdefault(RELAY, now)
        if lasted >= limits.after_seconds and RELAY not in overview.active:
            why = f": {overview.relay_fault}" if overview.relay_fault else f" for {_some(faults)}"
            yield Change(RELAY, Transition(f"the relay fails{why}", since=overview.time - lasted))


def unsettled(overview: Overview) -> list[str]:
    """Give the alerts of an earlier run that this one has yet to look at."""
    names = [of_site(site.name) for site in overview.sites if not site.is_tried]
    awaits_archive = any(site.archived and not site.archived.has_run for site in overview.sites)
    settled_late = [UNREACHABLE, RELAY] * bool(names) + [ARCHIVE] * awaits_archive
    return [name for name in (*names, *settled_late) if name in overview.active]


def _is_own_fault(site: Site, run: Archived) -> bool:
    """Say whether a failed run is the archive's fault, and not just the site's silence.

    A link may be good enough for a status, and still too poor for the archive. That counts too.
    """
    is_too_poor = site.answers and run.failures_to_reach >= _RUNS_IN_VAIN
    return run.fault is not None and (run.failures_to_reach == 0 or is_too_poor)


def _silence_of(site: Site) -> Transition:
    known = site.known
    message = f"{site.name} does not answer at {site.endpoint}: {known.fault}"
    if known.answered_at is not None:
        message += f"; it last answered at {spoken(datetime.fromtimestamp(known.answered_at, UTC))}"
    return Transition(message, {"site": site.name}, since=known.failing_since)


def _turned_off(name: str, overview: Overview) -> Iterator[Change]:
    if name in overview.active:
        yield Change(name, Transition("this check has been turned off"))


def _listed(sites: Sequence[str]) -> str:
    more = f" and {len(sites) - _SITES_NAMED} more" if len(sites) > _SITES_NAMED else ""
    return ", ".join(sites[:_SITES_NAMED]) + more


def _some(faults: Sequence[str]) -> str:
    more = f"; and {len(faults) - _FAULTS_NAMED} more" if len(faults) > _FAULTS_NAMED else ""
    return "; ".join(faults[:_FAULTS_NAMED]) + more
