"""What the product promises, as seven rules.

They are written from the world's truth and the daemon's public output, and share no logic with the
daemon. Some worlds cannot be told apart by any daemon. Each of those is excused by name, in
EXCUSES, and is a stated limit in docs/reliability.md. A rule is never widened for any other reason.
"""

import math
import re
from collections import defaultdict
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

import emdr20d
from tests.simulation.folder import OUT_OF_SIGHT
from tests.simulation.pc import DISK_FAULTS
from tests.simulation.people import SLOW_SECONDS
from tests.simulation.station import BACKFILL_SECONDS, STALL_SECONDS, WIND_LIMITS

RULES = (
    "once",
    "ok is true",
    "a fault is told",
    "no message is false",
    "it recovers",
    "winds",
    "cost",
)
EXCUSES = (
    LOOKS_FRESH := "an old record bears the present time",
    KEEPS_PACE := "old records arrive at the radar's own pace",
    JUST_JUMPED := "a clock has just jumped",
    LOOKS_OLD := "a new file looks like the archive",
    LOOKS_WHOLE := "stumps fill a torn record exactly",
    LOOKS_APPENDED := "a hole is filled while its file grows",
    UNSAVED := "the note of what was told is lost",
    SET_WHILE_AWAY := "the clock was set while the daemon was away",
)

HOUR, NEVER = 3600, -math.inf
ABOUT_THEN = 900.0  # a record bears the present time for ten minutes, and a service may be slow
RETRY_SECONDS = HOUR  # the longest until a service that failed is tried again
READ_SECONDS = 600.0  # the longest for which a record may lie unread, on a folder that is not slow
CALM_SECONDS = 2 * HOUR  # for retries, and for a flapping alert to come to rest
NO_METEORS = "data_stalled", "data_unreadable", "source_unavailable", "journal_failing"
NEED_NO_RECORD = {"source_unavailable", "journal_failing", "disk_low"}
_ECHO = [("time", "M8[ms]"), ("error_code", "i4"), ("height_km", "f8")] + [
    (name, "f4") for name in ("azimuth_deg", "zenith_deg", "radial_velocity_m_s")
]


class BrokenRuleError(Exception):
    def __init__(self, rule, why):
        super().__init__(f'"{rule}" is broken: {why}')
        self.rule = rule


class Start(NamedTuple):
    away: float
    uptime: float  # of the PC
    stepped: bool  # a clock was set since the last run's last turn
    unsaved: bool  # or the last run could not write, by then


class Truth:
    """When each condition last held, and when it last did not."""

    def __init__(self, world):
        self._world = world
        self.held = defaultdict(lambda: NEVER)
        self.absent = defaultdict(lambda: world.pc.started)

    def note(self, name, holds):
        (self.held if holds else self.absent)[name] = self._world.time

    def lasted(self, name):
        return self._world.time - self.absent[name] if self.held[name] > self.absent[name] else 0.0

    def within(self, name, seconds):
        return self._world.time - self.held[name] <= seconds


