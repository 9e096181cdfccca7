"""Making a backup, while the daemon runs or not.

The small files are read before the journal. So after a restore a person may get a message twice,
and never misses one.
"""

import contextlib
import os
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

from emdr20d.backup import contents
from emdr20d.backup.contents import Manifest, Places
from emdr20d.daemon.journal import database, overflow
from emdr20d.errors import ConfigError, Error, reason, reason_and_advice
from emdr20d.host import small_files
from emdr20d.version import __version__
from emdr20d.wire import keys

_LOCK_SECONDS = 30.0


def save(output: Path, places: Places, site: str, time: float) -> Manifest:
    """Write a backup. It appears whole or not at all, and only its owner may ever read it."""
    output = Path(os.path.realpath(output))
    is_empty = output.is_file() and not output.stat().st_size
    if output.exists() and not is_empty and (other := contents.site_of(output)) != site:
        what = "is not a backup" if other is None else f"is a backup of the site {other}"
        raise Error(f"{output} is there already, and {what}; give another name")
    members = dict(_small_members(places))
    journal = places.state / database.FILE_NAME
    if not _exists(journal):
        raise Error(f"there is no journal in {places.state}; give the daemon's --config or --state")
    manifest = Manifest(
        contents.KIND, contents.FORMAT, __version__, site, time, [*members, contents.JOURNAL]
    )
    try:
        with tempfile.TemporaryDirectory(prefix=".emdr20d-", dir=output.parent) as folder:
            copy, packed = Path(folder, "journal"), Path(folder, "backup")
            _copy_journal(journal, copy)
            with open(os.open(packed, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                with zipfile.ZipFile(
                    file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
                ) as backup:
                    backup.writestr(contents.MANIFEST, msgspec.json.encode(manifest))
                    for name, data in members.items():
                        backup.writestr(name, data)
                    copy.chmod(0o600)
                    backup.write(copy, contents.JOURNAL)
                file.flush()
                os.fsync(file.fileno())
            packed.replace(output)
        small_files.sync_name(output)
    except OSError as error:
        raise Error(f"{output} cannot be written: {reason(error)}") from None
    return manifest


def _small_members(places: Places) -> Iterator[tuple[str, bytes]]:
    yield contents.SETTINGS, _read(places.settings)
    if _exists(places.variables):
        yield contents.VARIABLES, _read(places.variables)
    if places.secret_key and places.allowed:
        keys.key_pair(places.secret_key)  # this raises if the file holds no secret key
        yield contents.SECRET_KEY, _read(places.secret_key)
        with _reading(places.allowed):
            names = [name for name in os.listdir(places.allowed) if name.endswith(".key")]
        for name in sorted(names):
            data = _read(places.allowed / name)
            with contextlib.suppress(ConfigError):  # the daemon ignores such a file too
                keys.public_key(places.allowed / name)
                yield contents.ALLOWED + name, data
    for name in contents.SMALL_FILES:
        # Root runs this in a folder that the service can write, so a link must not be followed.
        if _exists(path := places.state / name) and not path.is_symlink():
            yield contents.STATE + name, _read(path)


def _copy_journal(journal: Path, copy: Path) -> None:
    """Have SQLite copy the journal. A plain copy would lack the newest records, in the WAL."""
    if _exists(Path(f"{journal}{overflow.SUFFIX}")):
        raise Error("the daemon is making room in its journal; let it finish, and try again")
    try:
        with (
            contextlib.closing(database.connect(journal, writable=False)) as source,
            contextlib.closing(sqlite3.connect(copy)) as target,
        ):
            source.execute(f"PRAGMA busy_timeout = {round(1000 * _LOCK_SECONDS)}")
            source.backup(target)  # in one step, so that it is of one moment
            [(verdict,)] = target.execute("PRAGMA quick_check(1)").fetchall()
    except sqlite3.Error as error:
        raise Error(f"{journal} cannot be copied to {copy.parents[1]}: {reason(error)}") from None
    if verdict != "ok":
        raise Error(f"{journal} is damaged, so no backup was made: {verdict}")


def _exists(path: Path) -> bool:
    with _reading(path):
        return path.exists()


def _read(path: Path) -> bytes:
    with _reading(path):
        return path.read_bytes()


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Error(f"{path} cannot be read: {reason_and_advice(error)}") from None
