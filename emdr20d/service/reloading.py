"""Running a program until it is stopped, and giving it new settings at SIGHUP.

The rule: a reload is a quiet restart within the process, so there is no second way to apply a key.
The program is stopped only for settings that pass their check. If it then cannot use them, it is
started again with the old ones. The state folder stays the same, since it holds the journal, the
silences and what people have been told.
"""

import os
import signal
import stat
from collections.abc import Callable
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import structlog
from msgspec import Struct

from emdr20d.config import digests
from emdr20d.errors import Error
from emdr20d.host.systemd import Systemd
from emdr20d.host.waker import Waker
from emdr20d.service import running

log = structlog.get_logger()

S = TypeVar("S", bound=Struct)


class Program(Protocol):
    @property
    def waker(self) -> Waker: ...

    @property
    def state_directory(self) -> str: ...

    @property
    def contact(self) -> running.Contact | None: ...

    @property
    def obstacles(self) -> list[str]:
        """List what the program cannot do with its settings, such as listen on an address."""

    def begin(self) -> None: ...

    def work(self, until: Callable[[], bool]) -> None:
        """Work until `until` gives true. It is called again whenever the waker is woken."""

    def finish(self) -> None: ...

    def close(self) -> None: ...


P = TypeVar("P", bound=Program)


class SettingsFile(Generic[S]):
    """The file that a program was started with, and how it differs from the settings in force."""

    def __init__(self, path: Path | None, read: Callable[[Path | None], S]) -> None:
        self.path, self._read = path, read
        self._signature = self._signature_now()
        self.in_force = read(path)
        self._warning: str | None = None

    def read(self) -> S:
        if self.path is None or self._signature_now() is None:
            raise Error(f"there is no file {self.path or 'of settings'} to read again")
        return self._read(self.path)

    def put_in_force(self, settings: S) -> None:
        self.in_force = settings
        self._signature = ()  # this equals no file's, so the file is compared again

    def unapplied(self) -> str | None:
        """Say how the file differs from the settings in force. It is read only if it changed."""
        if self.path is not None and (signature := self._signature_now()) != self._signature:
            self._signature = signature
            try:
                self._warning = running.warning_if_different(
                    self.path, digests.of(self.in_force), self.read()
                )
            except Error as error:
                self._warning = (
                    f"the next start would fail, since the settings have a mistake: {error}"
                )
        return self._warning

    def _signature_now(self) -> tuple[int, ...] | None:
        """Give what shows a change of the file. A pipe cannot be read twice, and so gives None."""
        try:
            status = os.stat(os.path.expanduser(self.path or ""))
        except OSError:
            return None
        is_file = stat.S_ISREG(status.st_mode)
        return (status.st_ino, status.st_ctime_ns, status.st_size) if is_file else None


class Service(Generic[S, P]):
    def __init__(
        self,
        file: SettingsFile[S],
        check: Callable[[S], str],
        start: Callable[[S, P | None], P],
    ) -> None:
        """`check` gives the state folder of good settings, and raises an Error for bad ones.

        At a reload, `start` gets the last program.
        """
        self._file, self._check, self._start = file, check, start
        self._program: P | None = None
        self._must_stop = self._must_reload = False
        self._reloads = 0
        signal.signal(signal.SIGHUP, self._on_signal)

    def run(self) -> None:
        """Work until SIGTERM or SIGINT."""
        program = self._begin(self._start(self._file.in_force, None))
        try:
            for number in signal.SIGTERM, signal.SIGINT:
                signal.signal(number, self._on_signal)
            self._leave_note(program, None)
            while True:
                program.work(until=lambda: self._must_stop or self._must_reload)
                if self._must_stop:
                    break
                self._must_reload = False
                program, refusal = self._reload(program)
                self._reloads += 1
                self._leave_note(program, refusal)
                if refusal is None:
                    log.info("reloaded")
                else:
                    log.error("reload failed; the old settings stay in force", reason=refusal)
            Systemd().stopping()
            program.finish()
            log.info("stopped")
        finally:
            if self._program is not None:
                self._program.close()

    def _reload(self, old: P) -> tuple[P, str | None]:
        """Give the program that now runs, and the reason if the new settings were refused."""
        try:
            folder = self._check(settings := self._file.read())
        except Error as error:
            return old, str(error)
        if os.path.realpath(folder) != os.path.realpath(old.state_directory):
            return old, (
                f"a reload cannot move the state from {old.state_directory} to {folder}; stop the "
                "service, move that folder, and start the service again"
            )
        known_obstacles, self._program = old.obstacles, None
        old.finish()
        old.close()
        try:
            program = self._start(settings, old)
            if new := [each for each in program.obstacles if each not in known_obstacles]:
                program.close()
                raise Error(new[0])
        except Error as error:
            return self._begin(self._start(self._file.in_force, old)), str(error)
        self._file.put_in_force(settings)
        return self._begin(program), None

    def _begin(self, program: P) -> P:
        self._program = program
        program.waker.wake_on_signals()
        program.begin()
        return program

    def _leave_note(self, program: P, refusal: str | None) -> None:
        """Write running.json, from which a command learns the result of a reload."""
        if self._file.path is not None and (started := running.start_of(os.getpid())):
            path, in_force = os.path.realpath(self._file.path), digests.of(self._file.in_force)
            note = running.Running(
                os.getpid(), started, path, in_force, self._reloads, refusal, program.contact
            )
            running.save(program.state_directory, note)

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._must_reload = True
        else:
            self._must_stop = True
        if self._program is not None:
            self._program.waker.wake()
