"""Options and helper functions that several commands share."""

import math
import os
import signal
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from emdr20d.config.settings import DEFAULT_REPLAY
from emdr20d.errors import ConfigError, Error
from emdr20d.host.clock import Clock
from emdr20d.text import printable

if TYPE_CHECKING:
    from emdr20d.client.remotes import Remote

F = TypeVar("F", bound=Callable[..., Any])

DAMAGED_INPUT = 65  # EX_DATAERR

# click does not check that the path can be read, since the code that uses the path reports why it
# cannot.
PATH = click.Path(path_type=Path, readable=False)

log_level_option = click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    show_default=True,
)
key_option = click.option(
    "--key", metavar="FILE", help="For CURVE: this client's .key_secret file."
)


server_key_option = click.option(
    "--server-key", metavar="FILE", help="For CURVE: the daemon's .key file."
)


def connect_option(help: str) -> Callable[[F], F]:
    """Make --connect, which refuses a second value that would silently replace the first."""

    def only_one(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> Any:
        if len(given) > 1:
            raise click.BadParameter("this command serves one daemon, so give it only once")
        return given[0] if given else None

    return click.option(
        "--connect", metavar="ENDPOINT", multiple=True, callback=only_one, help=help
    )


def connection_options(command: F) -> F:
    """Add --connect, --key and --server-key to a command. Pass their values to `daemon_at`."""
    help = "The daemon: HOST, HOST:PORT or its replay endpoint.  [default: this PC's]"
    return connect_option(help)(key_option(server_key_option(command)))


def daemon_at(connect: str | None, key: str | None, server_key: str | None) -> "Remote":
    """Give the address and the keys of the daemon that the options name.

    With no option at all, use the port and the keys of the installed daemon.
    """
    from emdr20d.cli.in_force import daemon_of_this_pc
    from emdr20d.client.remotes import Remote

    if connect is None and key is None and server_key is None:
        return daemon_of_this_pc()
    return Remote(DEFAULT_REPLAY if connect is None else connect, key, server_key)


class Number(click.FloatRange):
    """A number within a range. Unlike FloatRange it refuses NaN, which passes every range check."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number", param, ctx)
        return number


def time(text: str) -> datetime:
    """Parse a time that a person has typed. This serves as the `type` of an option."""
    from emdr20d.events.times import parse_when

    return parse_when(text, Clock().time())


def named_or_installed(config: Path | None, argument: str) -> Path:
    from emdr20d.config.reader import INSTALLED

    if config is None and not os.path.exists(INSTALLED):
        raise ConfigError(f"there is no {INSTALLED}; name a configuration with {argument}")
    if config is None and not os.access(INSTALLED, os.R_OK):
        raise ConfigError(f"{INSTALLED} cannot be read; try it with sudo")
    return config or INSTALLED


def needs_linux(feature: str) -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise Error(
            f"{feature} runs only on Linux; the client and file commands work here"
        ) from None


def on_stop(action: Callable[[], object]) -> None:
    """Do `action` at SIGTERM or Ctrl-C."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: action())


def say(text: str) -> None:
    """Print a line, and escape any character that is not printable or cannot be encoded.

    So text from files or from other hosts cannot control the terminal.
    """
    encoding = sys.stdout.encoding
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def say_json(body: bytes) -> None:
    sys.stdout.buffer.write(body + b"\n")
    sys.stdout.buffer.flush()


def warn(text: str) -> None:
    print(f"emdr20d: {printable(text)}", file=sys.stderr, flush=True)
