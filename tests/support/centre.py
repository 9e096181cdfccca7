"""The centre as a process, and sites that are not daemons."""

import json
import threading
import urllib.error
import urllib.request

import zmq

from tests.support.network import free_port
from tests.support.process import EMDR20D, Process
from tests.support.waiting import PATIENCE, until


class CentreService:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        folder.mkdir(exist_ok=True)
        self.file, self.state = folder / "sites.toml", folder / "state"
        self.tables = {
            "http": {"listen": f"127.0.0.1:{free_port()}"},
            "alerts.site_unreachable": {"after_seconds": 1},
        }

    def configure(self, sites=None, **tables):
        """`sites` gives each site's endpoint or table. A keyword is a table, or an alert."""
        if sites is not None:
            self.tables = {k: v for k, v in self.tables.items() if not k.startswith("sites.")}
            for name, site in sites.items():
                self.tables[f"sites.{name}"] = site if isinstance(site, dict) else {"connect": site}
        for name, values in tables.items():
            is_alert = name.endswith(("_failing", "_unreachable"))
            self.tables.setdefault(f"alerts.{name}" if is_alert else name, {}).update(values)
        lines = ['state_directory = "state"']
        for name, values in self.tables.items():
            lines += [
                f"[{name}]",
                *(f"{k} = {json.dumps(v, default=str)}" for k, v in values.items()),
            ]
        self.file.write_text("\n".join(lines))

    def start(self, sites=None, options=None, **tables):
        """Start the centre, after a SIGKILL for one that is running."""
        self.close()
        self.configure(sites, **tables)
        command = [*EMDR20D, "centre", "--sites", self.file]
        self.process = Process(self.folder, command, **options or {})
        self.address = self.process.await_log("ready")["http"]

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(self.address + path, timeout=PATIENCE) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def page(self):
        return json.loads(self.get("page/sites.json")[1])

    def rows(self):
        return {site["name"]: site for site in self.page()["sites"]}

    def states(self):
        return {name: row["state"] for name, row in self.rows().items()}

    def await_states(self, **states):
        until(lambda: self.states().items() >= states.items())

    def alerts(self):
        return [(alert["name"], alert["site"]) for alert in self.page()["alerts"]]

    def close(self):
        process, self.process = self.process, None
        if process is not None:
            process.close()


class Impostor:
    """It speaks ZeroMQ, and answers every request with the frames in `reply`, or not at all."""

    def __init__(self, *reply):
        self.reply, self.requests, self._closed = reply, 0, threading.Event()
        self._socket = zmq.Context.instance().socket(zmq.ROUTER)
        self.endpoint = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._closed.set()
        self._thread.join()

    def _serve(self):
        while not self._closed.is_set():
            if self._socket.poll(50):
                client, *_ = self._socket.recv_multipart()
                self.requests += 1
                if self.reply:
                    self._socket.send_multipart([client, b"", *self.reply])
        self._socket.close(0)
