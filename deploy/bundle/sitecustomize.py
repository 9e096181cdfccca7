"""Makes the bundle's Python trust both the PC's certificates and the bundle's own.

The PC's may hold a station's private authority. The bundle's hold the public ones that a PC which
is never upgraded lacks. Left alone, `requests` would trust only the second, and mail and NATS
neither, since this OpenSSL does not know where a PC keeps them. No variable can name two files.

A file that a person names, as in SSL_CERT_FILE, REQUESTS_CA_BUNDLE or --nats-ca, replaces both.
"""

import contextlib
import os
import ssl
from typing import Any

_OURS = os.path.join(os.path.dirname(__file__), "certifi", "cacert.pem")
_THE_PCS = (
    "/etc/ssl/certs/ca-certificates.crt",  # Debian and Ubuntu
    "/etc/pki/tls/certs/ca-bundle.crt",  # Red Hat and its kin
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",  # Fedora 44, which lacks that link
    "/etc/ssl/ca-bundle.pem",  # SUSE
)

_load = ssl.SSLContext.load_verify_locations
_load_defaults = ssl.SSLContext.set_default_verify_paths


def load_verify_locations(
    context: ssl.SSLContext, cafile: Any = None, capath: Any = None, cadata: Any = None
) -> None:
    _load(context, cafile, capath, cadata)
    if cafile == _OURS:
        for file in _THE_PCS:
            with contextlib.suppress(OSError):  # missing or empty
                _load(context, file)


def set_default_verify_paths(context: ssl.SSLContext) -> None:
    _load_defaults(context)
    if "SSL_CERT_FILE" not in os.environ:
        load_verify_locations(context, _OURS)


for method in load_verify_locations, set_default_verify_paths:
    setattr(ssl.SSLContext, method.__name__, method)
