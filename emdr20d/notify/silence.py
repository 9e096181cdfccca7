"""Silences for maintenance. They are a file in the state folder, so no socket can make one."""

from collections.abc import Collection, Set
from pathlib import Path

import structlog
from msgspec import Struct

from emdr20d.errors import reason
from emdr20d.events.past import Silence
from emdr20d.host import small_files
from emdr20d.text import printable

log = structlog.get_logger()

_CLOCK_TOLERANCE = 600.0


class _Saved(Struct):
    format: int = 1
    spans: dict[str, tuple[float, float]] = {}  # from and until, in Unix time
    # Who set each, and why. Releases up to 1.2 neither read nor write this.
    notes: dict[str, tuple[str, str]] = {}


class Silences:
    def __init__(self, folder: str, all_alerts: Collection[str] = ()) -> None:
        """A command that silences each of `all_alerts` is called "all" in `commands`."""
        self._all_alerts = set(all_alerts)
        self.path = Path(folder, "silence.json")
        self._known: tuple[object, _Saved] = None, _Saved()  # the file's signature, and contents
        self.commands: list[Silence] = []  # what the file held when it was last read

    def at(self, time: float) -> dict[str, float]:
        """Give each silenced name, and until when. A clock that is set far back ends them all."""
        spans = self._read().spans.items()
        return {name: end for name, (start, end) in spans if start - _CLOCK_TOLERANCE <= time < end}

    def note_of(self, name: str) -> str:
        """Say who silenced a name and why, as of the last call of `at`."""
        return _note(self._known[1], name)

    def set(
        self, names: Collection[str], time: float, seconds: float, who: str = "", why: str = ""
    ) -> None:
        saved = self._read()
        spans = saved.spans | dict.fromkeys(names, (time, time + seconds))
        spans = {name: span for name, span in spans.items() if span[1] > time}
        notes = saved.notes | dict.fromkeys(names, (printable(who), printable(why)))
        notes = {name: note for name, note in notes.items() if name in spans}
        small_files.save(self.path, _Saved(spans=spans, notes=notes))

    def _read(self) -> _Saved:
        try:
            status = self.path.stat()
        except OSError:
            self._known, self.commands = (None, _Saved()), []
            return self._known[1]
        if (signature := (status.st_ino, status.st_ctime_ns)) != self._known[0]:
            try:
                saved = small_files.load(self.path, _Saved)
            except (OSError, ValueError) as error:
                log.warning("nothing is silenced", file=self.path, reason=reason(error))
                saved = None
            self._known = signature, saved or _Saved()
            self.commands = _commands(self._known[1], self._all_alerts)
        return self._known[1]


def _commands(saved: _Saved, all_alerts: Set[str]) -> list[Silence]:
    """Group the names by the command that silenced them."""
    groups: dict[tuple[float, float], list[str]] = {}
    for name, span in saved.spans.items():
        groups.setdefault(span, []).append(name)
    commands = []
    for (start, end), names in groups.items():
        name = "all" if all_alerts <= set(names) else ", ".join(sorted(names))
        commands.append(Silence(printable(name), start, end, _note(saved, names[0])))
    return commands


def _note(saved: _Saved, name: str) -> str:
    who, why = saved.notes.get(name, ("", ""))
    return printable((f"by {who}" if who else "") + (f": {why}" if why else ""))
