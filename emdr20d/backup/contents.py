"""What a backup is: a ZIP file of these members, of which only the first two are always there.

    manifest.json        the format, and what the backup is of
    emdr20d.toml         the configuration
    emdr20d.env          the service's variables
    secret_key           the daemon's CURVE key
    allowed/NAME.key     each client's key
    state/NAME           the journal, and the small files beside it

A member's name says what it is, and never where it goes. A change that a release would misread
needs a new FORMAT, and the older formats must still be read.
"""

import re
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Struct

from emdr20d.config import reader
from emdr20d.config.settings import Config
from emdr20d.daemon.journal import database
from emdr20d.errors import Error, reason, reason_and_advice

FORMAT = 1
KIND = "emdr20d backup"
MANIFEST, SETTINGS, VARIABLES, SECRET_KEY = (
    "manifest.json",
    "emdr20d.toml",
    "emdr20d.env",
    "secret_key",
)
ALLOWED, STATE = "allowed/", "state/"
JOURNAL = STATE + database.FILE_NAME
SMALL_FILES = "notified.json", "silence.json", "run.json"

_LARGEST_SMALL_MEMBER = 16 << 20
_KNOWN = {MANIFEST, SETTINGS, VARIABLES, SECRET_KEY, JOURNAL, *(STATE + n for n in SMALL_FILES)}
_ALLOWED_KEY = re.compile(r"allowed/[^/\0]{1,200}\.key")


class RefusedError(Error):
    """The file is not a backup that can be restored."""

    exit_status = 65


class _Stamp(Struct):
    kind: str
    format: int


class Manifest(_Stamp):
    version: str  # of the release that made the backup
    site: str
    time: float
    members: list[str]  # listed so that a lost member is noticed


class Places(NamedTuple):
    """Where a station keeps the things that a backup holds."""

    settings: Path
    variables: Path
    state: Path
    secret_key: Path | None
    allowed: Path | None

    @classmethod
    def of(cls, file: Path, config: Config, state: Path | None) -> "Places":
        secret, allowed = config.zmq.secret_key_file, config.zmq.allowed_keys_directory
        return cls(
            file,
            file.with_name(VARIABLES),
            state or reader.state_directory(file, config),
            Path(secret) if secret else None,
            Path(allowed) if allowed else None,
        )


def opened(path: Path) -> tuple[zipfile.ZipFile, Manifest]:
    """Open a backup, once every byte of it has been checked."""
    try:
        backup = zipfile.ZipFile(path)
    except OSError as error:
        raise Error(f"{path} cannot be read: {reason_and_advice(error)}") from None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise RefusedError(f"{path} is not a backup of emdr20d, or has been cut short") from None
    try:
        manifest = _checked(backup, path)
    except BaseException as error:
        backup.close()
        if isinstance(error, zipfile.BadZipFile | zlib.error | EOFError | OSError | RuntimeError):
            raise RefusedError(f"{path} is damaged: {reason(error)}") from None
        raise
    return backup, manifest


def site_of(path: Path) -> str | None:
    """Give the site of a backup, or None if the file is not a backup that this release knows."""
    try:
        with zipfile.ZipFile(path) as backup:
            return _manifest(backup, path).site
    except (OSError, zipfile.BadZipFile, zlib.error, ValueError, RuntimeError, RefusedError):
        return None


def _checked(backup: zipfile.ZipFile, path: Path) -> Manifest:
    manifest, names = _manifest(backup, path), backup.namelist()
    if sorted(names) != sorted({MANIFEST, SETTINGS, *manifest.members}):
        raise RefusedError(f"{path} is damaged: it does not hold what its manifest lists")
    for member in backup.infolist():
        is_known = member.filename in _KNOWN or _ALLOWED_KEY.fullmatch(member.filename)
        if not is_known or (
            member.filename != JOURNAL and member.file_size > _LARGEST_SMALL_MEMBER
        ):
            raise RefusedError(f"{path} holds {member.filename!r}, which no backup of emdr20d does")
    if (damaged := backup.testzip()) is not None:
        raise RefusedError(f"{path} is damaged: {damaged} fails its checksum")
    if JOURNAL in names:
        with backup.open(JOURNAL) as journal:
            header = journal.read(100)  # see sqlite.org/fileformat2.html
        version, application = int.from_bytes(header[60:64]), int.from_bytes(header[68:72])
        if application != database.APPLICATION_ID:
            raise RefusedError(f"{path} is damaged: its journal is not one of emdr20d")
        if version > database.FORMAT:
            raise _newer(path, f"a journal of format {version}", database.FORMAT)
    return manifest


def _manifest(backup: zipfile.ZipFile, path: Path) -> Manifest:
    try:
        with backup.open(MANIFEST) as member:
            text = member.read(_LARGEST_SMALL_MEMBER)
        stamp = msgspec.json.decode(text, type=_Stamp)
        if stamp.kind == KIND and stamp.format > FORMAT:
            raise _newer(path, f"format {stamp.format}", FORMAT)
        if stamp.kind == KIND:
            return msgspec.json.decode(text, type=Manifest)
    except (KeyError, ValueError, msgspec.DecodeError):
        pass
    raise RefusedError(f"{path} is not a backup of emdr20d")


def _newer(path: Path, what: str, ours: int) -> RefusedError:
    return RefusedError(
        f"{path} has {what}, which is newer than this release's format {ours}; upgrade emdr20d"
    )
