"""Putting a backup back.

The rule: check all, then write each file under a hidden name, and only then put them in place. What
they replace is kept. The backup's settings say where keys go, so those paths are checked too.
"""

import contextlib
import fcntl
import io
import os
import pwd
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import msgspec

from emdr20d.backup import contents
from emdr20d.backup.contents import Manifest, Places, RefusedError
from emdr20d.config import reader
from emdr20d.daemon.journal import database
from emdr20d.daemon.journal.folder import COMPANIONS
from emdr20d.daemon.sandbox import USER
from emdr20d.errors import ConfigError, Error, reason, reason_and_advice
from emdr20d.host import owners, small_files
from emdr20d.wire import keys

Owner = tuple[int, int]  # a user and a group


class _File(NamedTuple):
    path: Path
    data: bytes | None  # None for the journal, which is too large to hold
    mode: int
    owner: Owner

    @property
    def hidden(self) -> Path:
        return self.path.with_name(f".{self.path.name}.restoring")


class Restored(NamedTuple):
    written: list[Path]
    kept: list[Path]  # the files that were replaced, under their new names


def restore(backup: zipfile.ZipFile, manifest: Manifest, places: Places, ending: str) -> Restored:
    """Put the backup's files in their places. A replaced file gets `ending` added to its name."""
    service = _service_owner(places)
    files = [
        file
        for file in _planned(backup, places, service)
        if file.path.parent == places.state or not _is_in_place(file)
    ]
    for file in files:
        if os.path.isdir(file.path):
            raise Error(f"nothing was replaced, since {file.path} is a folder, and not a file")
    with contextlib.ExitStack() as cleanup:
        try:
            _make_folder(places.state, 0o750, service)
            cleanup.callback(os.close, _locked(places.state))
            if places.allowed:
                _make_folder(places.allowed, 0o755, (os.geteuid(), os.getegid()))
            for file in files:
                cleanup.callback(file.hidden.unlink, missing_ok=True)
                is_journal = file.data is None
                _write(
                    file,
                    backup.open(contents.JOURNAL) if is_journal else io.BytesIO(file.data or b""),
                )
        except OSError as error:
            place, why = error.filename or places.state, reason_and_advice(error)
            raise Error(f"nothing was replaced, since {place} cannot be written: {why}") from None
        try:
            kept = _set_aside(places.state, files, ending)
            for file in files:
                file.hidden.replace(file.path)
                small_files.sync_name(file.path)
        except OSError as error:
            raise Error(
                f"the restore stopped half way, at {error.filename}: {reason(error)}. Mend that, "
                f"and restore again. The files that it has replaced have {ending} in their names"
            ) from None
    # The daemon takes this file's time for the moment at which it last ran.
    with contextlib.suppress(OSError):
        os.utime(places.state / "run.json", (manifest.time,) * 2, follow_symlinks=False)
    return Restored([file.path for file in files], kept)


def refuse_while_running(state: Path) -> None:
    with contextlib.suppress(OSError):  # there is no such folder, or it will be refused later
        os.close(_locked(state))


def _planned(backup: zipfile.ZipFile, places: Places, service: Owner) -> Iterator[_File]:
    ours, names = (os.geteuid(), os.getegid()), backup.namelist()
    # The service may read its settings, and may not change them.
    is_for_the_service = reader.is_installed(places.settings) and os.geteuid() == 0
    settings_owner = (0, service[1]) if is_for_the_service else service
    yield _File(places.settings, backup.read(contents.SETTINGS), 0o640, settings_owner)
    if contents.VARIABLES in names:
        yield _File(places.variables, backup.read(contents.VARIABLES), 0o600, ours)
    for name in names:
        if name == contents.SECRET_KEY and places.secret_key:
            yield from _key_files(places, backup.read(name), service)
        elif name.startswith(contents.ALLOWED) and places.allowed:
            path = places.allowed / name.removeprefix(contents.ALLOWED)
            public, _ = _public_and_secret(backup.read(name))
            yield _File(_checked_key_path(path, places), public, 0o644, ours)
        elif name.startswith(contents.STATE):
            data = None if name == contents.JOURNAL else _small_file(name, backup.read(name))
            yield _File(places.state / name.removeprefix(contents.STATE), data, 0o640, service)


def _key_files(places: Places, data: bytes, service: Owner) -> Iterator[_File]:
    assert places.secret_key is not None
    public, secret = _public_and_secret(data)
    if secret is None:
        raise RefusedError("the backup is damaged: its secret key is not one")
    yield _File(path := _checked_key_path(places.secret_key, places), secret, 0o600, service)
    if path.suffix == ".key_secret":  # new clients need the public half
        own = os.geteuid(), os.getegid()
        yield _File(_checked_key_path(path.with_suffix(".key"), places), public, 0o644, own)


