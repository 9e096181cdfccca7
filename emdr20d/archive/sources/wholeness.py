"""Whether a source has all the meteors of a period. No I/O; time is an argument.

An acquisition is written after it is over, and may be read much later. So a period is known to be
whole only once the radar has written a record that is dated at or after the period's end.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from emdr20d.events.station import Station
from emdr20d.events.status import Status
from emdr20d.events.tally import SLOT_SECONDS
from emdr20d.events.times import spoken
from emdr20d.text import plural

_LAG = timedelta(minutes=10)  # a working radar's record usually comes within this time
# A record can come this late when the radar's files are copied only from time to time.
_LONGEST_LAG = timedelta(hours=1)
# Files that have a record as recent as this are taken to be in use by a radar, and not an archive.
_IN_USE = timedelta(days=1)


def has_passed(reached: datetime | None, until: datetime | None) -> bool:
    return until is not None and reached is not None and reached >= until


def awaited(status: Status, until: datetime | None, now: float) -> str | None:
    """Say what to wait for, if the daemon may soon read more records from before `until`."""
    last = status.last_record_time
    if status.backlog_files:
        return "the daemon to read its backlog"
    # The period is over if either the daemon's clock or this PC's says so, since a job that runs at
    # midnight is started by this PC's clock.
    if until is None or has_passed(last, until) or until > max(status.time, _dated(now)):
        return None
    just_over = status.time - until < _LAG and "data_stalled" not in status.active_alerts
    on_its_way = status.receiving and last is not None and until - last < _LONGEST_LAG
    return f"the radar to write past {spoken(until)}" if just_over or on_its_way else None


def unread(status: Status, until: datetime | None = None) -> str | None:
    """Say which of the radar's files the daemon has not read, if they may be of the period."""
    is_cut_off = "source_unavailable" in status.active_alerts
    if is_cut_off and not has_passed(status.last_record_time, until):
        return "the daemon cannot read the radar's folder"
    if status.backlog_files:
        return f"the daemon has yet to read {plural(status.backlog_files, 'file')}"
    if status.files_unreadable:
        return f"the daemon cannot read {plural(status.files_unreadable, 'file')}"
    return None


def daemons_doubt(reached: datetime | None, until: datetime | None) -> str | None:
    """Say why more meteors of the period may still reach the daemon, or give None.

    `reached` is the time up to which the radar is known to have observed.
    """
    return None if until is None or has_passed(reached, until) else _short(reached, until)


def pruned(counted: Sequence[tuple[int, int, int]], got: Mapping[int, int]) -> str | None:
    """Say which meteors the daemon has counted, and has not given.

    `counted` has the start, the end and the number of meteors of each bin. `got` has the number
    that the daemon gave for each half hour, counted from 1970.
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


def no_such_seq(start: str | datetime, status: Status) -> str | None:
    """Say so if the start is a seq beyond the journal's end, such as a date with no hyphens."""
    if not (isinstance(start, str) and start.isdecimal() and int(start) > status.last_seq + 1):
        return None
    return (
        f"the daemon's last seq is {status.last_seq}, and not {start}; "
        "write a date with hyphens, as in 2021-01-03"
    )


def begins_after(begins: datetime | None, until: datetime) -> str | None:
    """Say so if a journal whose first record is dated `begins` has nothing from before `until`."""
    if begins is None:
        return "the daemon's journal has no record"
    if begins < until:
        return None
    return f"the daemon's journal begins at {spoken(begins)}, after the period"


def begins_late(
    begins: datetime, start: datetime, may_be_pruned: bool, status: Status, station: Station
) -> str | None:
    """Say so if the radar may have observed between a period's start and the journal's."""
    missed_seconds = (begins - start).total_seconds()
    if may_be_pruned and missed_seconds > 0:
        return f"the daemon has pruned what it had from before {spoken(begins)}"
    if status.files_too_old and missed_seconds > station.gap_seconds:
        return (
            f"the daemon's journal begins at {spoken(begins)}, since it has left "
            f"{plural(status.files_too_old, 'older file')} unread"
        )
    return None


def out_of_reach(
    runs: Sequence[tuple[int, int]], since: datetime | None, until: datetime | None
) -> str | None:
    """Say so if the files have no record of a period. One with no `until` always gives None.

    `runs` has the first and the last date of each unbroken run of records, oldest first.
    """
    if not runs or until is None:
        return None
    ends_before = [last for first, last in runs if first < until.timestamp()]
    if not ends_before:
        return f"the files have no record from before {spoken(_dated(runs[0][0]))}"
    if since is None or ends_before[-1] >= since.timestamp():
        return None
    return f"the files have no record from {spoken(_dated(ends_before[-1]))} to {spoken(until)}"


def files_doubt(reached: datetime | None, until: datetime | None, now: float) -> str | None:
    """Say why the files may still lack meteors of the period, or give None.

    Files cannot say whether more records will come. So only files that a radar seems to be still
    writing are in doubt.
    """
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
