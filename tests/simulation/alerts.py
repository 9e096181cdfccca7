"""When each alert begins and ends, as docs/alerts.md says.

Each function looks at the world's truth, and answers two questions. Has the alert's condition
begun? Has it ended? An answer is True, False, or None if the daemon may rightly think either, as
in the seconds between a change and the next look at the folder.
"""

from collections import Counter
from itertools import islice, pairwise

from tests.simulation.excuses import Excuse
from tests.simulation.folder import OUT_OF_SIGHT
from tests.simulation.pc import AWAY, DISK_FAULTS, SLOW_SECONDS
from tests.simulation.station import (
    DAY,
    FEWEST_METEORS,
    HEIGHTS_JUDGED,
    HOUR,
    MINUTE,
    SKEW_SECONDS,
)
from tests.simulation.truth import MARGIN, SLOW, STEP, WENT_BACK

UNKNOWN = None, None


def answer(yes, no):
    return True if yes else False if no else None


def gps_unlocked(world):
    """It follows the radar's latest acquisition."""
    run = world.truth.run
    if not world.pc.config.alerts.gps_unlocked.enabled:
        return False, True
    if not run or world.timeline.since("GPS is not checked") <= world.time - run[-1].at:
        return UNKNOWN  # no acquisition has been shown to the check
    return not run[-1].record.locked, run[-1].record.locked


def data_stalled(world):
    """It begins when no record has come for a while, and ends with one of the present time."""
    truth, station, since = world.truth, world.station, world.timeline.since
    limit = station.stall_seconds
    overdue = limit + station.rescan_seconds + MARGIN
    # A stall is known across restarts, by the PC's clock if that has not been set meanwhile.
    is_timed_anew = since(STEP, "the PC sleeps", WENT_BACK) < truth.silence + 2 * MINUTE
    watched = truth.at_work > truth.first_read_seconds + overdue * is_timed_anew
    begun = answer(
        yes=truth.silence > overdue and watched,
        no=truth.age < limit - 1 and not world.excused(Excuse.WRONG_TIME_AT_A_START),
    )
    is_heard = truth.run and world.time - truth.run[-1].at < station.pause < truth.in_view - MINUTE
    may_be_heard = since("a record may be of the present") < limit
    may_be_off = "clock_skew" in world.ledger.standing or clock_skew(world)[0] is not False
    return begun, answer(yes=is_heard, no=not may_be_heard and not may_be_off)


def data_unreadable(world):
    """It stands while the radar writes meteors that cannot be read, in any of its files."""
    truth, station = world.truth, world.station
    with_meteors = [each for each in truth.run_within(2 * HOUR) if each.echoes]
    latest = with_meteors[:4]
    spoilt = [each.spoilt for each in latest]
    is_losing = spoilt == [True] * 4
    # The alert may come and go while only some meteors are lost, but it must have come.
    has_stood = world.timeline.since("data_unreadable stands") < 2 * HOUR + truth.age
    is_losing |= sum(each.spoilt for each in with_meteors[1:20]) >= 3 and not has_stood
    is_shut_out = world.radar.writes_unread(min(truth.in_view, 2 * station.stall_seconds)) >= 3
    # A folder shows that it is new only by its time, so the clocks must agree.
    agree = abs(world.radar.clock() - world.pc.time()) < HOUR < world.timeline.since(STEP) - DAY
    is_shut_out |= agree and min(world.timeline.lasted("a folder is shut"), truth.in_view) > 900
    shut = "a file is shut", "a folder is shut"
    quiet = world.timeline.since("a file is spoilt", *shut, *OUT_OF_SIGHT)
    # A write that gave no record is remembered for twice the stall limit.
    forgotten_at = world.time - quiet + 2 * station.stall_seconds + station.pause
    is_whole = spoilt == [False] * 4 and latest[-1].made > forgotten_at
    # The loss of a meteor shows only with the record that follows, which may be hours later.
    is_sound = quiet > 2 * station.stall_seconds + HOUR and (
        truth.run_seconds() > HOUR or quiet > world.time - world.began
    )
    begun = answer(yes=is_losing or is_shut_out, no=is_sound)
    return begun, answer(yes=is_whole, no=spoilt[:1] == [True] or is_shut_out)


def source_unavailable(world):
    """It stands while the folder is gone, or has hung for 20 seconds."""
    timeline, look = world.timeline, world.station.rescan_seconds + MARGIN
    is_lost = (
        min(timeline.lasted("the folder is gone", "the folder hangs"), world.truth.at_work) > look
    )
    is_back = timeline.since(*OUT_OF_SIGHT) > look and world.truth.in_view > look
    return answer(is_lost, no=timeline.since(*OUT_OF_SIGHT) > look), answer(is_back, no=is_lost)


