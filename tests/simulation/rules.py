"""What the product promises. Each function is one rule, and its name is the promise.

The rules are written from the world's truth and the daemon's public output, and share no logic with
the daemon. alerts.py says when each alert begins and ends. excuses.py has the stated limits.
truth.py, ledger.py and people.py keep the books, and call a rule when there is something to judge.
"""

import math
import re
from functools import wraps

import numpy as np

import emdr20d
from emdr20d.events.times import stamp
from tests.simulation import past
from tests.simulation.alerts import CONDITIONS, SEVERITIES, WORDS
from tests.simulation.excuses import Excuse
from tests.simulation.pc import AWAY, DISK_FAULTS, SLOW_SECONDS
from tests.simulation.station import DAY, HOUR, MINUTE, PING_SECONDS, WIND_LIMITS
from tests.simulation.truth import MARGIN, SLOW, STEP, WENT_BACK

RULES = []
HOLD = 12 * MINUTE  # a change that late records cause waits for 10 minutes at most
ASLEEP = "the PC sleeps"


class BrokenRuleError(Exception):
    def __init__(self, rule, why):
        super().__init__(f"{rule}: {why}")
        self.rule = rule


def rule(function):
    """In a rule, `assert` states the promise."""
    RULES.append(name := function.__name__)

    @wraps(function)
    def judged(world, *arguments):
        world.exercised[name] += 1
        try:
            return function(world, *arguments)
        except AssertionError as error:
            raise BrokenRuleError(name, error) from None

    return judged


# Every meteor once


@rule
def an_acquisition_is_real_and_new(world, event):
    record = world.radar.find(event["nyquist_velocity_m_s"])
    assert record, f"{event} was invented"
    assert event["gps_locked"] == record.locked, f"{event} has the wrong GPS state"
    assert -1 not in record.journalled, f"record {record.serial} came twice"
    return record


@rule
def a_meteor_is_real_and_new(world, event):
    record = world.ledger.acquisitions.get(event["acquisition_id"])
    row = int(event["id"].rpartition("-")[2])
    assert record, f"{event} was invented"
    assert row < len(record.echoes), f"{event} was invented"
    is_true = record.has_meteor(row, event)
    assert is_true or world.excused(Excuse.LOOKS_WHOLE, record), f"{event} was invented"
    assert row not in record.journalled, f"a meteor of record {record.serial} came twice"
    return record, row


@rule
def the_journal_loses_nothing(world, last_seq):
    assert last_seq >= len(world.ledger.events), "it has fewer events than were published"


@rule
def a_healthy_radars_record_is_published_within_a_rescan(world):
    limit = world.station.rescan_seconds + 5
    if world.truth.calm > 10 * MINUTE:
        for record in world.radar.arrived_within(5 * MINUTE):
            is_due = world.time - record.arrived > limit
            if is_due and not record.is_published:
                file = world.folder.files[record.path]
                assert world.excused(Excuse.LOOKS_OLD, file), f"record {record.serial} still waits"


@rule
def every_intact_record_is_published_in_the_end(world):
    """A change to an old file is found within five minutes, and a filled hole in five more."""
    limit = HOUR if world.timeline.since(SLOW) < HOUR else 11 * MINUTE
    readable = min(world.truth.at_work, world.folder.in_sight)
    for path, file, record in world.folder.unpublished() if readable > limit else ():
        if world.time - max(record.arrived, file.readable_since) > limit:
            assert world.excused(Excuse.LOOKS_OLD, file), f"record {record.serial} of {path} waits"


# Health


@rule
def ok_is_true(world):
    truth, station = world.truth, world.station
    heard = world.timeline.since("a record may be of the present")
    is_recent = heard <= station.stall_seconds + 1 or world.excused(Excuse.BOTH_CLOCKS_LAG, heard)
    assert is_recent, f"the last present record came {heard:,.0f} s ago"
    assert not world.ledger.standing, f"{list(world.ledger.standing)} stands"
    assert not CONDITIONS["gps_unlocked"](world)[0], "GPS is not locked"
    unread = world.radar.writes_unread(min(truth.in_view, station.stall_seconds))
    assert not unread, "the radar writes to a file that cannot be opened"


