"""Power cuts at random, while a radar writes, a subscriber follows and a person is told.

The state folder, the cursor file and new keys are on the disk that loses what was not synced. The
radar's files and all output are elsewhere, and so are the evidence. In the first half the radar
delivers past hours, which have winds. In the second it works now, and loses and regains GPS.
"""

import contextlib
import json
import math
import os
import random
import re
import time
from datetime import datetime
from http.client import HTTPConnection
from itertools import pairwise

import pandas as pd
import pytest

import emdr20d
from tests.support.metfiles import Acq, append, meteors_of, stored
from tests.support.network import ask
from tests.support.past import assert_the_past_is_whole
from tests.support.power import NotAllowedError, Pc
from tests.support.recipients import Webhook
from tests.support.site import Site
from tests.support.waiting import until
from tests.support.winds import as_rows

CUTS = int(os.environ.get("EMDR20D_POWER_CUTS", "10"))
MOST_RECORDS = 24  # between two cuts
MOST_METEORS = 20
JUST_SECONDS = 0.3  # after sending a message, in which the daemon must have written that down
NEAR_SECONDS = 240  # to the PC's clock
STEP_SECONDS = 200  # between those of past hours


class Trial:
    def __init__(self, site, pc, hook):
        self.site, self.pc, self.hook, self.chance = site, pc, hook, random.Random(CUTS)
        self.state, self.cursor = pc.disk / "state", pc.disk / "cursor"
        self.written, self.meteors, self.locked = [], 0, True
        self.moment = int(time.time()) - 7200 - CUTS * MOST_RECORDS * STEP_SECONDS // 2
        self.logs, self.outputs = [], []
        self.confirmed = {}  # by the number of a subscriber's run, the seq that it must begin after
        self.silences, self.keys = {}, {}
        self.unsure = set()  # the numbers of the messages that were sent just before a cut
        self.judged = 0  # so many are known to be among those, or not
        off = {"enabled": False}  # what follows from so odd a radar is not on trial
        site.configure(data_stalled=off, clock_skew=off, low_rate=off, height_anomaly=off)
        site.configure(journal={"directory": str(self.state)}, notify={"urls": [hook.url]})

    def boot(self):
        self.logs.append(self.pc.start("run", "--config", self.site.config)[2])

    def await_ready(self):
        """And find all that was confirmed before the cut."""
        until(lambda: '"ready"' in self.logs[-1].read_text())
        silenced = self.status()["silenced"]
        for name, (earliest, latest) in self.silences.items():
            assert earliest <= datetime.fromisoformat(silenced[name]).timestamp() <= latest
        assert {path: self.pc.seen(path).read_bytes() for path in self.keys} == self.keys

    def status(self):
        return ask(self.site.replay, {"op": "status"})[0]

    def subscribe(self, *options):
        """Only the first run is told where to start, so a cursor that is lost misses events."""
        start = "now" if self.outputs else "oldest"
        options = "--connect", self.site.replay, "--cursor", self.cursor, "--from", start, *options
        pid, out, err = self.pc.start("subscribe", "--json", *options)
        self.outputs.append(out)
        self.logs.insert(0, err)
        return pid

    def write(self, count, is_present, flip_chance=0.07):
        for _ in range(count):
            values = self.in_the_present(flip_chance) if is_present else self.in_the_past()
            values["range_km"] = round(self.chance.uniform(100, 108), 3)
            self.meteors = self.meteors % MOST_METEORS + 1
            self.written.append(
                Acq(self.moment, self.meteors, self.locked, values=tuple(values.items()))
            )
            append(self.site.file, self.written[-1])
            time.sleep(self.chance.uniform(0, 0.005))  # not a wait: it picks the instant of a cut

    def in_the_past(self):
        self.moment += STEP_SECONDS
        azimuth = self.chance.randrange(360)
        velocity = 20 * math.sin(math.radians(azimuth)) + self.chance.gauss(0, 3)
        return {"azimuth_deg": azimuth, "radial_velocity_m_s": round(velocity, 2)}

    def in_the_present(self, flip_chance):
        """Records share a second, to stay near the clock, and so differ by their meteor counts.

        A change of GPS has a second of its own, by which its message is known.
        """
        self.moment = max(self.moment, int(time.time()) - NEAR_SECONDS)
        if self.chance.random() < flip_chance:
            self.flip_gps()
        self.moment += self.meteors == MOST_METEORS
        until(lambda: self.moment < time.time() + NEAR_SECONDS)
        return {"error_code": 1}

    def flip_gps(self):
        self.locked, self.moment = not self.locked, self.moment + 1

    def write_a_flip(self):
        self.write(1, is_present=True, flip_chance=1)

    def lose_and_regain_gps(self):
        """A person must hear of both, with a cut between. A later all-clear may be held back."""
        for _ in range(2):
            self.boot()
            self.await_ready()
            self.write_a_flip()
            self.await_calm()
            self.cut()

    def await_calm(self):
        """Until all is published and told."""
        meteors = sum(acquisition.count for acquisition in self.written)
        until(lambda: self.status()["meteors_published"] == meteors)
        until(lambda: self.is_locked_as_told() == self.locked)

    def let_messages_settle(self):
        """The next cut is then no excuse for sending them again."""
        count = len(self.hook.notifications)
        if count > self.judged and not self.status()["notifications_waiting"]:
            time.sleep(JUST_SECONDS)
            self.judged = count

    def is_locked_as_told(self):
        return "raised" not in ["", *self.hook.titles("gps_unlocked")][-1]

    def cut(self):
        self.pc.cut_power()
        # A last message may still be in the hook's queue, which this request goes through too.
        with contextlib.closing(HTTPConnection(*self.hook.server_address)) as connection:
            connection.request("GET", "/")
            connection.getresponse()
        count = len(self.hook.notifications)
        self.unsure.update(range(self.judged, count))
        self.judged = count

    # Each of these is confirmed to a person just before a cut.

    def silence(self, name="disk_low"):
        seconds, began = 86_400 + 600 * len(self.logs), time.time()
        self.pc.run("silence", name, "--for", f"{seconds}s", "--state", self.state)
        self.silences[name] = began + seconds - 1, time.time() + seconds + 1

    def make_key(self):
        self.pc.run("keygen", name := self.pc.disk / f"key{len(self.keys)}")
        for path in (f"{name}.key", f"{name}.key_secret"):
            self.keys[path] = self.pc.seen(path).read_bytes()

    def read_to_the_end(self):
        assert self.pc.wait(self.subscribe("--to", "end")) == 0, self.logs[0].read_text()
        if events := printed(self.outputs[-1]):
            self.confirmed[len(self.outputs)] = events[-1]["seq"]


