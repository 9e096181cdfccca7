"""An endpoint as people type it, and as ZeroMQ needs it."""

import re

from emdr20d.config.settings import DEFAULT_REPLAY
from emdr20d.errors import ConfigError

# U+FF1A is the wide colon of East Asian keyboards, which would pass for a part of the host's name.
_TCP = re.compile(
    r"(?:tcp://)?(?P<host>\[[^\]/\s]+\]|(?:[^/\s]+;)?[^/:@\uff1a\s]+)(?::(?P<port>\d+))?", re.I
)


def normalized(text: str) -> str:
    """Give an endpoint in ZeroMQ's form. A host, with or without a port, means a TCP endpoint."""
    text = text.strip()
    if re.fullmatch(r"ipc://.+", text, re.I):
        return f"ipc{text[3:]}"
    form = _TCP.fullmatch(
        f"[{text}]" if re.fullmatch(r"[\da-f]*:[\da-f]*:[\da-f:]*", text, re.I) else text
    )
    port = int(form["port"] or DEFAULT_REPLAY.rpartition(":")[2]) if form else 0
    if form is None or form["host"].isdecimal() or not 0 < port < 1 << 16:
        shown = "an address with a login" if "@" in text else repr(text)
        raise ConfigError(f"{shown} is not an endpoint such as HOST, HOST:5557 or {DEFAULT_REPLAY}")
    return f"tcp://{form['host']}:{port}"