class Rules:
    def __init__(self, world):
        self._world = world
        self._station = world.station
        self._truth = Truth(world)
        self._newest = None  # the last made of the radar's records that are in the journal
        self._newest_since = NEVER
        self._unlocked = self._spoilt = 0  # records in a row, as the radar made them
        self._losing = 0  # of the spoilt ones, since the radar last had no meteors to lose
        self._unwritten = False  # the daemon has tried to write, and the disk is still failing
        self._unproven = 0  # deliveries that must yet come, before a clock's pace can be known
        self._delivered_at = NEVER
        self._skews, self._errors = {0.0}, {0.0}
        self._stepped_at = self._spoilt_at = NEVER
        self._allowance = 50_000  # bytes that may be read beyond the multiple
        self._unchecked_hours = set()
        self._starts = defaultdict(list)  # by the PC's clock
        self._start = None  # the latest of them
        world.begin(self._watch(), 60)

    # The seven rules

    def once(self, holds, why):
        self._require("once", holds, why)

    def _each_record_is_journalled(self):
        world, truth = self._world, self._truth
        limit = READ_SECONDS * (6 if truth.within("slow", HOUR) else 1)
        if truth.lasted("able to read") < limit:
            return
        for path, file in world.folder.files.items():
            if file.shut or not file.records or world.time - file.readable_since < limit:
                continue
            for record, _, _ in file.records:
                if len(record.journalled) < record.events and world.time - record.arrived > limit:
                    is_unpaid = world.time - file.unpaid_at < limit + READ_SECONDS
                    if not (self._looks_old(file) or self._excused(LOOKS_APPENDED, is_unpaid)):
                        self.once(False, f"record {record.serial} of {path} is not journalled")
                    break

    def health_is(self, health):
        if health == "ok":
            age, station = self._age, self._station
            over = age - STALL_SECONDS - station.period - 1
            # A record that waits for rsync or a rescan is like one on a link that lags.
            lag = station.rsync_seconds + (0 if station.file_events else station.rescan_seconds)
            holds = over <= 0 or self._excused(KEEPS_PACE, over <= lag) or self._misled()
            self._require("ok is true", holds, f"the last record published is {age:,.0f} s old")

    def _faults_are_told(self):
        """Each alert has its limit and three acquisitions, counted while the daemon is running."""
        lasted, station = self._truth.lasted, self._station
        grace = 3 * station.period + station.pause + SLOW_SECONDS
        silence = min(lasted("no meteors"), self._age)
        if silence > STALL_SECONDS + grace and not self._misled(grace):
            nothing_else = lasted("able to read") > STALL_SECONDS + grace
            is_plain = nothing_else and not self._truth.within("data_unreadable", HOUR)
            self._is_told(*NO_METEORS[: 1 if is_plain else None])
        if lasted("folder lost") > 30 + grace:
            self._is_told("source_unavailable")
        if lasted("unwritten") > 1 + grace:
            self._is_told("journal_failing")
        # After a jump, the records that make a fault must come again: the first were like a copy.
        for seen, name, records in (
            ("unlocked", "gps_unlocked", 0),
            ("spoilt", "data_unreadable", 4),
        ):
            anew = grace + records * station.period
            if lasted(seen) > grace and not self._misled(grace) and not self._jumped(anew):
                self._is_told(name)

    def _is_told(self, *names):
        """Each working recipient believes in one of these. If none does, the pings have stopped."""
        world, people = self._world, self._world.people
        if any(self._truth.within(f"{name} silenced", 2 * 60 + SLOW_SECONDS) for name in names):
            return
        knowing = [each for each in people.recipients if each.believes.keys() & names]
        for each in people.recipients:
            if world.time - each.failed_at > RETRY_SECONDS + 2 * SLOW_SECONDS:
                told = each in knowing or self._unsaved()
                self._require("a fault is told", told, f"{each.label} has not heard of {names[0]}")
                self._is_reminded(each, names)
        if not knowing:
            stopped = people.monitor.pinged_at < world.time - 60 or self._unsaved()
            self._require(
                "a fault is told", stopped, f"pings go on, and no one knows of {names[0]}"
            )

    def _is_reminded(self, recipient, names):
        """A reminder's time is kept by the PC's clock, which may have been set meanwhile."""
        world, hours = self._world, self._station.remind_hours
        last = max((recipient.believes.get(name, NEVER) for name in names), default=NEVER)
        if hours and last > NEVER:
            late = world.time - max(last, self._stepped_at) > hours * HOUR + 60 + 2 * SLOW_SECONDS
            reminded = not late or self._unsaved()
            self._require("a fault is told", reminded, f"{recipient.label} gets no reminder")

    def told_raised(self, name):
        self.take_stock()
        held = self._truth.within(name, ABOUT_THEN + self._station.pause)
        # What a record has raised stands, and is reminded of, until the radar is heard again.
        seconds = ABOUT_THEN + (self._age if name in ("gps_unlocked", "clock_skew") else 0)
        excused = held or self._misled(seconds) or self._jumped(ABOUT_THEN)
        self._require("no message is false", excused, f"{name} was raised, and did not hold")

    def told_cleared(self, name, told_raised_at):
        self.take_stock()
        since = (told_raised_at or NEVER) - ABOUT_THEN - self._station.pause
        ended = self._truth.absent[f"surely {name}"] >= since
        excused = ended or self._misled(ABOUT_THEN + RETRY_SECONDS)
        self._require("no message is false", excused, f"{name} was cleared, and has not ended")

    def told_of_restart(self, body):
        """It may be of an earlier start, which it names by its time."""
        time = re.search(r"Time: (.*) UTC", body)[1]
        found = re.search(r"away for ((?:[\d.]+ (?:s|min|h|d)\b ?)+)", body)
        seconds = {"s": 1, "min": 60, "h": HOUR, "d": 24 * HOUR}
        parts = re.findall(r"(\S+) (\w+)", found[1]) if found else []
        said = sum(float(n) * seconds[unit] for n, unit in parts) if found else None
        starts = self._starts[time]
        is_true = any(self._is_true_of(start, said) for start in starts)
        self._require("no message is false", is_true, f"it was not away for {said} s: {starts}")

    def _is_true_of(self, start, said):
        if said is None:
            return start.stepped or self._excused(UNSAVED, start.unsaved)
        # A PC is away for longer than it has been up again, and a daemon can know that.
        plausible = said > start.uptime + 4 or start.uptime > start.away
        return (
            abs(said - start.away) <= 120 + start.away / 20
            or self._excused(SET_WHILE_AWAY, plausible and start.stepped)
            or self._excused(UNSAVED, start.unsaved)
        )

    def _it_has_recovered(self):
        world = self._world
        status = world.pc.daemon.status()
        active, file = set(status.active_alerts), world.folder.files.get(world.radar.writing)
        allowed = {"clock_skew"} if self._truth.within("clock_skew", 0) else set()
        if is_unread := "data_stalled" in active and file and self._looks_old(file):
            allowed = active - NEED_NO_RECORD  # what a record has shown, only a record can end
        is_well = status.health == "ok" or (allowed and active == allowed)
        self._require("it recovers", is_well and (is_unread or not status.warnings), status.summary)
        for each in world.people.recipients:
            believed = each.believes.keys() - allowed
            # Only the news of a restart can mend a lost note. It is not for critical alerts' URLs,
            # and it can be silenced.
            lost_at = self._truth.held[UNSAVED if each.critical_only else "lost in a silence"]
            lost = all(each.believes[name] <= lost_at for name in believed)
            excused = not believed or self._excused(UNSAVED, lost)
            excused = excused or self._unsaved()
            self._require("it recovers", excused, f"{each.label} still believes in {believed}")

    def _winds_are_the_fit(self):
        """Of each hour that is over, or so far ahead that it will not be soon."""
        world, ledger = self._world, self._world.ledger
        clocks = world.radar.clock(), world.pc.time()
        for hour in sorted(self._unchecked_hours):
            if any(-2 * HOUR < hour - clock < 26 * HOUR for clock in clocks):
                continue
            self._unchecked_hours.remove(hour)
            rows = [
                (event["time"][:-1], *(event[name] for name, _ in _ECHO[1:]))
                for event in ledger.echoes[hour]
            ]
            fit = emdr20d.fit_winds(np.array(rows, _ECHO), **WIND_LIMITS)
            right = {name: fit[name].tolist() for name in fit.dtype.names[1:]}
            last = ledger.winds[hour][-1] if ledger.winds[hour] else dict.fromkeys(right, [])  # noqa: RUF024
            said = {name: last[name] for name in right}
            when = np.datetime64(hour, "s")
            self._require("winds", said == right, f"{when} has {said}, and its fit is {right}")

    def _cost_is_small(self):
        read, written = self._world.folder.bytes_read, self._world.folder.bytes_written
        holds = read <= 8 * written + self._allowance
        self._require("cost", holds, f"{read:,} bytes were read for {written:,} written")

    def worked_without_rest(self, steps):
        if steps > 20_000 and not self._truth.within("slow", 60):
            self._require("cost", False, "the daemon spins")

    # What the daemon has said

    def journalled(self, event):
        kind = event["type"]
        if kind == "acquisition":
            record = self._first_time(event, event["nyquist_velocity_m_s"], -1)
            self.once(event["gps_locked"] == record.locked, f"{event} was invented")
            self._note_published(record)
            self._note_touched(record, self._world.folder.files.get(event["file"]))
        elif kind == "meteor":
            record = self._first_time(event, event["power"], row := int(event["snr_db"]) - 1)
            names = "start_s", "range_km", "azimuth_deg", "radial_velocity_m_s"
            is_true = tuple(map(event.get, names)) == record.echoes[row] and not record.torn
            is_true &= event["radial_velocity_error_m_s"] == 1.7
            self.once(is_true or self._excused(LOOKS_WHOLE, record.filled), f"{event} was invented")
            if not event["flags"] or event["flags"] == ["gps_unlocked"]:
                hour = (record.date + int(event["start_s"]) + HOUR // 2) // HOUR * HOUR
                self._world.ledger.echoes[hour].append(event)
                self._unchecked_hours.add(hour)
        elif kind in ("wind", "revised_wind"):
            hour = int(datetime.fromisoformat(event["time"]).timestamp())
            before = self._world.ledger.winds[hour]
            follows = sum(event["meteors"]) > sum(before[-1]["meteors"]) if before else False
            holds = follows if kind == "revised_wind" else not before
            self._require("winds", holds, f"{kind} of {event['time']} follows {len(before)} others")
            before.append(event)
            self._unchecked_hours.add(hour)

    def _first_time(self, event, serial, row):
        records = self._world.radar.records
        self.once(0 <= serial < len(records) and serial % 1 == 0, f"{event} was invented")
        record = records[int(serial)]
        self.once(row not in record.journalled, f"record {record.serial} came twice")
        record.journalled[row] = event["seq"]
        return record

    def _note_published(self, record):
        world, truth, period = self._world, self._truth, self._station.period
        if record.made > (self._newest.made if self._newest else NEVER):
            self.take_stock()
            self._newest, self._newest_since = record, world.time
            if (
                world.time - self._delivered_at > 5
                and world.time - record.made < self._station.pause
            ):
                self._delivered_at, self._unproven = world.time, max(self._unproven - 1, 0)
        # By any clock that the radar or the PC has had, does it seem younger than it is?
        nows = [world.pc.time() + each for each in self._skews]
        for now in nows + [world.time + each for each in self._errors]:
            seems = now - period - record.date
            if abs(seems) <= STALL_SECONDS + 2 * period and world.time - record.made > seems + 5:
                if world.time - record.made > self._station.pause:
                    truth.note(LOOKS_FRESH, True)
                break

    def _note_touched(self, record, file):
        """A file that has changed since its last record makes that acquisition look longer."""
        if record is self._newest and file and file.records and file.records[-1][0] is record:
            is_touched = file.status.st_mtime > record.date + 2 * self._station.period
            if is_touched and abs(self._world.pc.time() - record.date) <= STALL_SECONDS:
                self._truth.note(LOOKS_FRESH, True)

    def journal_went_back(self):
        records = [each for each in self._world.radar.records if each.journalled]
        self._newest = max(records, key=lambda each: each.made, default=None)
        self._allowance += 2 * self._world.folder.bytes_written
        self._unchecked_hours |= self._world.ledger.echoes.keys()
        self._truth.note("able to read", False)
        if len(self._skews) > 1:  # what it had learnt of the clocks is lost
            self._unproven = 3

    # What has really happened

    def made(self, record):
        self.take_stock()
        self._unlocked = 0 if record.locked else self._unlocked + 1
        if record.echoes:
            self._spoilt = self._spoilt + 1 if record.spoilt else 0
            self._losing = self._losing + 1 if record.spoilt else 0
        elif self._world.has("the transmitter is dead"):
            self._losing = 0
        if record.spoilt or record.torn:
            self.file_spoilt()

    def arrived(self, record):
        world = self._world
        if world.radar.lag and record.made > NEVER:
            self._truth.note(KEEPS_PACE, True)
            self._errors |= {world.radar.clock() - world.time - world.radar.lag}
            self._skews |= {world.radar.clock() - world.pc.time() - world.radar.lag}
        elif record.made == NEVER and self._truth.within(KEEPS_PACE, 60):
            # Such a copy looks like a clock, by which a later one may bear the present time.
            self._errors.add(round(record.date + self._station.period - world.time, -1))
        if record.spoilt:
            self.file_spoilt()

    def starting(self):
        pc = self._world.pc
        stepped = self._stepped_at >= pc.ended - 60
        unsaved = self._truth.held[UNSAVED] >= pc.ended - 120
        time = f"{datetime.fromtimestamp(round(pc.time(), 3), UTC):%Y-%m-%d %H:%M:%S}"
        is_silenced = self._world.people.is_silenced("daemon_restarted")
        self._truth.note("lost in a silence", unsaved and is_silenced)
        self._start = Start(pc.away, pc.monotonic(), stepped, unsaved)
        self._starts[time].append(self._start)

    def file_spoilt(self):
        self._spoilt_at = self._world.time

    def told_is_lost(self):
        self._truth.note(UNSAVED, True)

    def write_failed(self):
        self._unwritten = True

    def clock_stepped(self):
        world = self._world
        self._skews.add(round(world.radar.clock() - world.pc.time()))
        self._errors.add(round(world.radar.clock() - world.time))
        self._unproven, self._stepped_at = 3, world.time
        self.take_stock()

    @property
    def _age(self):
        return self._world.time - (self._newest.made if self._newest else NEVER)

    def take_stock(self):
        """Note what holds now. It is called before and after each change of the world."""
        world, note, period = self._world, self._truth.note, self._station.period
        has, newest, age = world.has, self._newest, self._age
        running, disk_fails = world.pc.daemon is not None, has(*DISK_FAULTS)
        self._unwritten &= disk_fails and running
        able = running and not disk_fails and not has(*OUT_OF_SIGHT)
        arriving = able and age < self._station.pause + 30
        lost = has("the folder is gone", "the folder hangs")
        checked = not has("GPS is not checked")
        # One that is published on the way through a backlog is no news of the present.
        is_last_word = newest is not None and world.time - self._newest_since > 0.1
        unlocked = self._unlocked > 0 or (is_last_word and not newest.locked)
        skew = abs(world.radar.clock() - world.pc.time() - period / 2)

        # What must be told
        note("able to read", able)
        note("slow", has("the folder is slow"))
        note("no meteors", running and age > self._station.pause)
        note("folder lost", running and lost and not disk_fails)
        note("unwritten", self._unwritten)
        note("unlocked", arriving and checked and self._unlocked > 0)
        note("spoilt", arriving and self._losing >= 4)
        for name in "gps_unlocked", *NO_METEORS:
            note(f"{name} silenced", world.people.is_silenced(name))

        # What may be raised: an alert stands until the daemon has seen its fault end.
        unreadable = has("a file is shut", "each open fails", "each read fails", "each stat fails")
        if unreadable or self._spoilt:
            self._spoilt_at = world.time
        seen_at = newest.made if newest else NEVER
        note("gps_unlocked", unlocked)
        note("data_stalled", age > STALL_SECONDS - 2 * period)
        note("data_unreadable", self._spoilt_at > NEVER and seen_at < self._spoilt_at + 12 * period)
        note("source_unavailable", has(*OUT_OF_SIGHT))
        note("journal_failing", disk_fails)
        note("disk_low", has("the state disk is full"))
        note("low_rate", has("the transmitter is dead"))
        skewed = skew > STALL_SECONDS - 2 * period
        note("clock_skew", skewed or (self._truth.held["clock_skew"] >= seen_at > NEVER))

        # What may not be cleared
        note("surely gps_unlocked", checked and self._unlocked > 0)
        note("surely data_stalled", age > STALL_SECONDS + period)
        note("surely data_unreadable", self._losing >= 4)
        note("surely source_unavailable", lost)
        note("surely journal_failing", disk_fails)
        note("surely disk_low", has("the state disk is full"))
        note("surely low_rate", has("the transmitter is dead"))
        note("surely clock_skew", skew > STALL_SECONDS + 2 * period)

        # What excuses
        note(JUST_JUMPED, self._unproven > 0)
        note(UNSAVED, has("the state disk is read-only"))
        if has("a copy keeps pace") and age > self._station.pause - self._station.rescan_seconds:
            note(KEEPS_PACE, True)
        note("calm", running and not any(world.faults.values()) and world.pc.fuse == math.inf)

    def _watch(self):
        world = self._world
        while True:
            self.take_stock()
            self._faults_are_told()
            if world.time // 60 % 10 == 0:
                self._each_record_is_journalled()
                self._cost_is_small()
                changed_at = max(self._stepped_at, self._spoilt_at)
                if min(self._truth.lasted("calm"), world.time - changed_at) > CALM_SECONDS:
                    self._it_has_recovered()
                    self._winds_are_the_fit()
            yield 60

    # Excuses

    def _misled(self, seconds=0.0):
        """For as long as such a record counts as a sign of life, and so much longer."""
        seconds += 2 * STALL_SECONDS
        names = LOOKS_FRESH, KEEPS_PACE
        return any(self._excused(name, self._truth.within(name, seconds)) for name in names)

    def _looks_old(self, file):
        limit = self._world.ledger.first_start - BACKFILL_SECONDS
        is_left = any(len(each.journalled) < each.events for each, _, _ in file.records)
        return self._excused(LOOKS_OLD, is_left and file.status.st_mtime < limit)

    def _jumped(self, seconds):
        return self._excused(JUST_JUMPED, self._truth.within(JUST_JUMPED, seconds))

    def _unsaved(self):
        """The daemon has ended before its disk could be written again."""
        return self._excused(UNSAVED, self._start is not None and self._start.unsaved)

    def _excused(self, name, holds):
        self._world.exercised[name] += bool(holds)
        return holds

    def _require(self, rule, holds, why):
        self._world.exercised[rule] += 1
        if not holds:
            raise BrokenRuleError(rule, why)