def journal_failing(world):
    """It stands from a second after a write has failed, until one succeeds."""
    timeline = world.timeline
    # A write of the history may fail first. That holds up no meteor, and raises nothing.
    look = world.station.rescan_seconds + MARGIN
    waited = [world.time - r.arrived for r in world.radar.arrived_within(HOUR) if not r.journalled]
    in_sight = min(
        timeline.since(*OUT_OF_SIGHT, *AWAY, SLOW, "a file is shut"),
        timeline.since(STEP, "a file is spoilt"),
    )
    is_failing = timeline.lasted("a write has failed") > 2 and any(
        look < s < in_sight for s in waited
    )
    is_mended = timeline.since(*DISK_FAULTS, *AWAY) > 2
    return answer(is_failing, no=timeline.since(*DISK_FAULTS) > 2), answer(is_mended, is_failing)


def notifications_failing(world):
    """It stands while some recipient has failed for an hour, with no message arriving since."""
    since = world.timeline.since
    longest = max((world.time - each.failing_since for each in world.people.recipients), default=0)
    has_ever_failed = since(*(f"{each.label} fails a message" for each in world.people.everyone))
    if has_ever_failed > world.time - world.began:
        return False, True
    # The hour is timed by the PC's clock, and is kept for a URL in a file that may be lost.
    upsets = STEP, "the PC sleeps", "a URL is edited", "the notes go back", *DISK_FAULTS
    upsets += ("the daemon is killed", *(f"{p.label} is left out" for p in world.people.everyone))
    if since(*upsets) < world.time - world.began:
        return UNKNOWN
    is_overdue = longest > HOUR + SLOW_SECONDS + MINUTE
    is_over = longest < HOUR - 1 and since("a message arrives") > MINUTE
    return answer(is_overdue, no=longest < HOUR - 1), answer(is_over, no=is_overdue)


def error_rate(world):
    """It begins when over 75% of 30 minutes' meteors have an error code, and ends under 60%."""
    truth, window = world.truth, 30 * MINUTE
    if world.timeline.since("interference") > world.time - world.began:
        return False, True
    if not truth.run or truth.run[-1].record.date - truth.run[0].record.date < window + MINUTE:
        return UNKNOWN
    # The window's far end is known to a minute, so the answer must hold on both sides of it.
    sides = [truth.run_dated_within(seconds) for seconds in (window - MINUTE, window + MINUTE)]
    totals = [sum(len(each.echoes) for each in side) for side in sides]
    if min(totals) < FEWEST_METEORS or not sides[0][0].echoes or any(r.spoilt for r in sides[1]):
        return UNKNOWN
    errors = [sum(len(each.echoes) for each in side if each.error_code) for side in sides]
    least, most = errors[0] / totals[1], errors[1] / totals[0]
    return answer(least > 0.75, no=most <= 0.75), answer(most < 0.6, no=least >= 0.6)


def clock_skew(world):
    """It begins when records keep coming and none is on time, and ends with one that is."""
    truth, station = world.truth, world.station
    limit, agreement = station.stall_seconds, 0.8 * SKEW_SECONDS
    span = limit + 2 * station.pause + MINUTE
    lately = list(truth.within(span))
    # A record that fills a hole is published up to five minutes after it came, so it ends no pause.
    came = [each.at for each in lately if not each.record.was_a_hole]
    times = [world.time, *came]
    keep_coming = len(came) > 1 and came[0] - came[-1] > limit + MINUTE
    keep_coming = keep_coming and all(a - b < limit - MINUTE for a, b in pairwise(times))
    all_off = all(abs(each.ahead) > SKEW_SECONDS + MARGIN for each in lately)
    on_time = truth.last_on_time_arrival(SKEW_SECONDS - MARGIN) < limit - MINUTE
    only_just_came = all(
        world.time - each.at < limit - MINUTE for each in truth.within(2 * limit + MINUTE)
    )
    is_plain = truth.in_view > span
    begun = answer(
        yes=is_plain and keep_coming and all_off, no=is_plain and (on_time or only_just_came)
    )
    last = truth.run[-1] if truth.run and truth.run[-1] is truth.published[-1] else None
    agrees = last and abs(last.ahead) < agreement - MARGIN and truth.in_view > world.time - last.at
    may_agree = any(abs(each.ahead) < agreement + MARGIN for each in truth.within(MINUTE))
    return begun, answer(yes=agrees, no=is_plain and not may_agree)