@rule
def a_healthy_station_is_ok(world, status):
    """A wrong clock may stay wrong, and low_rate takes hours of evidence to end."""
    truth, station = world.truth, world.station
    is_well = set(status.active_alerts) <= {"clock_skew", "low_rate"}
    assert is_well or world.excused(Excuse.LOOKS_OLD, world.radar.file), status.summary
    heard = truth.last_on_time_arrival(station.present_seconds - MARGIN)
    if heard < station.stall_seconds - MINUTE and not status.active_alerts:
        assert status.health == "ok", status.summary


@rule
def the_status_agrees_with_the_events(world, name):
    """Only a start can change an alert with no event."""
    assert world.truth.at_work < MINUTE, f"{name} has changed, and no event says so"


# Alerts


@rule
def an_alert_stands_while_its_condition_holds(world, name):
    """An alert that rests on meteors may wait for the radar's next record."""
    begun, ended = CONDITIONS[name](world)
    is_seen = (
        world.timeline.since(*AWAY) > 2 if name == "journal_failing" else world.truth.at_work > 2
    )
    world.timeline.note(f"{name} has begun", begun and is_seen)
    world.timeline.note(f"{name} has ended", ended and is_seen)
    grace = 0 if name == "gps_unlocked" else world.truth.first_read_seconds
    if name in world.ledger.standing:
        is_late = ended and is_seen and world.timeline.lasted(f"{name} has ended") >= grace
        assert not is_late, f"{name} stands, and its condition has ended"
    else:
        is_late = begun and is_seen and world.timeline.lasted(f"{name} has begun") >= grace
        assert not is_late, f"{name} has not been raised"


@rule
def an_alert_changes_only_when_its_condition_has(world, event):
    begun, ended = CONDITIONS[name := event["name"]](world)
    if event["state"] == "raised":
        assert begun is not False, f"{name} was raised, and its condition does not hold"
    else:
        assert ended is not False, f"{name} was cleared, and its condition holds"


@rule
def an_alert_says_what_is_wrong(_world, event):
    name, text = event["name"], event["message"]
    assert event["severity"] == SEVERITIES[name], f"{name} has the wrong severity"
    assert event["state"] == "cleared" or re.match(WORDS[name], text), f"{name} says: {text}"


# What people must be told


@rule
def a_person_knows_of_each_alert_that_stands(world, person, episode):
    """If it is flapping, the word of an earlier episode is enough.

    After the note of what was told is lost, so is the list in the news of the restart.
    """
    name = episode.name
    if name == "notifications_failing" and person.failing_since <= episode.raised_at:
        return  # that warning is for the other recipients
    unsilenced = world.timeline.since(f"{name} is silenced") - 2 * MINUTE
    waited = min(world.time - episode.raised_at, person.reachable(name), unsilenced)
    if person.wants(name) and waited > _delay(world, person, episode):
        is_listed = person.listed.get(name, 0) >= episode.raised_at
        lost_since = (episode.raised_at if is_listed else world.time) - 2 * HOUR
        is_known = _knows(world, person, episode) or world.excused(Excuse.UNSAVED, lost_since)
        assert is_known, f"{person.label} has not heard of {name}"


@rule
def a_person_hears_of_an_episode_however_short(world, person, episode):
    name, since = episode.name, world.timeline.since
    is_covered = since(f"{name} is silenced", f"{person.label} is left out", WENT_BACK)
    if not (episode.is_news and person.wants(name)):
        return
    has_failed = (
        since(f"{person.label} fails a message") < world.time - episode.raised_at + 2 * HOUR
    )
    if name == "notifications_failing" and has_failed:
        return  # that warning is for the other recipients
    if is_covered < world.time - episode.raised_at + 2 * MINUTE:
        return
    if min(world.time - episode.ended_at, person.reachable(name)) > _delay(world, person, episode):
        has_heard = person.read[name] and person.read[name][-1].at >= episode.raised_at
        assert (
            has_heard
            or _knows(world, person, episode)
            or world.excused(Excuse.CRASHED, episode.raised_at)
            or world.excused(Excuse.UNSAVED, episode.raised_at - 2 * HOUR)
        ), f"{person.label} has heard nothing of the last episode of {name}"


