"""The real ntfy and Mailpit, which `make servers` installs. They talk only on loopback.

Each has the interface of an `Account`. With a `refusal`, it is set up to say no in that way.
"""

import email
import email.policy
import json
import socket
import tempfile
from pathlib import Path
from typing import ClassVar

import pytest
import requests

from tests.support.network import free_port
from tests.support.process import Process
from tests.support.recipients import SECRET
from tests.support.waiting import PATIENCE, until

PASSWORD = f"{SECRET}:@"
_PASSWORD_HASH = (
    "$2a$10$RkxOBx71ipgr7kbpesIfJeLSeRpYjDZPKHg93/ndgnR0utzHMVR7m"  # from `ntfy user hash`
)
_PROGRAMS = Path(__file__).parents[2] / "build" / "servers" / "bin"


class _Server:
    def __init__(self, folder):
        self._folder, self._web_port = Path(tempfile.mkdtemp(dir=folder)), free_port()
        self._session = requests.Session()
        self._session.trust_env = False

    def _start(self, name, options, is_ready):
        if not (_PROGRAMS / name).exists():
            pytest.skip(f"{name} is not installed; run `make servers`, which needs micromamba")
        environment = {"HOME": str(self._folder), "TMPDIR": str(self._folder)}
        self._process = Process(self._folder, [_PROGRAMS / name, *options], env=environment)

        def answers():
            log = self._process.out.read_text() + self._process.err.read_text()
            assert self._process.popen.poll() is None, log
            try:
                return is_ready()
            except OSError:
                return False

        try:
            until(answers)
        except BaseException:
            self.close()
            raise

    def _get(self, path):
        response = self._session.get(f"http://127.0.0.1:{self._web_port}/{path}", timeout=PATIENCE)
        response.raise_for_status()
        return response

    def _certificate(self, certificate):
        """The paths of a certificate from trustme, and of its key."""
        paths = self._folder / "certificate.pem", self._folder / "key.pem"
        certificate.cert_chain_pems[0].write_to_path(paths[0])
        certificate.private_key_pem.write_to_path(paths[1])
        return paths

    def heard(self, words):
        return [text for text in self.texts if words in text]

    def close(self):
        self._session.close()
        self._process.close()


class Ntfy(_Server):
    """It has TLS and one user. With no upstream and no Firebase key, it passes nothing on."""

    form = "ntfys://radar:{password}@127.0.0.1:{port}/{topic}"
    refusals: ClassVar = {
        "topic": ["--disallowed-topics", SECRET],
        "password": [],
        "forbidden": [],
        "too large": ["--message-size-limit", "100"],
        "too fast": ["--visitor-request-limit-burst", "0"],
    }

    def __init__(self, folder, certificate, refusal=None):
        super().__init__(folder)
        self._refusal, port = refusal, free_port()
        password = "wrong" if refusal == "password" else PASSWORD
        self.url = self.form.format(password=password, port=port, topic=SECRET)
        self.plain_url = f"ntfy://radar:{password}@127.0.0.1:{self._web_port}/{SECRET}"
        certificate_file, key_file = self._certificate(certificate)
        (config := self._folder / "server.yml").touch()  # in place of one in /etc
        options = ["serve", "--config", config, "--listen-http", f"127.0.0.1:{self._web_port}"]
        options += ["--listen-https", f"127.0.0.1:{port}"]
        options += ["--cert-file", certificate_file, "--key-file", key_file]
        options += ["--auth-file", self._folder / "users.db", "--auth-default-access", "read-only"]
        options += ["--auth-users", f"radar:{_PASSWORD_HASH}:user"]
        options += ["--auth-access", f"radar:*:{'ro' if refusal == 'forbidden' else 'rw'}"]
        options += self.refusals.get(refusal) or ["--visitor-request-limit-burst", "1000000"]
        self._start("ntfy", options, lambda: self._get("v1/health") and _is_open(port))

    @property
    def messages(self):
        if self._refusal in ("topic", "too fast"):  # reading is refused too
            return []
        return [json.loads(line) for line in self._get(f"{SECRET}/json?poll=1").iter_lines()]

    @property
    def texts(self):
        return ["{title}\n{message}".format(**each) for each in self.messages]


class Mailpit(_Server):
    """By default it wants STARTTLS and a password. `tls` may also be "implicit" or None."""

    form = "mailtos://radar:{password}@example.org:{port}?smtp=127.0.0.1&to=oncall@example.org"
    refusals: ClassVar = {
        "password": [],
        "sender": ["--enable-chaos", "--chaos-triggers", "Sender:553:100"],
        "no user": ["--smtp-allowed-recipients", "^nobody@"],
        "greylisted": ["--enable-chaos", "--chaos-triggers", "Recipient:451:100"],
        "full": ["--enable-chaos", "--chaos-triggers", "Recipient:452:100"],
    }

    def __init__(self, folder, certificate, refusal=None, *, tls="starttls", password=PASSWORD):
        super().__init__(folder)
        self.port = free_port()
        self.url = self.form.format(
            password="wrong" if refusal == "password" else PASSWORD, port=self.port
        )
        options = ["--disable-version-check", "--smtp-disable-rdns"]
        options += ["--listen", f"127.0.0.1:{self._web_port}", "--smtp", f"127.0.0.1:{self.port}"]
        if tls:
            certificate_file, key_file = self._certificate(certificate)
            options += ["--smtp-tls-cert", certificate_file, "--smtp-tls-key", key_file]
            options += ["--smtp-require-starttls" if tls == "starttls" else "--smtp-require-tls"]
        if password:
            (logins := self._folder / "logins").write_text(f"radar:{password}\n")
            options += ["--smtp-auth-file", logins]
        options += self.refusals.get(refusal, [])
        self._start("mailpit", options, lambda: self._get("readyz") and _is_open(self.port))

    @property
    def mails(self):
        """The oldest is first. Mailpit adds a Bcc for each recipient that no header names."""
        listed = reversed(self._get("api/v1/messages").json()["messages"])
        raw = (self._get(f"api/v1/message/{each['ID']}/raw").content for each in listed)
        return [email.message_from_bytes(each, policy=email.policy.default) for each in raw]

    @property
    def texts(self):
        return [f"{mail['Subject']}\n{mail.get_body().get_content()}" for mail in self.mails]


def _is_open(port):
    socket.create_connection(("127.0.0.1", port), PATIENCE).close()
    return True
