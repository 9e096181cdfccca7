"""What can be made to go wrong with the simulated radar."""

import re
from typing import NamedTuple

from emdr20d.errors import Error

FAULTS = {
    "gps_unlocked": "GPS is not locked",
    "stall": "nothing is written",
    "dead_transmitter": "almost no meteor is seen",
    "interference": "nearly every echo has an error code",
    "bad_phases": "angles, and so heights, are wrong",
    "clock_jump": "records are dated 1,024 weeks early",
    "new_frequency": "the radar uses another frequency",
    "torn_record": "the end of each acquisition is lost",
    "rubbish": "random bytes come before each acquisition",
    "zeros": "zeros come before each acquisition",
}


class Fault(NamedTuple):
    """A fault that begins after `after` acquisitions, and lasts for `acquisitions` more."""

    name: str
    after: int = 3
    acquisitions: int = 3

    @classmethod
    def parse(cls, text: str) -> "Fault":
        name, *numbers = text.split(":")
        if name not in FAULTS:
            raise Error(f"there is no fault {name!r}; the faults are {', '.join(FAULTS)}")
        if not re.fullmatch(r"\w+(:\d{1,9}){0,2}", text, re.ASCII):
            raise Error(f"{text!r} is not a fault such as gps_unlocked or gps_unlocked:10:5")
        return cls(name, *map(int, numbers))

    def holds(self, index: int) -> bool:
        return self.after <= index < self.after + self.acquisitions
