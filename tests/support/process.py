"""The commands, as processes of their own."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support import forked
from tests.support.network import ask
from tests.support.site import Site
from tests.support.waiting import PATIENCE, until

EMDR20D = [sys.executable, "-m", "emdr20d"]
NEW_INTERPRETER = {"env": os.environ}  # any option but `cwd` keeps a command from being forked
_LONGEST_RUN = 4 * PATIENCE


def emdr20d(*arguments, **options):
    return run([*EMDR20D, *arguments], **options)


def run(command, **options):
    """Run a command to its end, as `subprocess.run` does, and give its output as text."""
    command = list(map(str, command))
    if forked.is_possible(command, options):
        result = _run_forked(command, **options)
    else:
        options = {"capture_output": True, "text": True, "timeout": _LONGEST_RUN, **options}
        result = subprocess.run(command, check=False, **options)
    assert "Traceback" not in str(result.stderr), result.stderr
    return result


def _run_forked(command, **options):
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = forked.Forked(command, out, err, **options)
        try:
            status = process.wait(_LONGEST_RUN)
        finally:
            process.kill()
        out.seek(0), err.seek(0)
        return subprocess.CompletedProcess(command, status, out.read(), err.read())


def heed_permissions():
    """For `preexec_fn`: root too is then kept out by a file's mode."""
    drop_capability, file_overrides = 24, (1, 2)
    for capability in file_overrides if os.geteuid() == 0 else ():
        ctypes.CDLL(None).prctl(drop_capability, capability, 0, 0, 0)


class Process:
    """A command that runs until it is stopped, with its output in files."""

    def __init__(self, folder, command, **options):
        name = os.urandom(4).hex()
        self.out, self.err = folder / f"{name}.out", folder / f"{name}.err"
        command = list(map(str, command))
        start = forked.Forked if forked.is_possible(command, options) else subprocess.Popen
        with self.out.open("wb") as out, self.err.open("wb") as err:
            self.popen = start(command, stdout=out, stderr=err, **options)
        self.pid = self.popen.pid

    def lines(self):
        return self.out.read_text().split("\n")[:-1]

    def logs(self, event=""):
        lines = self.err.read_text().split("\n")[:-1]
        entries = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in entries if entry["event"].startswith(event)]

    def await_log(self, event):
        until(lambda: self.logs(event) or self.popen.poll() is not None)
        assert self.logs(event), self.err.read_text()
        return self.logs(event)[0]

    def mebibytes(self, kind="VmHWM"):
        """By default, the peak of its resident memory."""
        assert isinstance(self.popen, subprocess.Popen), "start it with NEW_INTERPRETER"
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(kind)) / 1024

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def stop(self):
        self.popen.terminate()
        return self.popen.wait(PATIENCE)

    def close(self):
        self.popen.kill()
        self.popen.wait()
        assert "Traceback" not in self.err.read_text(), self.err.read_text()


class Service(Site):
    program = EMDR20D

    def __init__(self, folder):
        super().__init__(folder)
        self.process = None
        # Only a record of the present time makes health ok, or has a person told at once.
        self.now = int(time.time())
        # Tests write records of 2021, and would otherwise wait seconds for a first heartbeat.
        self.configure(zmq={"heartbeat_seconds": 0.2}, clock_skew={"enabled": False})

    def launch(self, **options):
        self.close()
        self.process = Process(
            self.folder, [*self.program, "run", "--config", self.config], **options
        )

    def start(self, options=None, **tables):
        """Start the daemon, after a SIGKILL for one that is running."""
        self.configure(**tables)
        self.launch(**options or {})
        self.addresses = self.process.await_log("ready")

    def back_up(self):
        """A copy of the state folder, made while the daemon is stopped for a moment."""
        until(self.meteors)
        self.process.stop()
        backup = shutil.copytree(self.journal.parent, self.folder / "backup")
        self.start()
        return backup

    def restore(self, backup):
        self.close()
        shutil.rmtree(self.journal.parent)
        shutil.copytree(backup, self.journal.parent)
        self.start()

    def status(self):
        return ask(self.replay, {"op": "status"})[0]

    def await_seq(self, seq):
        until(lambda: self.status()["last_seq"] >= seq)

    def close(self):
        process, self.process = self.process, None
        if process is not None:
            process.close()
