"""units.py SYSTEMD FOLDER UNIT...: writes each unit into FOLDER as that systemd can run it, and
prints what protection is lost.

systemd ignores an option that it does not know, but that is not always safe: with no group
@system-service, the list of allowed calls is one call long.

The versions are from systemd's manual pages and NEWS. Where those disagree, this takes the later.
Neither dates @system-service; systemd's pull request 8766 added it for 239.
What is not listed is in 219, the oldest that the installer accepts.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

_IN_SERVICE = r"[Service]\nStartLimitInterval=\1\n[Unit]\n"  # its old name, in its old section


class Option(NamedTuple):
    since: int
    line: str  # a pattern for the start of the line
    lost: str = ""
    instead: str = ""  # which a later row may replace in its turn


OPTIONS = (
    Option(247, "ProtectProc=", "hiding other users' processes"),
    Option(245, "ProtectClock=", "the ban on setting the clock"),
    Option(244, "ProtectKernelLogs=", "hiding the kernel's log"),
    Option(242, "ProtectHostname=", "the ban on changing the host's name"),
    Option(242, "RestrictSUIDSGID=", "the ban on making set-user-ID files"),
    Option(240, "StateDirectory=(.*)", instead=r"\g<0>Environment=STATE_DIRECTORY=/var/lib/\1\n"),
    Option(239, "SystemCall(Filter|ErrorNumber)=", "the filter on system calls"),
    Option(235, "StateDirectory=(.*)", instead=r"ReadWritePaths=/var/lib/\1\n"),
    Option(235, "StateDirectoryMode="),  # the installer makes the folder
    Option(235, "LockPersonality=", "the ban on changing the kernel's personality"),
    Option(233, "RestrictNamespaces=", "the ban on making namespaces"),
    Option(232, "ProtectSystem=strict", "read-only /var, /opt and others", "ProtectSystem=full\n"),
    Option(232, "ReadWritePaths="),  # only ProtectSystem=strict needs it
    Option(232, "ProtectControlGroups=", "read-only control groups"),
    Option(232, "ProtectKernelModules=", "the ban on loading kernel modules"),
    Option(232, "ProtectKernelTunables=", "read-only kernel settings"),
    Option(232, "RemoveIPC=", "removing shared memory at a stop"),
    Option(232, "CPUWeight=20", instead="CPUShares=205\n"),
    Option(231, "MemoryDenyWriteExecute=", "the ban on memory that is writable and executable"),
    Option(231, "RestrictRealtime=", "the ban on real-time scheduling"),
    Option(231, "ReadOnlyPaths=(.*)", instead=r"ReadOnlyDirectories=\1\n"),
    Option(231, "MemoryMax=(.*)", instead=r"MemoryLimit=\1\n"),
    Option(230, "IOWeight=20", instead="BlockIOWeight=100\n"),
    Option(230, "StartLimitIntervalSec=(.*)", instead=_IN_SERVICE),
    Option(227, "TasksMax=", "the limit on threads"),
)


def fitted(unit: str, systemd: int) -> tuple[str, list[str]]:
    """The unit's text for that version, and the protections that it lacks."""
    lost = []
    for option in OPTIONS:
        if systemd < option.since:
            comment = "" if option.instead else r"(?:^#.*\n)*"
            unit, found = re.subn(rf"(?m){comment}^{option.line}.*\n", option.instead, unit)
            if found and option.lost:
                lost.append(option.lost)
    return unit, lost


def main(systemd: str, folder: str, *units: str) -> None:
    all_lost = []
    for path in map(Path, units):
        text, lost = fitted(path.read_text(), int(systemd))
        Path(folder, path.name).write_text(text)
        all_lost += lost
    if all_lost:
        print(f"The service runs as a user with no privileges, but systemd {systemd} cannot add:")
        print(*(f"  - {each}" for each in dict.fromkeys(all_lost)), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
