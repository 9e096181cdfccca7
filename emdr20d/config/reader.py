"""From a file and the command line to settings, or to one sentence that says what is wrong."""

import difflib
import os
import typing
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from typing import Any, TypeGuard, TypeVar

import msgspec
from msgspec import Meta, structs

from emdr20d.config.attributes import fault_of_name
from emdr20d.config.document import Document
from emdr20d.config.settings import Config, Table
from emdr20d.errors import ConfigError

INSTALLED = Path("/etc/emdr20d/emdr20d.toml")
INSTALLED_STATE = "/var/lib/emdr20d"

Key = tuple[str, ...]
T = TypeVar("T", bound=Table)


def read(path: Path | None) -> Config:
    """The settings in a file, with defaults for the rest."""
    if path is None:
        return Config()
    document = Document(path)
    return _table(Config, document.values, (), document)


def from_keywords(kind: type[T], name: str, values: dict[str, Any]) -> T:
    """One table, from the arguments of a function."""
    return _table(kind, values, (name,), _Arguments())


class _Arguments:
    path = Path()

    def error(self, _key: Key, message: str) -> ConfigError:
        return ConfigError(message)


def read_for_daemon(
    path: Path | None, watch: Path | None = None, state: Path | None = None
) -> Config:
    """The settings in force for a daemon: flags override the file, and both folders are known."""
    config = read(path)
    watched = str(watch or config.watch.directory)
    if not watched:
        raise ConfigError(
            f"{path}: watch.directory is not set; it names the folder that the radar writes to"
            if path
            else "name the folder that the radar writes to, with --watch DIR or in a --config FILE"
        )
    journal = str(state or config.journal.directory or _default_state_directory())
    return structs.replace(
        config,
        watch=structs.replace(config.watch, directory=_absolute(watched, Path())),
        journal=structs.replace(config.journal, directory=_absolute(journal, Path())),
    )


def state_directory(path: Path | None) -> Path:
    """For a command that is run beside the daemon, and so without the unit's environment."""
    directory = read(path).journal.directory
    if not directory and path is not None and is_installed(path):
        directory = os.path.abspath(path).removesuffix(str(INSTALLED)) + INSTALLED_STATE
    return Path(_absolute(directory or _default_state_directory(), Path()))


def is_installed(path: Path) -> bool:
    """Whether it is the service's configuration, perhaps below the installer's DESTDIR."""
    return os.path.abspath(path).endswith(str(INSTALLED))


def _default_state_directory() -> str:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return from_systemd.split(":")[0]
    return os.path.join(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "emdr20d")


def _absolute(path: str, relative_to: Path) -> str:
    return os.path.abspath(relative_to / os.path.expanduser(path))


def _table(kind: type[T], values: object, key: Key, document: Document | _Arguments) -> T:
    if not isinstance(values, dict):
        raise document.error(key, f"{_dotted(key)} must be a table, begun by [{_dotted(key)}]")
    types = {field.name: field.type for field in structs.fields(kind)}
    settings = {}
    for name, value in values.items():
        inner = (*key, name)
        if name not in types:
            raise document.error(
                inner, f"unknown key {_dotted(inner)}; the nearest known key is {_nearest(inner)}"
            )
        convert = _table if _is_table(types[name]) else _value
        settings[name] = convert(types[name], value, inner, document)
    try:
        return kind(**settings)
    except ValueError as error:
        raise document.error(key, f"in [{_dotted(key)}], {error}") from None


def _value(kind: Any, value: object, key: Key, document: Document | _Arguments) -> Any:
    meta = _meta(kind)
    marks = meta.extra or {}
    if is_entries := "each" in marks and isinstance(value, dict):
        entries = typing.cast(dict[str, object], value)
        for name, entry in entries.items():
            if fault := fault_of_name(name):
                raise document.error((*key, name), fault)
            _value(marks["each"], entry, (*key, name), document)
        # The history must not take another order of the lines for a change of the settings.
        value = dict(sorted(entries.items()))
    try:
        setting = msgspec.convert(value, kind)
    except (msgspec.ValidationError, OverflowError):
        # A URL put under the wrong key is still a secret.
        given = msgspec.json.encode(value).decode()
        if isinstance(value, float | date | time):  # JSON would show null, or a text in quotes
            given = str(value)
        hidden = "secret" in marks or "@" in given or ("://" in given and key[0] != "zmq")
        shown = "" if hidden or is_entries else f", not {given[:60]}"
        raise document.error(key, f"{_dotted(key)} must be {meta.description}{shown}") from None
    return _absolute(setting, document.path.parent) if "path" in marks else setting


def _meta(kind: Any) -> Meta:
    """The Meta of `Annotated[X, Meta]`, or of `Annotated[X, Meta] | None`."""
    first, second = typing.get_args(kind)
    return second if isinstance(second, Meta) else _meta(first)


def _is_table(kind: object) -> TypeGuard[type[Table]]:
    return isinstance(kind, type) and issubclass(kind, Table)


def _known_keys(kind: type[Table], key: Key = ()) -> Iterator[Key]:
    for field in structs.fields(kind):
        yield (*key, field.name)
        if _is_table(field.type):
            yield from _known_keys(field.type, (*key, field.name))


def _nearest(key: Key) -> str:
    """By its own name first, so that a right key under the wrong table is found too."""

    def likeness(known: Key) -> float:
        names = difflib.SequenceMatcher(None, key[-1].lower(), known[-1]).ratio()
        return names + 0.3 * (known[:-1] == key[:-1])

    return _dotted(max(_known_keys(Config), key=likeness))


def _dotted(key: Key) -> str:
    return ".".join(key)
