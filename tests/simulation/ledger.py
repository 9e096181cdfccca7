"""What the daemon has said in public: its events, and its status."""

import hashlib
import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import msgspec

from tests.simulation import rules
from tests.simulation.pc import DISK_FAULTS
from tests.simulation.station import DAY, HOUR, MINUTE

OF_RECORDS = "gps_unlocked", "data_unreadable", "error_rate", "low_rate", "height_anomaly"


@dataclass(eq=False)
class Episode:
    """An alert, from raised to cleared. `since` is as the daemon gave it; the rest is true time."""

    name: str
    since: float
    texts: list  # all that the daemon has said of it
    raised_at: float
    ended_at: float = math.inf
    is_news: bool = False  # nothing that raised it can have come from a backlog
    is_backlog: bool = False  # a late record raised it, and nothing has yet shown that it stands

    def began_at(self, since):
        """An event gives `since` to a millisecond, and the status gives it unrounded."""
        return abs(self.since - since) < 0.001


class Ledger:
    def __init__(self, world):
        self._world = world
        self._digest = hashlib.sha256()
        self.journal = None  # to which a client's questions go
        self.stream = None
        self.first_start = None  # of that stream, by the PC's clock
        self.events = []  # of that stream, in order
        self.acquisitions = {}  # the record of each, by its id
        self.echoes = defaultdict(list)  # the good meteors, by the middle of their hour
        self.winds = defaultdict(list)
        self.unchecked_hours = set()  # that have had a meteor or a wind since they were checked
        self.episodes = defaultdict(list)
        self.standing = {}  # the episodes that have not ended, by name

    @property
    def digest(self):
        return self._digest.hexdigest()[:32]

    def is_flapping(self, episode):
        """Whether the alert has had three episodes within a day, up to the end of this one."""
        episodes = self.episodes[episode.name]
        earlier = episodes[: episodes.index(episode) + 1]
        # The daemon does not count the time for which its PC sleeps, or a change is held.
        asleep = self._world.timeline.seconds_between(0, self._world.time, "the PC sleeps")
        day = DAY + asleep + 11 * MINUTE
        thirds = zip(earlier, earlier[2:], strict=False)
        return any(third.raised_at - first.ended_at < day for first, third in thirds)

    def note(self, for_the_story, text):
        self._digest.update(text.replace(str(self._world.pc.state), "STATE").encode())
        if for_the_story:
            self._world.tell(f"    {for_the_story}")

    def published(self, body):
        event = msgspec.json.decode(body)
        # A commit that a failing disk has held up was judged before that.
        was_kept_waiting = self._world.timeline.since(*DISK_FAULTS) < 2
        if event["seq"] is None:
            self._take(event, body, was_kept_waiting=False)
        elif (event["stream"], event["seq"]) == (self.stream, len(self.events) + 1):
            self.events.append(event)
            self._take(event, body, was_kept_waiting)

    def follow(self, journal):
        """Fetch what a crash has kept from being published."""
        self.journal = journal
        if journal.stream != self.stream:
            if self.stream is not None:
                self.forget_after(0)
            self.stream, self.first_start = journal.stream, journal.origin.first_start
        rules.the_journal_loses_nothing(self._world, journal.last_seq)
        while len(self.events) < journal.last_seq:
            for _, body in journal.events(len(self.events), (b"",), 1000)[0]:
                self.events.append(event := msgspec.json.decode(body))
                self._take(event, body, was_kept_waiting=True)

    def read_status(self, snapshot):
        """An alert can stand with no event, if the journal is new or has been restored."""
        if snapshot.ingest.stream is None:
            return
        active = snapshot.active
        for name in sorted(active.keys() | self.standing.keys()):
            episode, raised = self.standing.get(name), active.get(name)
            if episode and raised and episode.began_at(raised.since):
                episode.texts += [raised.message] * (raised.message not in episode.texts)
                continue
            rules.the_status_agrees_with_the_events(self._world, name)
            self._end(name)
            if raised:
                self._begin(name, raised.since, raised.message)
        self._confirm()

    def forget_after(self, seq):
        """The journal is another, or has been put back to an earlier one."""
        del self.events[seq:]
        for record in self._world.radar.records:
            record.journalled = {row: n for row, n in record.journalled.items() if n <= seq}
        for events in (*self.echoes.values(), *self.winds.values()):
            events[:] = [event for event in events if event["seq"] <= seq]
        self.unchecked_hours |= self.echoes.keys()
        self._world.folder.bytes_written *= 2  # all may have to be read again
        self._world.truth.note_journal_went_back()
        self._world.people.give_up_the_absent(self._world.people.everyone)

    def _take(self, event, body, was_kept_waiting):
        world, kind = self._world, event["type"]
        is_news = kind in ("alert", "notice")
        line = is_news and f"{event['name']} {event.get('state', 'notice')}: {event['message']}"
        self.note(line, body.decode())
        if kind == "acquisition":
            record = rules.an_acquisition_is_real_and_new(world, event)
            self.acquisitions[event["id"]], record.journalled[-1] = record, event["seq"]
            world.truth.note_published(record, was_kept_waiting)
        elif kind == "meteor":
            record, row = rules.a_meteor_is_real_and_new(world, event)
            record.journalled[row] = event["seq"]
            if event["error_code"] == 0 and set(event["flags"]) <= {"gps_unlocked"}:
                hour = (record.date + int(event["start_s"]) + HOUR // 2) // HOUR * HOUR
                self.echoes[hour].append(event)
                self.unchecked_hours.add(hour)
        elif kind in ("wind", "revised_wind"):
            hour = int(seconds(event["time"]))
            rules.a_wind_is_first_or_from_more_echoes(world, event, self.winds[hour])
            self.winds[hour].append(event)
            self.unchecked_hours.add(hour)
        elif kind == "alert":
            rules.an_alert_says_what_is_wrong(world, event)
            if not was_kept_waiting:
                rules.an_alert_changes_only_when_its_condition_has(world, event)
            self._take_alert(event)

    def _take_alert(self, event):
        world, name, since = self._world, event["name"], seconds(event["since"])
        episode = self.standing.get(name)
        if not episode or not episode.began_at(since):
            self._end(name)
            episode = self._begin(name, since, event["message"])
            truth, late = world.truth, world.timeline.since("a record may be late")
            is_prompt = truth.at_work > truth.first_read_seconds or name == "journal_failing"
            episode.is_news = is_prompt and (name not in OF_RECORDS or late > 10 * MINUTE)
            episode.is_news &= event["state"] == "raised"
            is_stale = world.timeline.since("a record may be of the present") > 0
            is_stale = is_stale and late == 0 and "clock_skew" not in self.standing
            episode.is_backlog = name == "gps_unlocked" and is_stale
        episode.texts.append(event["message"])
        if event["state"] == "cleared":
            self._end(name)

    def _confirm(self):
        """A backlog's alert is real once the present is seen, or the backlog takes 10 minutes."""
        episode, world = self.standing.get("gps_unlocked"), self._world
        if episode and episode.is_backlog:
            is_seen = world.timeline.since("a record may be of the present") < 2
            late = world.truth.since_the_present()
            has_waited = any(world.time - each.at > 9 * MINUTE for each in late)
            episode.is_backlog = not (is_seen or has_waited or "clock_skew" in self.standing)

    def _begin(self, name, since, text):
        episode = self.standing[name] = Episode(name, since, [text], self._world.time)
        self.episodes[name].append(episode)
        self._world.timeline.note(f"{name} stands", True)
        return episode

    def _end(self, name):
        if episode := self.standing.pop(name, None):
            episode.ended_at = self._world.time
            self._world.timeline.note(f"{name} stands", False)


def seconds(time):
    return datetime.fromisoformat(time).timestamp()
