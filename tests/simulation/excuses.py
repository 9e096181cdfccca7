"""The cases in which a rule is not held against the daemon.

Each is a limit that docs/reliability.md states, in that page's own numbers, and each expires. A
rule is never widened for any other reason.
"""

from enum import Enum

from tests.simulation.station import BACKFILL_SECONDS, DAY, HOUR, MINUTE


class Excuse(Enum):
    LOOKS_OLD = "a new file looks like the archive"
    LOOKS_WHOLE = "stumps or zeros fill a torn record exactly"
    WRONG_TIME_AT_A_START = "a file's time, or the PC's, is wrong at a start"
    SET_WHILE_AWAY = "the clock was set while the daemon was away"
    BOTH_CLOCKS_LAG = "the PC has slept, and its clock has been set back"
    UNSAVED = "the note of what was told is lost"
    CRASHED = "the daemon ended just as a message was due or sent"


def _looks_old(world, file):
    """Until it changes again, a file dated before `backfill_hours` is left unread."""
    return file.status.st_mtime < world.ledger.first_start - BACKFILL_SECONDS


def _looks_whole(_world, record):
    """It holds for that one record."""
    return record.filled


def _wrong_time_at_a_start(world):
    """The first read after a start believes the times of files, and the time of the last run."""
    since = world.timeline.since
    is_wrong = abs(world.radar.clock() - world.pc.time()) > 1 or since("a clock steps") < HOUR
    is_wrong = is_wrong or since("a start after a clock was set") < HOUR
    return is_wrong and since("the first read has not begun") < world.station.stall_seconds


def _set_while_away(world):
    """Reminders and the count of episodes are timed by the PC's clock, for a day at most."""
    return world.timeline.since("a start after a clock was set") < DAY


def _both_clocks_lag(world, seconds):
    """Both have happened in the last so many seconds, of which 10 minutes at most were awake."""
    asleep = world.timeline.seconds_between(world.time - seconds, world.time, "the PC sleeps")
    is_set = world.timeline.since("a clock steps") <= seconds
    return is_set and seconds - asleep <= world.station.stall_seconds + 1


def _unsaved(world, since):
    """It covers only what was told before the note was lost."""
    return world.timeline.since("the note of what was told is lost") <= world.time - since


def _crashed(world, at):
    """It covers one message: the daemon ended within two minutes of `at`."""
    return world.timeline.seconds_between(at, at + 2 * MINUTE, "the daemon is away") > 0


HOLDS = {
    Excuse.LOOKS_OLD: _looks_old,
    Excuse.LOOKS_WHOLE: _looks_whole,
    Excuse.WRONG_TIME_AT_A_START: _wrong_time_at_a_start,
    Excuse.SET_WHILE_AWAY: _set_while_away,
    Excuse.BOTH_CLOCKS_LAG: _both_clocks_lag,
    Excuse.UNSAVED: _unsaved,
    Excuse.CRASHED: _crashed,
}