def disk_low(world):
    """It begins under 5% free, and ends over 7%."""
    timeline, look = world.timeline, world.station.rescan_seconds + MARGIN
    seen = world.truth.in_view > look
    low = "the radar's disk has 4% free", "the state disk is full"
    tight = "the radar's disk has 6% free"
    begun = answer(seen and timeline.lasted(low[0]) > look, seen and timeline.since(*low) > look)
    return begun, answer(
        yes=seen and timeline.since(tight, *low) > look, no=seen and timeline.lasted(tight) > look
    )


def low_rate(world):
    """It begins when an hour has under a third of that hour's usual meteors.

    It ends after two hours with over half. Here, yesterday is enough to know what is usual.
    """
    truth, timeline, now = world.truth, world.timeline, world.time
    dead = "the transmitter is dead"
    few = dead, "interference", "rows are longer", "rows are too short"
    few += ("every fourth record has short rows",)

    def knows_the_usual(hours):
        start = now - DAY - (hours + 1) * HOUR
        was_well = not timeline.seconds_between(start, now - DAY + HOUR, "something is wrong")
        return was_well and min(now - world.began, timeline.since(STEP, WENT_BACK)) > now - start

    is_dead = min(timeline.lasted(dead), truth.run_seconds()) > 2.5 * HOUR and truth.age < HOUR
    lost = timeline.seconds_between(now - 80 * MINUTE - truth.age, now, *few)
    is_alive = truth.run_seconds() > 80 * MINUTE and lost < 10 * MINUTE
    is_back = min(timeline.since(*few), truth.run_seconds()) > 6 * HOUR + truth.age
    begun = answer(
        yes=is_dead and knows_the_usual(3),
        no=is_alive and timeline.since(STEP, "a record is misdated") > 2 * DAY,
    )
    is_back = is_back and "low_rate" in world.ledger.standing and knows_the_usual(6)
    return begun, answer(yes=is_back and _has_been_over_half(world, hours=3), no=is_dead)


def _has_been_over_half(world, hours):
    """Say whether each recent hour had well over half the meteors of that hour on earlier days.

    The simulated radar sees so few that chance alone can keep a healthy hour under half.
    """
    step, counts = 10 * MINUTE, Counter()
    for record in world.radar.records:
        counts[record.date // step] += len(record.echoes) * (not record.error_code)

    def hour_before(end):
        return sum(counts[each] for each in range(end - HOUR // step, end))

    last = int(world.radar.clock()) // step
    return all(
        hour_before(end) > 0.55 * max(hour_before(end - days * DAY // step) for days in (1, 2))
        for end in range(last - hours * HOUR // step, last)
    )


def height_anomaly(world):
    """It begins when over 20% of the latest good meteors are too high, and ends under 10%."""
    if world.timeline.since("heights are wrong") > world.time - world.began:
        return False, True
    good = (each for each in world.truth.run_within(DAY) if not each.error_code)
    records = list(islice(good, 3 * HEIGHTS_JUDGED))
    wrong = [each.too_high for each in records for _ in each.echoes][:HEIGHTS_JUDGED]
    if len(wrong) < HEIGHTS_JUDGED or any(each.spoilt for each in records):
        return UNKNOWN
    share = sum(wrong) / HEIGHTS_JUDGED
    # Heights are judged after each read, which may be some records later on a slow share.
    is_prompt = world.timeline.since(SLOW) > HOUR
    return answer(share > 0.2, is_prompt and share <= 0.2), answer(
        share < 0.1, is_prompt and share >= 0.1
    )


CRITICAL = gps_unlocked, data_stalled, data_unreadable, source_unavailable, journal_failing
WARNINGS = error_rate, clock_skew, disk_low, low_rate, height_anomaly, notifications_failing
CONDITIONS = {condition.__name__: condition for condition in CRITICAL + WARNINGS}
SEVERITIES = {name: "critical" if c in CRITICAL else "warning" for name, c in CONDITIONS.items()}

# How the text of each alert begins when it is raised.
WORDS = {
    "gps_unlocked": r"GPS is not locked",
    "data_stalled": r"no (new record|record of the present time) has come",
    "data_unreadable": r"in the (file \S+\.met|folder \S+/): ",
    "source_unavailable": r"the radar's folder /radar cannot be read: ",
    "journal_failing": r"the journal cannot be written: ",
    "notifications_failing": r"no message has reached recipient \d.* since ",
    "error_rate": r"(7[5-9]|[89]\d|100)% of the .*meteors .*have an error code",
    "clock_skew": r"new records are dated .* (ahead of|behind) this PC's clock",
    "disk_low": r"[04]\.0% is free on the disk of ",
    "low_rate": r"the last hour had \d+ good meteors?, where \d+ is usual",
    "height_anomaly": r"the last 20 good meteors have a median height of ",
}