@rule
def a_person_hears_when_an_alert_has_ended(world, person, episode):
    """The all-clear of a flapping alert waits for an hour."""
    name = episode.name
    told_at = person.believes[name].at if name in person.believes else person.listed.get(name)
    may_flap = world.ledger.is_flapping(episode)
    wait = _delay(world, person, episode) + (HOUR + MINUTE) * may_flap
    is_owed = told_at and told_at > person.given_up_at
    if is_owed and min(world.time - episode.ended_at, person.reachable(name)) > wait:
        assert world.excused(Excuse.UNSAVED, told_at), f"{person.label} still believes in {name}"


@rule
def a_person_is_reminded_of_a_critical_alert(world, person, episode):
    name, period, since = episode.name, world.station.remind_hours * HOUR, world.timeline.since
    if period and SEVERITIES[name] == "critical" and name in person.believes:
        overdue = min(world.time - person.believes[name].at, since(STEP, ASLEEP)) - period
        unsilenced = since(f"{name} is silenced")
        waited = min(overdue, world.time - episode.raised_at, person.reachable(name), unsilenced)
        is_late = waited > HOLD + person.queue_seconds and since("a record may be late") > 2 * HOLD
        assert not is_late or world.excused(Excuse.SET_WHILE_AWAY), (
            f"{person.label} gets no reminder of {name}"
        )


@rule
def pings_stop_while_no_one_knows(world):
    for episode in _critical_and_unheard(world):
        waited = min(
            world.time - episode.raised_at,
            world.timeline.since(*AWAY),
            world.timeline.since(f"{episode.name} is silenced") - 2 * MINUTE,
        )
        is_late = waited > _hold(world, episode) + SLOW_SECONDS
        assert not is_late or world.excused(Excuse.UNSAVED, world.time - 2 * HOUR), (
            f"no one knows of {episode.name}"
        )


@rule
def pings_go_on_otherwise(world):
    timeline = world.timeline
    timeline.note("a critical alert is unheard", any(_critical_and_unheard(world)))
    changes = [e[-1].ended_at for e in world.ledger.episodes.values() if e]
    is_settled = all(abs(world.time - at) > PING_SECONDS + 2 * MINUTE for at in changes)
    reasons = (
        "a critical alert is unheard",
        "a message is tried",
        "a silence",
        "the monitor is slow",
    )
    limit = PING_SECONDS + world.truth.first_read_seconds
    if is_settled and min(world.truth.at_work, timeline.since(*reasons)) > limit:
        is_failing = any(person.reachable("gps_unlocked") < 0 for person in world.people.recipients)
        assert timeline.since("a ping is tried") <= limit or is_failing, "the pings have stopped"


# What people must not be told


@rule
def a_message_is_true_when_it_is_sent(world, person, message):
    episode, text = message.episode, message.body.partition("\n")[0]
    assert episode, f"{message.name} has had no episode since {message.time('Since')}"
    assert text.lower() in [f"{each.lower()}." for each in episode.texts], f"it says: {text}"
    latest = world.ledger.episodes[message.name][-1]
    if message.state == "raised":
        is_over = world.time - latest.ended_at > person.lag
        says_it_flaps = "comes and goes" in message.body and world.ledger.is_flapping(latest)
        assert not is_over or says_it_flaps, f"{message.name} has ended"
    else:
        is_back = latest.ended_at > world.time and world.time - latest.raised_at > person.lag
        assert not is_back, f"{message.name} stands"


@rule
def the_numbers_in_a_message_are_true(world, person, message):
    since, ended = message.time("Since"), message.time("Ended")
    if (said := _duration_after("the alert lasted", message.body)) is not None:
        lasted = max(ended - since, 0)
        assert abs(said - lasted) <= 2 + lasted / 20, f"it lasted {lasted} s, and not {said}"
    elif (said := _duration_after("has come for", message.body)) is not None:
        lasts = world.pc.time() - since
        is_true = abs(said - lasts) <= 2 * MINUTE + person.lag + lasts / 20
        assert is_true, f"it has lasted {lasts:.0f} s, and not {said}"


@rule
def no_one_is_paged_for_what_ended_within_a_backlog(world, person, message):
    name = message.name
    is_owed_a_word = name in person.believes or name in person.listed or person.reachable(name) < 0
    # If the note of the last all-clear was lost, that all-clear may come again.
    is_owed_a_word |= any(world.excused(Excuse.UNSAVED, last.at) for last in person.read[name][-1:])
    if message.episode.is_backlog and (message.state == "raised" or not is_owed_a_word):
        assert world.truth.at_work < HOLD, f"{name} came from late records"


