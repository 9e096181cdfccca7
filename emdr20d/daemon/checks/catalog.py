"""Every alert: how serious it is, and what its reader should look at."""

from typing import NamedTuple

from emdr20d.events.messages import Severity


class Kind(NamedTuple):
    severity: Severity
    advice: str


ALERTS = {
    "gps_unlocked": Kind(
        "critical",
        "Look at the GPS antenna (snow, ice, its view of the sky), its cable and the receiver.",
    ),
    "data_stalled": Kind(
        "critical",
        "Look at whether watch.directory and watch.patterns name the files that the radar writes, "
        "and whether its programs are running.",
    ),
    "data_unreadable": Kind(
        "critical",
        "Look at the file's permissions, and at what `emdr20d inspect` says of it. "
        "If its layout is unknown, send that report to the maintainers.",
    ),
    "source_unavailable": Kind(
        "critical",
        "Look at whether the folder's disk or share is mounted, and may be read by the service.",
    ),
    "journal_failing": Kind(
        "critical",
        "Look at the free space on the journal's disk, and for another program that has it open.",
    ),
    "error_rate": Kind(
        "warning", "Look for interference, and at the receiving antennas, cables and channels."
    ),
    "clock_skew": Kind(
        "warning", "Look at the radar's clock and this PC's, and at their time sources."
    ),
    "disk_low": Kind("warning", "Look for old data that can be moved off the disk."),
    "low_rate": Kind(
        "warning", "Look at the transmitter's power, and at its antenna and feed line."
    ),
    "height_anomaly": Kind(
        "warning", "Look at the receivers' phase calibration, and for interference."
    ),
}