def printed(output):
    return [json.loads(line) for line in output.read_text().split("\n")[:-1]]


@pytest.fixture
def trial(tmp_path):
    try:
        pc = Pc(tmp_path, mebibytes=256 + CUTS)
    except NotAllowedError as error:
        pytest.skip(f"this system allows no mount namespaces with ext4 on a loop device: {error}")
    with contextlib.closing(pc), contextlib.closing(Webhook()) as hook:
        yield Trial(Site(tmp_path), pc, hook)


def test_all_that_was_published_or_confirmed_lasts_through_power_cuts(trial):
    began, chance = time.monotonic(), trial.chance
    errands = [trial.read_to_the_end, trial.silence, None, trial.make_key, None]
    for number in range(CUTS):
        is_present, errand = number >= CUTS // 2, errands[number % len(errands)]
        if number == CUTS // 2:
            trial.lose_and_regain_gps()
        trial.boot()
        if errand is None and chance.random() < 0.25:  # amid the recovery from the last cut
            time.sleep(chance.uniform(0, 0.08))
            trial.cut()
            continue
        trial.await_ready()
        if number == 0:
            trial.silence("error_rate")  # which the present records will raise
        if errand != trial.read_to_the_end:
            trial.subscribe()
        trial.write(chance.randint(8, MOST_RECORDS), is_present)
        if errand is not None:
            trial.let_messages_settle()
            errand()
        trial.cut()

    trial.boot()
    trial.await_ready()
    trial.flip_gps()  # so that there is news for the last run too
    trial.write(MOST_RECORDS, is_present=True)
    if trial.locked:  # The all-clear of an alert that keeps coming back may be held back.
        trial.write_a_flip()
    trial.await_calm()
    hours = check_winds(trial)
    trial.read_to_the_end()
    events = journal(trial)
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert stored(events) == meteors_of(trial.written)
    assert sum(event["type"] == "acquisition" for event in events) == len(trial.written)
    assert_the_past_is_whole(trial.site.replay, trial.written)
    assert {event["name"] for event in events if event["type"] == "notice"} == {"daemon_restarted"}
    assert not any("Traceback" in log.read_text() for log in trial.logs)
    alerts, (told, repeats) = check_alerts(trial, events), check_messages(trial)
    check_subscriber(trial, events)
    print(
        f"{CUTS} power cuts in {time.monotonic() - began:.0f} s: {len(stored(events))} meteors, "
        f"{hours} winds and {alerts} alerts, each once; {told} messages about them, of which "
        f"{repeats} came again; no silence, key or cursor was lost"
    )