@rule
def a_silence_holds(world, person, message):
    """Whoever believes in an alert is still told of its end."""
    silenced = world.timeline.lasted(f"{message.name} is silenced")
    assert message.state == "cleared" or silenced <= person.lag, f"{message.name} is silenced"


@rule
def nothing_is_said_twice_but_a_reminder(world, person, message):
    name, period, since = message.name, world.station.remind_hours * HOUR, world.timeline.since
    last = person.read[name][-1] if person.read[name] else None
    if not last or (last.state, last.episode) != (message.state, message.episode):
        return
    elapsed = world.time - last.at
    reminds = period and message.state == "raised" and SEVERITIES[name] == "critical"
    causes = f"{name} is silenced", "a URL is edited", f"{person.label} is left out", WENT_BACK
    assert (
        (reminds and (elapsed > period - 2 * MINUTE or world.excused(Excuse.SET_WHILE_AWAY)))
        or since(*causes) < elapsed + person.lag
        or person.listed.get(name, 0) > last.at
        or world.excused(Excuse.CRASHED, last.at)
        or world.excused(Excuse.UNSAVED, last.at)
    ), f"{person.label} gets {name} {message.state} again after {elapsed:.0f} s"


@rule
def a_flapping_alert_is_cleared_only_after_a_quiet_hour(world, person, message):
    """So a day can bring a person at most 26 episodes of one alert, and their ends."""
    today = [each for each in person.read[message.name] if world.time - each.at < DAY]
    # An episode that passed within a backlog does not count.
    episodes = {each.episode for each in today if each.state == "raised" or each.episode.is_news}
    # An episode is known by its `since`. A check that is turned on again may find the same one.
    episodes = {each.since for each in episodes if world.time - each.raised_at < DAY}
    is_told = message.name in person.believes and message.state == "cleared"
    if is_told and len(episodes) >= 3 and world.timeline.since(WENT_BACK) > DAY:
        quiet = world.time - message.episode.ended_at
        assert (
            quiet > HOUR - MINUTE
            or world.excused(Excuse.SET_WHILE_AWAY)
            or world.excused(Excuse.UNSAVED, world.time - DAY)
        ), f"{message.name} is cleared after {quiet:.0f} s, in its third episode"
    assert len(episodes) <= 26, f"{person.label} has heard of {len(episodes)} episodes today"


@rule
def the_news_of_a_restart_says_how_long_it_was_away(world, message):
    """It may be of an earlier start, which it names by its time."""
    said = _duration_after("away for", message.body)
    starts = world.truth.starts[re.search(r"Time: (.*) UTC", message.body)[1]]
    is_true = any(_may_have_been_away(start, said) for start in starts)
    assert is_true, f"it was not away for {said} s: {starts}"


@rule
def the_news_of_a_restart_lists_the_alerts_that_stand(world, person, message):
    """If it gives a list at all, the records that were waiting have been read for it."""
    if (listed := alerts_listed_in(message)) is None:
        return
    for name, episodes in world.ledger.episodes.items():
        changes = [at for each in episodes[-2:] for at in (each.raised_at, each.ended_at)]
        if all(abs(world.time - at) > person.lag for at in changes):
            assert (name in listed) == (name in world.ledger.standing), f"{name}, in {listed}"
    running = world.timeline.since(*AWAY)
    if running < MINUTE < min(world.folder.in_sight, world.timeline.since(SLOW)):
        for path, file, record in world.folder.unpublished():
            # A filled hole has five minutes, which the news does not wait for.
            has_waited = world.time - record.arrived > running + MINUTE and not record.was_a_hole
            if path == world.radar.writing and has_waited:
                assert world.excused(Excuse.LOOKS_OLD, file), f"record {record.serial} is unread"


# Winds


@rule
def a_wind_is_first_or_from_more_echoes(_world, event, earlier):
    if event["type"] == "wind":
        assert not earlier, f"{event['time']} has a second wind"
    else:
        assert earlier, f"{event['time']} has a revision, and no wind"
        assert sum(event["meteors"]) > sum(earlier[-1]["meteors"]), "a revision adds nothing"


