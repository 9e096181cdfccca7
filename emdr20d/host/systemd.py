"""This module reports to systemd. In a process that systemd did not start, it does nothing."""

import contextlib
import math
import os
import socket


class Systemd:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._summary = ""
        deadline = os.environ.get("WATCHDOG_USEC", "")
        microseconds = int(deadline) if deadline.isdecimal() else 0
        self.ping_seconds = min(microseconds / 3e6, 5.0) if microseconds else 5.0
        if not address:
            self.ping_seconds = math.inf

    def ready(self) -> None:
        self._send("READY=1")

    def ping(self) -> None:
        self._send("WATCHDOG=1")

    def summarize(self, summary: str) -> None:
        """Set the line that `systemctl status` shows."""
        if summary != self._summary:
            self._summary = summary
            self._send(f"STATUS={summary}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel,
            ):
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
