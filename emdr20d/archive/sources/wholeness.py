"""Whether a source has all the meteors of a period. No I/O; time is an argument.

An acquisition is written after it is over, and may be read much later. So a period is known to be
whole only once the radar has written past its end.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from emdr20d.events.status import Status
from emdr20d.events.tally import SLOT_SECONDS
from emdr20d.events.times import spoken
from emdr20d.text import plural

_LAG = timedelta(minutes=10)  # within which a working radar's record has usually come
_LONGEST_LAG = timedelta(hours=1)  # as when its files are copied now and then
_IN_USE = timedelta(days=1)  # files with a record so new are a radar's own, and not an archive


def has_passed(reached: datetime | None, until: datetime | None) -> bool:
    return until is not None and reached is not None and reached >= until


def awaited(status: Status, until: datetime | None, now: float) -> str | None:
    """What the daemon may be about to read that belongs before `until`."""
    last = status.last_record_time
    if status.backlog_files:
        return "the daemon to read its backlog"
    # Either clock will do, since a job at midnight starts by ours.
    if until is None or has_passed(last, until) or until > max(status.time, _dated(now)):
        return None
    just_over = status.time - until < _LAG and "data_stalled" not in status.active_alerts
    on_its_way = status.receiving and last is not None and until - last < _LONGEST_LAG
    return f"the radar to write past {spoken(until)}" if just_over or on_its_way else None


def unread(status: Status) -> str | None:
    """Say which of the radar's files the daemon has not read, if any."""
    if status.backlog_files:
        return f"the daemon has yet to read {plural(status.backlog_files, 'file')}"
    if status.files_unreadable:
        return f"the daemon cannot read {plural(status.files_unreadable, 'file')}"
    return None


def daemons_doubt(reached: datetime | None, until: datetime | None) -> str | None:
    """Say why more of the period may come. `reached` is how far the radar is known to have come."""
    return None if until is None or has_passed(reached, until) else _short(reached, until)


def pruned(counted: Sequence[tuple[int, int, int]], got: Mapping[int, int]) -> str | None:
    """Say which meteors the daemon has counted, and has not given.

    `counted` has the start, the end and the meteors of each bin. `got` is by half hour from 1970.
    """
    short = []
    for start, end, count in counted:
        given = sum(got.get(slot, 0) for slot in range(start // SLOT_SECONDS, end // SLOT_SECONDS))
        if given < count:
            short.append((start, end, count - given))
    if not short:
        return None
    meteors = plural(sum(count for *_, count in short), "meteor")
    first, last = spoken(_dated(short[0][0])), spoken(_dated(short[-1][1]))
    return f"the daemon has pruned {meteors} of the time from {first} to {last}"


def out_of_reach(
    dates: Sequence[float], since: datetime | None, until: datetime | None
) -> str | None:
    """Say so if a period of the past lies wholly before or after the dates of files' records."""
    if dates and until and min(dates) >= until.timestamp():
        return f"the files have no record from before {spoken(_dated(min(dates)))}"
    if dates and since and until and max(dates) < since.timestamp():
        return f"the files have no record from after {spoken(_dated(max(dates)))}"
    return None


def files_doubt(reached: datetime | None, until: datetime | None, now: float) -> str | None:
    """Files cannot say whether more is to come. Those that are in use are doubted."""
    if until is None or reached is None or reached >= until or _dated(now) - reached > _IN_USE:
        return None
    in_doubt = _dated(now) - until < _LAG or until - reached > _LAG
    return _short(reached, until) if in_doubt else None


def _short(reached: datetime | None, until: datetime) -> str:
    if reached is None:
        return "no record has come from the radar"
    return f"the radar's records end at {spoken(reached)}, and the period at {spoken(until)}"


def _dated(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)