@rule
def the_last_wind_of_an_hour_is_the_fit_of_all_its_echoes(world, hour):
    names = "azimuth_deg", "zenith_deg", "radial_velocity_m_s"
    kinds = [("time", "M8[ms]"), ("error_code", "i4"), ("height_km", "f8")]
    kinds += [(name, "f4") for name in names]
    echoes = [
        (event["time"][:-1], *(event[name] for name, _ in kinds[1:]))
        for event in world.ledger.echoes[hour]
    ]
    fit = emdr20d.fit_winds(np.array(echoes, kinds), **WIND_LIMITS)
    winds = world.ledger.winds[hour]
    for name in fit.dtype.names[1:]:
        said = winds[-1][name] if winds else []
        assert said == fit[name].tolist(), f"{name} at {np.datetime64(hour, 's')} is {said}"


# The past


@rule
def the_report_counts_each_published_record_once(world):
    truth, dates, now = past.true_counts(world), past.true_dates(world), world.pc.time()
    gaps = [(start, end or now) for start, end in past.true_gaps(world)]
    is_misread = any(record.filled for record in world.radar.records)
    for row in past.report(world):
        for name in ("acquisitions", "locked") + ("meteors", "good_meteors") * (not is_misread):
            assert getattr(row, name) == truth[row.start, name], f"{row} has wrong {name}"
        start, end = max(row.start, min(dates, default=now)), min(row.start + HOUR, now)
        lost = sum(max(min(end, stop) - max(start, first), 0) for first, stop in gaps)
        assert abs(row.observed_seconds - max(end - start - lost, 0)) < 0.01, f"{row} is wrong"


@rule
def the_history_has_each_gap_and_each_episode(world, history):
    gaps = [(entry.start, entry.end) for entry in history if entry.kind == "no_data"]
    assert gaps == past.true_gaps(world), f"its gaps are {gaps}"
    for name in CONDITIONS.keys() - {"journal_failing", "notifications_failing"}:
        entries = [entry for entry in history if (entry.kind, entry.name) == ("alert", name)]
        events = [each for each in world.ledger.events if each.get("name") == name]
        # A new journal may inherit an episode, which then has no event for its beginning.
        standing = world.ledger.standing.get(name)
        episodes = {stamp(standing.since)} if standing else set()
        episodes |= {each["since"] for each in events}
        assert sum(entry.count for entry in entries) == len(episodes), f"{name} has {entries}"
        assert bool(standing) == any(each.end is None for each in entries), f"{name} has {entries}"


@rule
def the_history_has_each_restart_and_each_message(world, history):
    """A crash may lose the entries of its last moment, and so may a journal that fails."""
    if world.timeline.since(WENT_BACK) > world.time - world.began:
        restarts = sum(map(len, world.truth.starts.values())) - 1
        is_exact = world.timeline.since("the daemon is killed", *DISK_FAULTS) == math.inf
        counted = sum(entry.count for entry in history if entry.kind == "restart")
        assert counted == restarts or (counted < restarts and not is_exact), f"{counted} restarts"
        read = sum(len(each) for person in world.people.everyone for each in person.read.values())
        sent = sum(entry.count for entry in history if "was delivered" in entry.message)
        assert sent == read or (sent < read and not is_exact), f"{sent} of {read} messages"


# Cost


@rule
def a_days_reading_keeps_to_its_budget(world):
    """It is eight times what was written, and each damaged file once in five minutes."""
    folder = world.folder
    folder.bytes_allowed += 2 * sum(len(file.data) for file in folder.damaged_lately())
    budget = 8 * folder.bytes_written + folder.bytes_allowed
    assert folder.bytes_read <= budget, f"{folder.bytes_read:,} bytes were read, of {budget:,}"


@rule
def the_daemon_rests(world, steps_in_a_row):
    assert steps_in_a_row <= 20_000 or world.timeline.since(SLOW) < MINUTE, "it spins"


# When each rule is judged


def judge_turn(world, snapshot):
    world.ledger.read_status(snapshot)
    if snapshot.health == "ok":
        ok_is_true(world)


