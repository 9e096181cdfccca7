"""The winds of a period, as the status page gets them.

The rule: the journal is followed with a cursor, and its winds are kept in memory. So a month of
events is read once, and later requests read only the events that are new.
"""

import math
from collections import defaultdict
from statistics import fmean

import msgspec

from emdr20d.config import settings
from emdr20d.daemon.journal.hours import hour_of, time_in
from emdr20d.daemon.journal.reader import Reader, stored
from emdr20d.daemon.web.past import Answer
from emdr20d.daemon.web.periods import Period
from emdr20d.daemon.winds import TOPICS
from emdr20d.events.messages import RevisedWind, Wind
from emdr20d.events.tally import DAY
from emdr20d.events.times import parse_time, stamp

LEAST_HOURS_IN_A_MEAN = 12  # a mean of fewer hours would mostly show the tide
READS_A_REQUEST = 100  # so that no request holds the journal open for long
_EVENTS_A_READ = 200
_KEPT_SECONDS = 32 * DAY

_decode = msgspec.json.Decoder(Wind | RevisedWind).decode

_Profile = list[tuple[float, float, float]]  # the height, and the eastward and northward wind


class Winds:
    """The journal's recent winds, kept in memory. Only one thread may use them at a time."""

    def __init__(self) -> None:
        self._stream: str | None = None
        self._hours: dict[int, _Profile] = {}
        self._since = math.inf  # winds from before this time have not been looked for
        self._through = 0  # the seq of the last event that has been examined

    def answer(
        self, journal: Reader, stream: str | None, period: Period, limits: settings.Winds
    ) -> Answer:
        first_seq, last_seq = journal.seqs_kept()
        if stream != self._stream or last_seq < self._through:
            self._stream, self._hours, self._since = stream, {}, math.inf
        if period.start < self._since:
            self._go_back(journal, period.start, last_seq)
        self._through = max(self._through, first_seq - 1)
        self._follow(journal, last_seq)
        self._since = max(self._since, period.end - _KEPT_SECONDS)
        self._hours = {time: each for time, each in self._hours.items() if time >= self._since}

        hours = {t: self._hours[t] for t in sorted(self._hours) if period.start <= t <= period.end}
        kept_from = min([_first_time_kept(journal, first_seq, period), *hours])
        return {
            "start": period.start,
            "end": period.end,
            "step": period.step,
            "is_counting": self._through < last_seq,
            "kept_from": kept_from,
            "lowest_km": limits.lowest_km,
            "highest_km": limits.highest_km,
            "step_km": limits.step_km,
            "least_hours": LEAST_HOURS_IN_A_MEAN,
            "columns": _daily_means(hours) if period.by == "day" else _rounded(hours),
        }

    def _go_back(self, journal: Reader, time: int, last_seq: int) -> None:
        first_hour = hour_of(stamp(time))
        seqs = [first for hour, first, _ in journal.hours() if hour >= first_hour]
        self._since, self._through = time, min(seqs, default=last_seq + 1) - 1

    def _follow(self, journal: Reader, last_seq: int) -> None:
        for _ in range(READS_A_REQUEST):
            if self._through >= last_seq:
                return
            events, through = journal.events(self._through, TOPICS, _EVENTS_A_READ)
            with stored():
                for wind in (_decode(body) for _, body in events):
                    self._hours[int(wind.time.timestamp())] = list(
                        zip(wind.height_km, wind.eastward_m_s, wind.northward_m_s, strict=True)
                    )
            self._through = through


def _first_time_kept(journal: Reader, first_seq: int, period: Period) -> int:
    """Give the time in the period from which the journal still has its events.

    Winds are pruned with the other events, and the page must not show an hour whose wind was pruned
    as an hour that had no wind.
    """
    if first_seq <= 1:
        return period.start
    [(_, body)], _ = journal.events(first_seq - 1, (b"",), 1)
    return max(period.start, int(parse_time(time_in(body).decode()).timestamp()))


def _rounded(hours: dict[int, _Profile]) -> list[object]:
    return [
        [time, [[km, round(east), round(north)] for km, east, north in profile]]
        for time, profile in hours.items()
    ]


def _daily_means(hours: dict[int, _Profile]) -> list[object]:
    days: dict[int, dict[float, _Profile]] = defaultdict(lambda: defaultdict(list))
    for time, profile in hours.items():
        for cell in profile:
            days[time // DAY * DAY][cell[0]].append(cell)
    return [
        [day, [_mean(cells) for cells in heights.values() if len(cells) >= LEAST_HOURS_IN_A_MEAN]]
        for day, heights in days.items()
    ]


def _mean(cells: _Profile) -> list[float]:
    heights, eastward, northward = zip(*cells, strict=True)
    return [heights[0], round(fmean(eastward)), round(fmean(northward)), len(cells)]
