"""A real webhook and a real mail server, on loopback."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.network import free_port

SECRET = "hunter2secret"


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.url = f"json://me:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?rto=60"
        self.status, self.attempts, self.notifications = 200, 0, []
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def titles(self):
        return [notification["title"] for notification in self.notifications]

    def close(self):
        self.answering.set()
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        notification = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        self.server.attempts += 1
        self.server.answering.wait()
        if status == 200:
            self.server.notifications.append(notification)
        self.send_response_only(status)
        self.end_headers()
        self.wfile.write(self.path.encode())  # as error pages do, secret and all


class Mailbox:
    def __init__(self):
        self.mails, port = [], free_port()
        self.url = f"mailto://127.0.0.1:{port}?from=radar@example.org&to=oncall@example.org"
        self._server = Controller(self, hostname="127.0.0.1", port=port)
        self._server.start()

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def close(self):
        self._server.stop()