def judge_message(world, person, message):
    a_silence_holds(world, person, message)
    if message.name == "daemon_restarted":
        the_news_of_a_restart_says_how_long_it_was_away(world, message)
        the_news_of_a_restart_lists_the_alerts_that_stand(world, person, message)
    elif message.state:
        a_message_is_true_when_it_is_sent(world, person, message)
        the_numbers_in_a_message_are_true(world, person, message)
        no_one_is_paged_for_what_ended_within_a_backlog(world, person, message)
        nothing_is_said_twice_but_a_reminder(world, person, message)
        a_flapping_alert_is_cleared_only_after_a_quiet_hour(world, person, message)


def judge_each_minute(world):
    world.people.note_silences()
    a_healthy_radars_record_is_published_within_a_rescan(world)
    for name in CONDITIONS:
        an_alert_stands_while_its_condition_holds(world, name)
    for person in world.people.recipients:
        for latest in [episodes[-1] for episodes in world.ledger.episodes.values() if episodes]:
            if latest.name in world.ledger.standing:
                a_person_knows_of_each_alert_that_stands(world, person, latest)
                a_person_is_reminded_of_a_critical_alert(world, person, latest)
            else:
                a_person_hears_of_an_episode_however_short(world, person, latest)
                a_person_hears_when_an_alert_has_ended(world, person, latest)
    pings_go_on_otherwise(world)


def judge_at_the_end(world):
    the_report_counts_each_published_record_once(world)
    the_history_has_each_gap_and_each_episode(world, history := past.history(world))
    the_history_has_each_restart_and_each_message(world, history)


def judge_each_ten_minutes(world):
    every_intact_record_is_published_in_the_end(world)
    a_days_reading_keeps_to_its_budget(world)
    if world.truth.calm > 2 * HOUR:
        a_healthy_station_is_ok(world, world.pc.daemon.status())
        for hour in sorted(world.ledger.unchecked_hours):
            clocks = world.radar.clock(), world.pc.time()
            if not any(-2 * HOUR < hour - clock < 26 * HOUR for clock in clocks):  # it is over
                world.ledger.unchecked_hours.remove(hour)
                the_last_wind_of_an_hour_is_the_fit_of_all_its_echoes(world, hour)


# Words that the rules share


def _hold(world, episode):
    """How long the daemon may hold back a message about an episode."""
    since_late = world.timeline.since("a record may be late")
    return 5 if episode.is_news and since_late > world.time - episode.raised_at + HOLD else HOLD


def _delay(world, person, episode):
    """How long a message about an episode may take to reach a person."""
    return _hold(world, episode) + person.queue_seconds


def _knows(world, person, episode):
    told = person.believes.get(episode.name)
    # A new journal finds the same episode again, so an episode is known by its `since`.
    is_this_one = bool(told) and episode.began_at(told.episode.since)
    return is_this_one or (bool(told) and world.ledger.is_flapping(told.episode))


def _critical_and_unheard(world):
    for name, episode in world.ledger.standing.items():
        is_silenced = world.timeline.since(f"{name} is silenced") == 0
        is_heard = any(_knows(world, person, episode) for person in world.people.recipients)
        if SEVERITIES[name] == "critical" and not (is_heard or is_silenced):
            yield episode


def _may_have_been_away(start, said):
    """`said` is None for "unknown". The manual's limits cover a lost note, and a clock's step."""
    if said is None:
        # The message gives both causes: a wrong clock, or a power cut of about two minutes.
        return start.stepped or start.unsaved or 0 <= start.away - start.uptime < 2.5 * MINUTE
    # A PC is away for longer than it has been up again, and a daemon can know that.
    is_possible = said > start.uptime + 4 or start.uptime > start.away
    is_right = abs(said - start.away) <= 2 * MINUTE + start.away / 20
    return is_right or start.unsaved or (start.stepped and is_possible)


def alerts_listed_in(message):
    found = re.search(r"Alerts that stand now: (.*)\.", message.body)
    return found and [name for name in found[1].split(", ") if name != "none"]


def _duration_after(words, text):
    found = re.search(rf"{words} ((?:[\d.]+ (?:s|min|h|d)\b ?)+)", text)
    units = {"s": 1, "min": MINUTE, "h": HOUR, "d": DAY}
    return found and sum(float(n) * units[unit] for n, unit in re.findall(r"(\S+) (\w+)", found[1]))
