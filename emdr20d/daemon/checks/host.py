"""The checks that need no memory: the folder, the clocks and the disks."""

from collections.abc import Sequence
from typing import NamedTuple

from emdr20d.config.settings import ClockSkew, DiskLow
from emdr20d.daemon.checks.transition import Transition
from emdr20d.text import duration


def folder(active: bool, directory: str, fault: str | None) -> Transition | None:
    if active == (fault is not None):
        return None
    state = "can be read again" if fault is None else f"cannot be read: {fault}"
    return Transition(f"the radar's folder {directory} {state}", {"directory": directory})


def skew(limits: ClockSkew, active: bool, seconds: float) -> Transition | None:
    """`seconds` is how far the radar's clock is ahead of the host's."""
    if active == (abs(seconds) > limits.max_seconds):
        return None
    side = "ahead of" if seconds > 0 else "behind"
    message = f"new records are dated {duration(abs(seconds))} {side} this PC's clock"
    if active:
        message = "the radar's clock and this PC's agree again"
    return Transition(message, {"skew_seconds": round(seconds)})


class Disk(NamedTuple):
    free_percent: float
    directory: str
    short_of_inodes: bool


def disks(limits: DiskLow, active: bool, found: Sequence[Disk]) -> Transition | None:
    if not found:
        return None
    free, directory, short_of_inodes = min(found)
    if free > limits.clear_above_percent if active else free < limits.raise_below_percent:
        share = "of the inodes (places for files) are" if short_of_inodes else "is"
        details = {"directory": directory, "free_percent": round(free, 1)}
        return Transition(f"{free:.1f}% {share} free on the disk of {directory}", details)
    return None
