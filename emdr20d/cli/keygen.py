from pathlib import Path

import click

from emdr20d.cli.common import PATH, say
from emdr20d.wire import keys


@click.command("keygen")
@click.argument("name", type=PATH)
def command(name: Path) -> None:
    """Make a CURVE key pair: NAME.key and NAME.key_secret."""
    public, secret = keys.generate(name)
    say(f"{public} is the public key. Give it to the other side.")
    say(f"{secret} is the secret key. Keep it on this host.")
