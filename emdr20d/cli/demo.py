import threading

import click

from emdr20d.cli.common import Number, needs_linux, on_stop, say
from emdr20d.cli.lines import line
from emdr20d.host import logs
from emdr20d.text import duration, plural


@click.command("demo")
@click.option("--seconds", type=Number(0), default=20, show_default=True, help="How long to run.")
@click.option(
    "--sites", type=click.IntRange(1, 12), help="Show a centre, with so many simulated stations."
)
def command(seconds: float, sites: int | None) -> None:
    """Show the real daemon at work on a simulated radar."""
    needs_linux("the demo")
    stop = threading.Event()
    on_stop(stop.set)
    logs.configure("error")  # the demo shows the alerts in its own words
    if sites is None:
        _show_station(seconds, stop)
    else:
        _show_centre(sites, seconds, stop)


def _show_centre(sites: int, seconds: float, stop: threading.Event) -> None:
    from emdr20d.simulator.network import NetworkDemo

    say("This data is SIMULATED. The radars are made up; their daemons and the centre are real.")
    say("In a moment, the second site will lose its GPS lock, and the third will fall silent.")
    with NetworkDemo(sites) as demo:
        say("")
        say(f"Page of all sites:  {demo.address}")
        say(f"Health:             emdr20d status --sites {demo.sites_file}")
        say(f"This runs for {duration(min(seconds, 1e9))}. For longer, use --seconds 600.")
        say("")
        shown: set[str] = set()
        for overview in demo.overviews(seconds, stop):
            lines = [f"alert: {raised.message}" for raised in overview.active.values()]
            for site in overview.sites:
                alerts = site.known.status.active_alerts if site.known.status else []
                lines.append(" ".join([f"{site.name}: {site.state}", *alerts * site.answers]))
            for each in lines:
                if each not in shown:
                    say(each)
            shown = set(lines)


def _show_station(seconds: float, stop: threading.Event) -> None:
    from emdr20d.simulator.demo import Demo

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
