"""Days, the names of their files, and which of them a change reaches. No I/O.

A day is known by its number from 1970.
"""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal

from emdr20d.events.tally import DAY

Form = Literal["parquet", "netcdf"]

# An outage of up to so many days gets its files, which are empty. A longer one gets none, since it
# cannot be told from the time between a stray date and the true ones.
LONGEST_OUTAGE_DAYS = 31
# A record's date has 32 bits, and an echo may lie a day before or after it.
POSSIBLE_DAYS = range(-1, 2**32 // DAY + 3)

_LONGEST_NAME = 200  # bytes


def iso_date(day: int) -> str:
    return (date(1970, 1, 1) + timedelta(days=day)).isoformat()


def meteors_file(day: int, form: Form) -> str:
    return f"meteors/{iso_date(day)}.{'nc' if form == 'netcdf' else form}"


def winds_file(day: int) -> str:
    return f"winds/{iso_date(day)}.nc"


def hours_file(day: int) -> str:
    return f"hours/{iso_date(day)}.csv"


def folder_name(site: str) -> str:
    """Give a name that stays within the archive, on any system, and that no other site gets.

    A character that could mean something to a file system or a glob is written as in a URL.
    """

    def written(place: int, character: str) -> str:
        is_inner = 0 < place < len(site) - 1
        if character.isalnum() or character == "_" or (is_inner and character in " .-"):
            return character
        return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))

    name = "".join(written(place, character) for place, character in enumerate(site)) or "%"
    if len(name.encode()) > _LONGEST_NAME:
        return f"{name[:40]}~{hashlib.blake2b(name.encode(), digest_size=8).hexdigest()}"
    return name


def with_outages(recorded: Sequence[int], now: float) -> set[int]:
    """Give the days that get files: those that have records, in order, and outages between them."""
    days = set(recorded)
    for before, after in pairwise(recorded):
        if after - before - 1 <= LONGEST_OUTAGE_DAYS and after * DAY <= now:
            days.update(range(before + 1, after))
    return days


def affected_by(changed: Iterable[int], observed: Sequence[int], archived: set[int]) -> list[int]:
    """Give the days whose files may change with the records of some days, oldest first.

    `observed` are the days with acquisitions, in order. A record can open or close a gap that
    reaches to the nearest of them on each side. A day's first wind begins on the day before.
    """
    days = sorted(archived | {day + 1 for day in archived})
    affected: set[int] = set()
    for day in changed:
        before, after = neighbours(day, observed)
        first, last = day if before is None else before, (day if after is None else after) + 1
        affected.update(days[bisect_left(days, first) : bisect_right(days, last)])
    return sorted(affected)


def neighbours(day: int, days: Sequence[int]) -> tuple[int | None, int | None]:
    """Give the last of the sorted days that is before this one, and the first that is after."""
    before, after = bisect_left(days, day), bisect_right(days, day)
    return days[before - 1] if before else None, days[after] if after < len(days) else None
