import threading

import click

from emdr20d.cli.common import Number, needs_linux, on_stop, say
from emdr20d.cli.lines import line
from emdr20d.host import logs
from emdr20d.text import duration, plural


@click.command("demo")
@click.option("--seconds", type=Number(0), default=20, show_default=True, help="How long to run.")
def command(seconds: float) -> None:
    """Show the real daemon at work on a simulated radar."""
    needs_linux("the demo")
    from emdr20d.simulator.demo import Demo

    stop = threading.Event()
    on_stop(stop.set)
    logs.configure("error")  # the subscriber shows the alerts
    say("This data is SIMULATED. The radar is made up, and sees twenty times the usual meteors;")
    say("the daemon and the subscriber are real. GPS will unlock in a moment, and recover.")
    say("The status page also has a made-up week, with fewer meteors, outages and a GPS unlock.")
    meteors = 0
    with Demo() as demo:
        say("")
        say(f"Status page:  {demo.addresses['http']}")
        say(f"Health:       emdr20d status --connect {demo.addresses['replay']}")
        say(f"This runs for {duration(min(seconds, 1e9))}. For longer, use --seconds 600.")
        say("")
        for event in demo.events(seconds, stop):
            say(line(event.topic, event))
            meteors += event.type == "meteor"
    say("")
    say(f"{plural(meteors, 'simulated meteor')} went from a file, through the journal, to here.")
