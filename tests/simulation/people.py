"""Those who are notified, what each has read, and the monitor that expects pings."""

import math
import re
from collections import defaultdict
from datetime import UTC, datetime
from typing import NamedTuple

from tests.simulation import rules
from tests.simulation.alerts import CONDITIONS, SEVERITIES
from tests.simulation.pc import AWAY, DISK_FAULTS, SLOW_SECONDS
from tests.simulation.station import HOUR, MINUTE


class Message(NamedTuple):
    at: float
    name: str
    state: str  # "raised" or "cleared"; "" for a notice
    body: str
    episode: object  # the one that its "Since" names, if there is any

    def time(self, label):
        """The time on the line with this label, or None."""
        found = re.search(rf"(?m)^{label}: (.*) UTC$", self.body)
        return found and datetime.fromisoformat(found[1]).replace(tzinfo=UTC).timestamp()


class Recipient:
    """It stands in for a `Destination`, and remembers what its person has read."""

    dropped = None

    def __init__(self, world, number):
        self._world = world
        self.label = self.key = f"recipient {number}"
        self.critical_only = number == 2
        self.read = defaultdict(list)  # the messages, by name
        self.failing_since = math.inf  # the first message that failed, since the last that arrived
        self.believes = {}  # the last "raised" of each alert whose end has not been told
        self.listed = {}  # the alerts that the news of a restart has named, and when
        self.given_up_at = -math.inf  # no all-clear is owed for what was told before this

    def wants(self, name):
        return SEVERITIES[name] == "critical" or not self.critical_only

    @property
    def lag(self):
        """The most seconds between the writing of a message and its arrival."""
        is_slow = self._world.timeline.since(f"{self.label} is slow") <= SLOW_SECONDS + 1
        return SLOW_SECONDS + 1 if is_slow else 1

    @property
    def queue_seconds(self):
        """The most that a message waits behind others, and then takes itself."""
        is_slow = self._world.timeline.since(f"{self.label} is slow") < 10 * MINUTE
        return 10 * MINUTE if is_slow else 0

    def reachable(self, name):
        """For how many seconds the daemon has been able to tell this person of an alert."""
        since, label = self._world.timeline.since, self.label
        seconds = since(*AWAY, f"{label} is left out")
        if name != "journal_failing":
            seconds = min(seconds, since(*DISK_FAULTS)) - self._world.truth.first_read_seconds
        # A service that has failed is tried again within an hour for which the PC is awake.
        failed, now = since(f"{label} fails a message"), self._world.time
        asleep = self._world.timeline.seconds_between(now - failed, now, "the PC sleeps")
        return min(seconds, failed - asleep - HOUR - 10 * MINUTE)

    def deliver(self, notification):
        world = self._world
        world.pc.may_die()
        world.timeline.mark("a message is tried")
        if world.has(f"{self.label} is down", f"{self.label} refuses"):
            world.timeline.mark(f"{self.label} fails a message")
            self.failing_since = min(self.failing_since, world.time)
            return "it did not take the message"
        self.failing_since = math.inf
        world.timeline.mark("a message arrives")
        world.people.note_silences()
        _, name, *state = notification.title.split()
        world.ledger.note(f"{self.label} gets: {notification.title}", notification.body)
        message = Message(world.time, name, "".join(state[:1]), notification.body, None)
        if message.state:
            named = message.time("Since")
            episodes = [each for each in world.ledger.episodes[name] if 0 <= each.since - named < 1]
            message = message._replace(episode=episodes[-1] if episodes else None)
        rules.judge_message(world, self, message)
        self._take_in(message)
        world.pc.may_die()
        return None

    def _take_in(self, message):
        self.read[message.name].append(message)
        if message.state == "raised":
            self.believes[message.name] = message
        elif message.state == "cleared":
            self.believes.pop(message.name, None)
            self.listed.pop(message.name, None)
        else:
            self.listed |= dict.fromkeys(rules.alerts_listed_in(message) or (), message.at)


class Monitor:
    label = "the monitor"

    def __init__(self, world):
        self._world = world

    def send(self):
        world = self._world
        world.timeline.mark("a ping is tried")
        world.ledger.note(None, f"ping at {world.time}")
        world.people.note_silences()
        rules.pings_stop_while_no_one_knows(world)
        return "it is down" if world.has("the monitor is down", "the monitor refuses") else None


class People:
    def __init__(self, world):
        self._world = world
        self.everyone = [Recipient(world, n + 1) for n in range(world.station.recipients)]
        self.monitor = Monitor(world)
        self.silences = {}  # names, with when each begins and ends by the PC's clock

    @property
    def recipients(self):
        return [each for each in self.everyone if not self._world.has(f"{each.label} is left out")]

    def give_up_the_absent(self, people):
        """The manual says that a URL that is removed may never get the ends of its alerts."""
        for person in people:
            if person not in self.recipients:
                person.given_up_at = self._world.time

    def note_silences(self):
        """A clock that is set back by over 10 minutes ends a silence."""
        time = self._world.pc.time()
        for name in (*CONDITIONS, "daemon_restarted") if self.silences else ():
            start, end = self.silences.get(name, (math.inf, 0))
            self._world.timeline.note(f"{name} is silenced", start - 600 <= time < end)
