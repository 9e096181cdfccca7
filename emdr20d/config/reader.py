"""This module turns a file and the command line into settings.

If it cannot, it raises an error of one sentence that says what is wrong.
"""

import difflib
import os
import re
import types
import typing
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Meta, structs

from emdr20d.config.attributes import fault_of_name
from emdr20d.config.document import Document
from emdr20d.config.network import Network
from emdr20d.config.settings import Config, Table
from emdr20d.errors import ConfigError

INSTALLED = Path("/etc/emdr20d/emdr20d.toml")
INSTALLED_STATE = "/var/lib/emdr20d"
INSTALLED_SITES = Path("/etc/emdr20d/sites.toml")
_CENTRE_STATE = "/var/lib/emdr20d-centre"

Key = tuple[str, ...]
T = TypeVar("T", bound=Table)


def read(path: Path | None, data: bytes | None = None) -> Config:
    """Read the settings in a file, with defaults for the rest.

    If `data` is given, it is used as the file's content.
    """
    if path is None:
        return Config()
    document = Document(path, data)
    if "sites" in document.values:
        raise document.error(("sites",), "this is a sites file; give it with --sites")
    return _table(Config, document.values, (), document, Config)


def from_keywords(kind: type[T], name: str, values: dict[str, Any]) -> T:
    """Build and check one table of settings from the keyword arguments of a function."""
    return _table(kind, values, (name,), _Arguments(), Config)


class _Arguments:
    path = Path()

    def error(self, _key: Key, message: str) -> ConfigError:
        return ConfigError(message)


_Source = Document | _Arguments


def read_sites(path: Path) -> Network:
    """Read a sites file. In the result, each site has the client key to connect with."""
    document = Document(path)
    if "watch" in document.values or "zmq" in document.values:
        raise document.error((), "this is a station's configuration, and not a sites file")
    network = _table(Network, document.values, (), document, Network)
    if not network.sites:
        example = '[sites.davis] and below it connect = "davis.example.org"'
        raise document.error(("sites",), f"no site is listed; write, for example, {example}")
    sites = {}
    for name, site in network.sites.items():
        key = ("sites", name)
        if not re.fullmatch(r"\w[\w.-]{0,59}", name):
            wanted = 'up to 60 letters, digits, "-", "_" and ".", and begin with no "-" or "."'
            raise document.error(key, f"the name of [{_dotted(key)}] must be {wanted}")
        if site.server_key and not (site.key or network.key):
            advice = 'put key = "FILE.key_secret" at the top of the file'
            raise document.error(key, f"[{_dotted(key)}] has a server_key, so {advice}")
        if site.key and not site.server_key:
            place = "The network's own key belongs at the top of the file, above all tables"
            raise document.error(key, f"[{_dotted(key)}] has a key, and no server_key. {place}")
        sites[name] = structs.replace(site, key=site.server_key and (site.key or network.key))
    state = network.state_directory or usual_centre_state(path)
    return structs.replace(network, sites=sites, state_directory=state)


def usual_centre_state(path: Path) -> str:
    if os.path.abspath(path).endswith(str(INSTALLED_SITES)):
        return os.path.abspath(path).removesuffix(str(INSTALLED_SITES)) + _CENTRE_STATE
    return _absolute(_default_state_directory("emdr20d-centre"), Path())


def read_for_daemon(
    path: Path | None, watch: Path | None = None, state: Path | None = None
) -> Config:
    """Read a daemon's settings. Flags override the file, and both folders are filled in."""
    return for_daemon(read(path), path, watch, state)


def for_daemon(
    config: Config, path: Path | None, watch: Path | None = None, state: Path | None = None
) -> Config:
    """Complete the settings that were read from `path`."""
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


def state_directory(path: Path | None, config: Config | None = None) -> Path:
    """Give the daemon's state folder, for a command that is run beside the daemon.

    Such a command lacks the environment that the systemd unit gives to the daemon.
    """
    directory = (config or read(path)).journal.directory
    if not directory and path is not None and is_installed(path):
        directory = os.path.abspath(path).removesuffix(str(INSTALLED)) + INSTALLED_STATE
    return Path(_absolute(directory or _default_state_directory(), Path()))