def journal(trial, topics=None):
    with emdr20d.Subscriber(trial.site.replay, topics, "oldest", stop="end") as events:
        return [json.loads(body) for _, body in iter(events.get_raw, None)]


def check_winds(trial):
    expected = pd.DataFrame(emdr20d.fit_winds(emdr20d.read(trial.site.radar))).values.tolist()

    def last_of_each_hour():
        winds = {wind["time"]: wind for wind in journal(trial) if wind["type"].endswith("wind")}
        return as_rows([winds[hour] for hour in sorted(winds)]).values.tolist() if winds else []

    with contextlib.suppress(AssertionError):  # the next line shows the difference
        until(lambda: last_of_each_hour() == expected)
    assert last_of_each_hour() == expected != []
    hours = [wind["time"] for wind in journal(trial, ["wind"])]
    assert len(hours) == len(set(hours))
    return len(hours)


def check_alerts(trial, events):
    locks = [True, *(acquisition.locked for acquisition in trial.written)]
    changes = ["cleared" if now else "raised" for before, now in pairwise(locks) if now != before]
    alerts = [(event["name"], event["state"]) for event in events if event["type"] == "alert"]
    assert [state for name, state in alerts if name == "gps_unlocked"] == changes != []
    assert [alert for alert in alerts if alert[0] != "gps_unlocked"] == [("error_rate", "raised")]
    return len(alerts)


def check_messages(trial):
    """Changes may be folded into one message, but none is told twice without a cut to blame."""
    assert trial.hook.titles("error_rate") == []
    assert trial.hook.titles("daemon_restarted")
    last_told, count = {}, 0
    for number, message in enumerate(trial.hook.notifications):
        if "gps_unlocked" in message["title"]:
            change = message["title"], *re.findall(r"\d\d:\d\d:\d\d", message["message"])
            assert change not in last_told or last_told[change] in trial.unsure, message
            last_told[change], count = number, count + 1
    return count, count - len(last_told)


def check_subscriber(trial, events):
    """Each run goes on from the last, or from a little before. It never saw another past."""
    reached = certain = 0
    for number, output in enumerate(trial.outputs):
        certain = trial.confirmed.get(number, certain)
        if got := printed(output):
            first = got[0]["seq"]
            assert certain < first <= reached + 1
            assert got == events[first - 1 :][: len(got)]
            reached = max(reached, got[-1]["seq"])
    assert reached == len(events)
