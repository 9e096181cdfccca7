"""CURVE keys, in ZeroMQ's certificate files."""

import os
import re
import stat
from hashlib import blake2b
from pathlib import Path

import zmq.auth
from zmq.utils import z85

from emdr20d.errors import ConfigError, Error, reason
from emdr20d.host import small_files

_PUBLIC = b"# A public ZeroMQ CURVE key. Give it to the other side.\n"
_SECRET = b"# A SECRET ZeroMQ CURVE key. Keep it on this host.\n"
_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def generate(name: Path) -> tuple[Path, Path]:
    """Write a new key to NAME.key and NAME.key_secret. Refuse if either file exists."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if os.path.lexists(path):
            raise Error(f"{path} exists already; remove it first if its key is not needed")
    public, secret = certificates(*zmq.curve_keypair())
    # The secret file is written first, so that a public key never exists without its secret.
    try:
        small_files.replace(paths[1], secret or b"", 0o600)
        small_files.replace(paths[0], public)
    except OSError as error:
        raise Error(f"{paths[0]} cannot be written: {reason(error)}") from None
    return paths


def certificates(public: bytes, secret: bytes | None) -> tuple[bytes, bytes | None]:
    """Give the text of a key's public file, and of its secret one."""
    text = b'metadata\ncurve\n    public-key = "%s"\n' % public
    return _PUBLIC + text, secret and _SECRET + text + b'    secret-key = "%s"\n' % secret


def parsed(text: bytes) -> tuple[bytes, bytes | None]:
    """Give the public key in the text of a key file, and the secret key if there is one.

    Raise ValueError if the text holds no public key.
    """
    found = dict(
        re.findall(rb"""(?m)^\s*(public|secret)-key\s*=\s*["']?(%s)""" % _Z85_KEY.pattern, text)
    )
    if b"public" not in found:
        raise ValueError("it holds no key")
    return found[b"public"], found.get(b"secret")


def public_key(path: str | os.PathLike[str]) -> bytes:
    return _load(path)[0]


def key_pair(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    """Read the public and the secret key from a .key_secret file."""
    public, secret = _load(path)
    if secret is None:
        raise ConfigError(f"{path} holds no secret key; the file that does ends in .key_secret")
    return public, secret


def own_client_pair(secret: bytes) -> tuple[bytes, bytes]:
    """Give the keys with which commands on the radar's PC reach the daemon that has this secret.

    Whoever can read a daemon's secret key can work these keys out, so they need no file of their
    own and no entry among the allowed keys.
    """
    derived = z85.encode(blake2b(secret, digest_size=32, person=b"emdr20d client").digest())
    return zmq.curve_public(derived), derived


def _is_a_pasted_key(path: str) -> bool:
    """Say whether a path ends in what looks like a key, and not like the name of a file."""
    ending = os.fsencode(path)[-40:]
    has_odd_characters = re.search(rb"[^\w./: -]", ending) is not None
    return bool(_Z85_KEY.fullmatch(ending)) and has_odd_characters and b".key" not in ending


def _load(path: str | os.PathLike[str]) -> tuple[bytes, bytes | None]:
    location = os.path.expanduser(path)
    try:
        # The path is checked here because pyzmq would not say why a file cannot be found.
        if not stat.S_ISREG(os.stat(location).st_mode):
            raise ValueError
        public, secret = zmq.auth.load_certificate(location)
        for key in (public, secret or public):
            if not _Z85_KEY.fullmatch(key):
                raise ValueError
    except OSError as error:
        if _is_a_pasted_key(location):  # it may be the secret one, so it must not be shown
            raise ConfigError("a key was given, where the name of its file is needed") from None
        raise ConfigError(f"the key file {path} cannot be read: {reason(error)}") from error
    except ValueError:
        raise ConfigError(f"{path} is not a key file; `emdr20d keygen` makes them") from None
    return public, secret