def is_installed(path: Path) -> bool:
    """Say whether `path` is an installed service's file, perhaps below the installer's DESTDIR."""
    return os.path.abspath(path).endswith((str(INSTALLED), str(INSTALLED_SITES)))


def _default_state_directory(name: str = "emdr20d") -> str:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return from_systemd.split(":")[0]
    return os.path.join(os.environ.get("XDG_STATE_HOME") or "~/.local/state", name)


def _absolute(path: str, relative_to: Path) -> str:
    return os.path.abspath(relative_to / os.path.expanduser(path))


def _table(kind: type[T], values: object, key: Key, document: _Source, root: type[Table]) -> T:
    """Check the values of one table, and build the table.

    `root` is the type of the whole file, in which a misplaced key is looked for.
    """
    fields = {field.name: field for field in structs.fields(kind)}
    settings: dict[str, Any] = {}
    for name, value in _entries(values, key, document).items():
        inner = (*key, name)
        if name not in fields:
            nearest = _nearest(inner, root)
            raise document.error(
                inner, f"unknown key {_dotted(inner)}; the nearest known key is {nearest}"
            )
        if table := _table_in(fields[name].type):
            settings[name] = _table(table, value, inner, document, root)
        elif table := _named_tables_in(fields[name].type):
            settings[name] = {
                label: _table(table, each, (*inner, label), document, root)
                for label, each in _entries(value, inner, document).items()
            }
        else:
            settings[name] = _value(fields[name].type, value, inner, document)
    for name, field in fields.items():
        if field.required and name not in settings:
            wanted = _meta(field.type).description
            raise document.error(key, f"[{_dotted(key)}] needs the key {name}, with {wanted}")
    try:
        return kind(**settings)
    except ValueError as error:
        raise document.error(key, f"in [{_dotted(key)}], {error}") from None


def _entries(values: object, key: Key, document: _Source) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise document.error(key, f"{_dotted(key)} must be a table, begun by [{_dotted(key)}]")
    return values


def _value(kind: Any, value: object, key: Key, document: Document | _Arguments) -> Any:
    meta = _meta(kind)
    marks = meta.extra or {}
    if is_entries := "each" in marks and isinstance(value, dict):
        entries = typing.cast(dict[str, object], value)
        for name, entry in entries.items():
            if fault := fault_of_name(name):
                raise document.error((*key, name), fault)
            _value(marks["each"], entry, (*key, name), document)
        # The entries are sorted, so that the history does not take a new order of the lines for a
        # change of the settings.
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
    """Give the Meta of `Annotated[X, Meta]`, or of `Annotated[X, Meta] | None`."""
    first, second = typing.get_args(kind)
    return second if isinstance(second, Meta) else _meta(first)


def _table_in(kind: Any) -> type[Table] | None:
    """Give the table of a field whose type is `X` or `X | None`."""
    first = typing.get_args(kind)[0] if isinstance(kind, types.UnionType) else kind
    return first if isinstance(first, type) and issubclass(first, Table) else None


def _named_tables_in(kind: Any) -> type[Table] | None:
    """Give the table of a field whose type is `dict[str, X]`."""
    return _table_in(typing.get_args(kind)[1]) if typing.get_origin(kind) is dict else None


def _known_keys(kind: type[Table], label: str, key: Key = ()) -> Iterator[Key]:
    """Give every key that a table may hold, at any depth.

    `label` stands for the name that a user gives to a table, such as "davis" in [sites.davis].
    """
    for field in structs.fields(kind):
        yield (*key, field.name)
        if table := _table_in(field.type):
            yield from _known_keys(table, label, (*key, field.name))
        elif table := _named_tables_in(field.type):
            yield from _known_keys(table, label, (*key, field.name, label))


def _nearest(key: Key, root: type[Table]) -> str:
    """Give the known key that is most like an unknown one.

    The last part of the key counts most, so that a right key under the wrong table is found too.
    """

    def likeness(known: Key) -> float:
        names = difflib.SequenceMatcher(None, key[-1].lower(), known[-1]).ratio()
        return names + 0.3 * (known[:-1] == key[:-1])

    label = key[1] if len(key) > 2 and key[0] == "sites" else "NAME"
    return _dotted(max(_known_keys(root, label), key=likeness))


def _dotted(key: Key) -> str:
    return ".".join(key)
