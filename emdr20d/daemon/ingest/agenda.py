"""What the folder's reader has yet to look at. No I/O.

Files are read oldest record first, so reading must sometimes wait until more files have been found.
Finding, reading and reporting all consult this one agenda about that.
"""

import math
from collections.abc import Sized
from typing import NamedTuple

# The survey of a slow share can take hours, so nothing waits for the survey without a limit.
ORDER_SECONDS = 20.0  # reading waits so long, in order to begin with the oldest record
SURVEY_SECONDS = 600.0  # the verdict that the radar has stopped waits so long
# The rows of queued files cannot be packed. So reading waits for the survey only while fewer wait.
MOST_ORDERED = 50_000
_LISTING_STEPS = 100  # reading waits for so many steps of a listing, to read new files in order


class Current(NamedTuple):
    """The file that the radar is writing, and the date from which a record counts as current."""

    path: str = ""
    date: float = -math.inf


class Agenda:
    """All moments here are on the monotonic clock. The loop's thread sets only `current`."""

    def __init__(self, now: float, backlog: Sized) -> None:
        self._began = now
        self._backlog = backlog  # the files that wait to be read, which the table keeps
        self.now = now  # when the step in hand began
        self.current = Current()
        self.rescanned_at = now
        self.rescan_due = -math.inf
        self.is_surveying = True  # the first sweep has not ended
        self.to_look: dict[str, bool] = {}  # paths, and whether an event named each
        self.to_list: dict[str, bool] = {}  # folders, and whether all below each is in doubt
        self.listing_steps = 0  # reading waits for so many more steps of listing

    @property
    def awaits_order(self) -> bool:
        """Say whether reading waits for the survey, which may yet find an older record."""
        is_early = self.is_surveying and self.now < self._began + ORDER_SECONDS
        return is_early and len(self._backlog) < MOST_ORDERED

    @property
    def may_find_the_radars_file(self) -> bool:
        """Say whether the survey is too young for silence to mean that the radar has stopped."""
        return self.is_surveying and self.now < self._began + SURVEY_SECONDS

    def list_again(self, folder: str, deep: bool = False) -> None:
        """Have the folder listed. If `deep`, everything below the folder is looked at as well."""
        self.to_list[folder] = deep or self.to_list.get(folder, False)
        self.listing_steps = _LISTING_STEPS