def _public_and_secret(data: bytes) -> tuple[bytes, bytes | None]:
    """Give a key's public and secret file, made anew, so that they hold nothing but the key."""
    try:
        return keys.certificates(*keys.parsed(data))
    except ValueError:
        raise RefusedError("the backup is damaged: one of its keys is not a key") from None


def _checked_key_path(path: Path, places: Places) -> Path:
    """Give the path back if a key may be written there, and refuse the backup otherwise.

    The backup's own settings name this path, and could name any file of the system.
    """
    has_a_keys_name = path.suffix in (".key", ".key_secret")
    is_beside_settings = path.is_relative_to(os.path.abspath(places.settings.parent))
    if os.path.lexists(path):
        is_allowed = _holds_a_key(path) or (has_a_keys_name and is_beside_settings)
    else:
        is_allowed = has_a_keys_name or is_beside_settings
    if not is_allowed:
        raise RefusedError(
            f"the backup would write a key to {path}, which is not a key file of emdr20d"
        )
    return path


def _holds_a_key(path: Path) -> bool:
    """Say whether a file holds a key. A file that is closed to this user is left to fail later."""
    try:
        keys.public_key(path)
    except ConfigError as error:
        return isinstance(error.__cause__, PermissionError)
    return True


def _small_file(name: str, data: bytes) -> bytes:
    """Give a small file's bytes. The run that was backed up is marked as stopped, not crashed."""
    if name == f"{contents.STATE}run.json":
        with contextlib.suppress(msgspec.DecodeError):
            return msgspec.json.encode(msgspec.json.decode(data, type=dict) | {"clean": True})
    return data


def _service_owner(places: Places) -> Owner:
    """Give the user who runs the daemon. Only root can write files for another."""
    if os.geteuid() != 0:
        return os.geteuid(), os.getegid()
    if Path(os.path.abspath(places.settings)) == reader.INSTALLED:
        try:
            return pwd.getpwnam(USER).pw_uid, pwd.getpwnam(USER).pw_gid
        except KeyError:
            raise Error(
                f"there is no user {USER}; install emdr20d first, and then restore"
            ) from None
    state = Path(os.path.abspath(places.state))
    nearest = next(folder for folder in (state, *state.parents) if folder.exists()).stat()
    return nearest.st_uid, nearest.st_gid


def _is_in_place(file: _File) -> bool:
    """Say whether the file is there already, with the right bytes, owner and mode."""
    try:
        status = file.path.lstat()
        is_right = (status.st_uid, status.st_gid, status.st_mode) == (
            *file.owner,
            0o100000 | file.mode,
        )
        return is_right and file.data is not None and file.path.read_bytes() == file.data
    except OSError:
        return False


def _locked(state: Path) -> int:
    """Take the lock that a daemon holds while it runs, so that none starts meanwhile either."""
    folder = os.open(state, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        owner = owners.of_lock(folder)
        os.close(folder)
        raise Error(
            f"{state} is in use by {owner}; stop the daemon first, with: systemctl stop emdr20d"
        ) from None
    return folder


def _make_folder(folder: Path, mode: int, owner: Owner) -> None:
    """Make a missing folder. One that is there keeps its owner, since others may use it too."""
    if not folder.is_dir():
        if not folder.parent.is_dir():
            _make_folder(folder.parent, 0o755, (os.geteuid(), os.getegid()))
        folder.mkdir()
        folder.chmod(mode)
        os.chown(folder, *owner)


def _write(file: _File, source: IO[bytes]) -> None:
    _make_folder(file.path.parent, 0o755, (os.geteuid(), os.getegid()))
    file.hidden.unlink(missing_ok=True)
    with (
        source,
        open(os.open(file.hidden, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as new,
    ):
        shutil.copyfileobj(source, new)
        new.flush()
        os.fchown(new.fileno(), *file.owner)
        os.fchmod(new.fileno(), file.mode)
        os.fsync(new.fileno())


def _set_aside(state: Path, files: list[_File], ending: str) -> list[Path]:
    """Rename the files that are replaced, and all the old state, which fits only its journal."""
    journal, kept = state / database.FILE_NAME, []
    # SQLite looks for NAME-wal, so the old WAL becomes journal.sqlite3{ending}-wal.
    moves = {
        Path(f"{journal}{each}"): Path(f"{journal}{ending}{each}") for each in (*COMPANIONS, "")
    }
    stale = (state / name for name in contents.SMALL_FILES)
    for path in (*(file.path for file in files), *stale):
        moves.setdefault(path, Path(f"{path}{ending}"))
    for path, aside in moves.items():
        with contextlib.suppress(FileNotFoundError):
            path.rename(aside)
            kept.append(aside)
    return kept
