"""A radar's folder, a state folder and a configuration, for a daemon to be started on."""

import json
import math

from emdr20d.daemon.journal.reader import read_only
from tests.support.metfiles import stored
from tests.support.network import free_endpoint


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.radar = folder / "radar"
        self.radar.mkdir(parents=True)
        self.file = self.radar / "20210103_met.met"
        self.journal = folder / "state" / "journal.sqlite3"
        self.config = folder / "emdr20d.toml"
        self.publish, self.replay = free_endpoint(), free_endpoint()
        self._tables = {
            "site": {"name": "davis"},
            "watch": {"directory": "radar"},
            "journal": {"directory": "state"},
            "zmq": {"publish": self.publish, "replay": self.replay},
            "alerts.disk_low": {"enabled": False},  # the tests' own disk may be nearly full
        }
        self.configure()

    def configure(self, **tables):
        """A keyword is a table, or the name of an alert."""
        for name, values in tables.items():
            is_table = name in ("site", "watch", "journal", "zmq", "http", "notify", "winds")
            self._tables.setdefault(name if is_table else f"alerts.{name}", {}).update(values)
        lines = []
        for name, values in self._tables.items():
            lines += [f"[{name}]", *(f"{k} = {_toml(v)}" for k, v in values.items())]
        self.config.write_text("\n".join(lines))

    def events(self, prefix=""):
        """The messages that the journal holds."""
        with read_only(self.journal) as journal:
            after, messages = int(journal.state().get("pruned", 0)), []
            while True:
                frames, cursor = journal.events(after, (prefix.encode(),), 10_000)
                messages += [json.loads(body) for _, body in frames]
                if cursor == after:
                    return messages
                after = cursor

    def meteors(self):
        return stored(self.events("meteor."))

    def alerts(self):
        return [f"{alert['name']} {alert['state']}" for alert in self.events("alert.")]

    def notices(self):
        """Apart from those of restarts, since tests end a daemon by killing it."""
        names = [notice["name"] for notice in self.events("notice.")]
        return [name for name in names if name != "daemon_restarted"]


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name} = {_toml(each)}' for name, each in value.items())}}}"
    return "inf" if value == math.inf else json.dumps(value)
