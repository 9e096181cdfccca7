"""A real webhook and a real mail server, on loopback."""

import contextlib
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
        self.url = f"json://me:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}"
        self.ping_url = self.url.replace("json", "http")
        self.status, self.attempts, self.notifications, self.pings = 200, 0, [], []
        self.status_by_title, self.answer = {}, None
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def titles(self, word=""):
        return [each["title"] for each in self.notifications if word in each["title"]]

    def close(self):
        self.answering.set()
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        notification = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status_by_title.get(notification["title"], self.server.status)
        self.server.attempts += 1
        self.server.answering.wait()
        if status == 200:
            self.server.notifications.append(notification)
        with contextlib.suppress(ConnectionError):  # the test has killed the sender
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(self.server.answer or self.path.encode())  # secret and all

    def do_GET(self):
        self.server.pings.append(self.headers["Authorization"])
        self.send_response_only(self.server.status)
        self.end_headers()


class Mailbox:
    def __init__(self):
        self.mails, self.answers, self.asked, port = [], {}, [], free_port()
        self.last_word = None  # a refusal of the whole mail
        self.url = f"mailto://127.0.0.1:{port}?from=radar@example.org&to=oncall@example.org"
        self._server = Controller(self, hostname="127.0.0.1", port=port)
        self._server.start()

    def subjects(self, address):
        return [mail["Subject"] for mail in self.mails if address in mail["X-Recipients"]]

    async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
        self.asked.append(address)
        if address not in self.answers:
            envelope.rcpt_tos.append(address)
        return self.answers.get(address, "250 OK")

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        if self.last_word:
            return self.last_word
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        mail["X-Recipients"] = " ".join(envelope.rcpt_tos)
        self.mails.append(mail)
        return "250 OK"

    def close(self):
        self._server.stop()
