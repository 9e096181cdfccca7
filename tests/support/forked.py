"""A quicker way to start emdr20d as a process.

The tests start it over a thousand times, and most of each start goes to import its libraries. So
each worker of pytest has a server that has imported them, and that forks.

The rule: a command is forked only if the test asks for nothing that a fork would lack, such as its
own environment, limits or pipes. Any other command gets a new interpreter.
"""

import contextlib
import functools
import json
import os
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

RELEASES_PROGRAM = "emdr20d-release.py"
_SERVER = Path(__file__).with_name("fork_server.py")
_NAME_OF_THE_TEST = "PYTEST_CURRENT_TEST"

_usual_environment = None  # None outside pytest, so a benchmark never measures a fork


def allow():
    global _usual_environment
    _usual_environment = _environment()


def is_possible(command, options):
    """Say whether a command can be forked. `options` are those for `subprocess.Popen`."""
    is_emdr20d = command[1:3] == ["-m", "emdr20d"] or RELEASES_PROGRAM in "".join(command[1:2])
    is_usual = options.keys() <= {"cwd"} and _environment() == _usual_environment
    return command[0] == sys.executable and is_emdr20d and is_usual


class Forked:
    """This is as much of `subprocess.Popen` as the tests use. The output goes to files."""

    def __init__(self, command, stdout, stderr, cwd="."):
        self.args, self.returncode = command, None
        self._replies, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = json.dumps({"arguments": command[1:], "folder": os.path.abspath(cwd)})
        with theirs:
            descriptors = [each.fileno() for each in (theirs, stdout, stderr)]
            socket.send_fds(_server(), [request.encode()], descriptors)
        self.pid = int(self._replies.recv(32))

    def poll(self):
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._replies], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._replies:
                self.returncode = int(self._replies.recv(32))
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _environment():
    return {name: value for name, value in os.environ.items() if name != _NAME_OF_THE_TEST}


@functools.cache
def _server():
    """Start the server, and give the socket for requests. The server ends when that is closed."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        # With -P, no module of this folder hides one of the standard library.
        command = [sys.executable, "-P", _SERVER, str(theirs.fileno())]
        subprocess.Popen(command, stdout=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
    return ours
