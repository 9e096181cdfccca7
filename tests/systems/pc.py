"""A radar's PC: a container with a radar that writes all the time, and releases to install."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import threading
import time

from emdr20d.version import __version__
from tests.support.metfiles import PROJECT, Acq, append, meteors_of, stored
from tests.support.waiting import until
from tests.systems.container import PATH, SYSTEMS, Container

BUNDLE = PROJECT / f"dist/emdr20d-{__version__}-linux-{os.uname().machine}.tar.gz"
RELEASES = {"1.0.0": "ed9dc29", "1.1.0": "2e84c55", "1.2.0": "7917583"}
RADAR = "/home/radar/data"
JOURNAL = "/var/lib/emdr20d/journal.sqlite3"

# What a bad release does as its daemon starts.
FAULTS = {
    "does not start": "sys.exit('broken')",
    "soon dies": "threading.Timer(2.5, os._exit, [1]).start()",
    "cannot open the journal": (
        "def connect(*_, **__): raise sqlite3.OperationalError('database is locked')\n"
        "sqlite3.connect = connect"
    ),
    "converts the journal": (
        f"sqlite3.connect({JOURNAL!r}).execute('PRAGMA user_version = 99'); sys.exit('broken')"
    ),
    "ruins the journal": f"os.truncate({JOURNAL!r}, 100)",
}

# It stands in for each program with which the installer changes something, and stops at one.
_STEP = """#!/bin/sh
[ -z "${IN_STEP:-}" ] || PATH=%s exec "${0##*/}" "$@"
echo "${0##*/} $*" >>/run/steps
if [ "$(grep -cE "$AT" /run/steps)" = "$COUNT" ] && [ ! -e /run/stopped ]; then
    : >/run/stopped
    until [ -e /run/resume ]; do sleep 0.05; done
fi
IN_STEP=yes PATH=%s exec "${0##*/}" "$@"
"""
_PROGRAMS = "chmod cp install ln mkdir mktemp mv rm runuser sync systemctl systemd-run"


def unpack_bundle(folder):
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-C", folder, "--strip-components=1", "-xf", BUNDLE], check=True)


class Pc(Container):
    def __init__(self, system, folder):
        super().__init__(system, folder)
        unpack_bundle(self / "/root/bundle")
        self.written, self.gps_locked = [], True
        self._stop, self._writing = threading.Event(), threading.Lock()
        self._radar = threading.Thread(target=self._write)
        self._radar.start()
        self.boot()

    def close(self):
        self._stop.set()
        self._radar.join()
        super().close()

    def _write(self):
        while not self._stop.wait(1.01):
            with self._writing:
                self.written.append(Acq(int(time.time()), locked=self.gps_locked))
                append(self / f"{RADAR}/today.met", self.written[-1])

    def fill_disk(self):
        """The radar waits until `free_disk`: what it does on a full disk is not ours to test."""
        self._writing.acquire()
        self.leave_free(0)

    def free_disk(self):
        self.leave_free(3072)
        self._writing.release()

    def later_bundle(self, version, fault=None):
        """Returns its installer. Its files come compiled, which spares each install some time."""
        folder = f"/root/bundle-{version}"
        self.run("/root/bundle/bin/python -Im compileall -q /root/bundle/lib")
        self.run(f"rm -rf {folder}; cp -al /root/bundle {folder}")
        [package] = (self / folder).glob("lib/*/site-packages/emdr20d")
        prelude = (
            f"import os, sqlite3, sys, threading\nif 'run' in sys.argv: exec({FAULTS[fault]!r})\n"
            if fault
            else ""
        )
        for file, text in {
            package / "version.py": f'__version__ = "{version}"\n',
            package / "__main__.py": prelude + (package / "__main__.py").read_text(),
            self / f"{folder}/systemd/emdr20d.service": f"# {version}\n"
            + (PROJECT / "systemd/emdr20d.service").read_text(),
        }.items():
            file.unlink()  # it is a hard link
            file.write_text(text)
        return f"{folder}/install.sh"

    def clone(self, version=None):
        """Returns the command that installs from a clone of a release, or of today's code."""
        name = f"/root/clone-{version or 'today'}"
        if not (folder := self / name).exists():
            shutil.copytree(SYSTEMS / "wheels", folder / "wheels")
            if version:
                pack = ["git", "-c", "safe.directory=*", "archive", RELEASES[version]]
            else:
                pack = ["tar", "-c", "install.sh", "pyproject.toml", "README.md", ".gitignore"]
                pack += ["config", "deploy", "emdr20d", "systemd"]
            packed = subprocess.check_output(pack, cwd=PROJECT)
            subprocess.run(["tar", "-x"], input=packed, cwd=folder, check=True)
            build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", "wheels"]
            subprocess.run(build, cwd=folder, check=True, capture_output=True)
        return f"cd {name}; ./install.sh --wheels wheels"

    def pause(self, command, at, count=1):
        """Start a command, and hold it before the `count`th step that matches `at`.

        Returns its process, which has ended if there was no such step.
        """
        (self / "/root/steps").mkdir(exist_ok=True)
        for program in _PROGRAMS.split():
            (self / f"/root/steps/{program}").write_text(_STEP % (PATH, PATH))
            (self / f"/root/steps/{program}").chmod(0o755)
        self.run("rm -f /run/steps /run/stopped /run/resume")
        script = f"echo $$ >/run/pid; AT='{at}' COUNT={count} PATH=/root/steps:$PATH exec {command}"
        process = subprocess.Popen(self.command(f"exec setsid --wait sh -c {shlex.quote(script)}"))
        stopped = f"/proc/{self._init()}/root/run/stopped"
        until(lambda: os.path.exists(stopped) or process.poll() is not None, 300)
        return process

    def await_settled(self):
        busy = "systemctl list-units --no-legend --state=active,activating 'emdr20d-undo*'"
        until(lambda: not self.run(busy).stdout, 180)

    def client(self, arguments):
        return f"/root/bundle/bin/emdr20d {arguments}"

    def status(self):
        return json.loads(self.run(self.client("status --json"), check=False).stdout)

    def events(self):
        output = self.run(self.client("subscribe --json --from oldest --to end")).stdout
        return list(map(json.loads, output.splitlines()))

    def check_running(self, version):
        """That version serves each meteor once, up to one that the radar has yet to write."""
        count = 3 * (len(self.written) + 1)
        assert until(lambda: self.status().get("version"), 60) == version
        meteors = until(lambda: len(found := stored(self.events())) >= count and found, 60)
        assert meteors == meteors_of(self.written)[: len(meteors)]
        assert self.run("emdr20d --version").stdout.split()[-1] == version

    def footprint(self):
        """What the installer may leave behind."""
        return self.run(
            "find /opt/emdr20d /etc/emdr20d /var/lib/emdr20d -maxdepth 1 -printf '%p %l\\n'"
            " | grep -vE '(-wal|-shm|[.]json) $' | sort;"
            "find /etc/systemd/system -name '*emdr20d*' | sort;"
            "cat /etc/systemd/system/emdr20d*.service"
        ).stdout
