"""CURVE keys, in ZeroMQ's certificate files."""

import os
import re
import stat
import tempfile
from pathlib import Path

import zmq.auth

from emdr20d.errors import ConfigError, Error, reason

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def generate(name: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, and never over a key that is there."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if os.path.lexists(path):
            raise Error(f"{path} exists already; remove it first if its key is not needed")
    try:
        # In a folder that only we can enter, so the secret is at no moment open to others.
        with tempfile.TemporaryDirectory(dir=paths[0].parent) as private:
            made = zmq.auth.create_certificates(private, "new")
            for source, path, mode in zip(made, paths, (0o644, 0o600), strict=True):
                os.chmod(source, mode)
                os.rename(source, path)
    except OSError as error:
        raise Error(f"{paths[0]} cannot be written: {reason(error)}") from None
    return paths


def public_key(path: str | os.PathLike[str]) -> bytes:
    return _load(path)[0]


def key_pair(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    """The public and the secret key."""
    public, secret = _load(path)
    if secret is None:
        raise ConfigError(f"{path} holds no secret key; the file that does ends in .key_secret")
    return public, secret


def _load(path: str | os.PathLike[str]) -> tuple[bytes, bytes | None]:
    location = os.path.expanduser(path)
    try:
        if not stat.S_ISREG(os.stat(location).st_mode):  # pyzmq would not say why it is missing
            raise ValueError
        public, secret = zmq.auth.load_certificate(location)
        for key in (public, secret or public):
            if not _Z85_KEY.fullmatch(key):
                raise ValueError
    except OSError as error:
        raise ConfigError(f"the key file {path} cannot be read: {reason(error)}") from error
    except ValueError:
        raise ConfigError(f"{path} is not a key file; `emdr20d keygen` makes them") from None
    return public, secret
