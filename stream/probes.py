"""The HTTP routes for monitoring: /metrics, /healthz and /readyz."""

import hmac
import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import generate_latest

from detectors.errors import HolterdError
from stream.engine.metrics import Metrics
from stream.settings import MetricsSettings

log = logging.getLogger(__name__)

DEFAULT_PORT = 9464
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def answer(metrics: Metrics, path: str) -> tuple[int, bytes]:
    """The status and body for a path.

    >>> answer(Metrics(), "/readyz")
    (503, b'starting\\n')
    """
    if path == "/metrics":
        return 200, generate_latest(metrics.registry)
    if path in ("/healthz", "/health"):
        return (503, b"the engine is stuck\n") if metrics.stuck() else (200, b"ok\n")
    if path in ("/readyz", "/ready"):
        trouble = metrics.trouble()
        return (503, f"{trouble}\n".encode()) if trouble else (200, b"ready\n")
    return 404, b"try /metrics, /healthz or /readyz\n"


@contextmanager
def serve_probes(metrics: Metrics, settings: MetricsSettings) -> Iterator[str]:
    """Serve the routes and give their address. They have a thread, to answer even if the engine is stuck."""
    token, ipv6 = settings.token(), ":" in settings.host

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            shown = self.headers.get("Authorization", "").encode()
            if token and not hmac.compare_digest(shown, f"Bearer {token}".encode()):
                status, body = 401, b"this needs a bearer token\n"
            else:
                status, body = answer(metrics, self.path.partition("?")[0])
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Scrapes are not news."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ipv6 else socket.AF_INET
        allow_reuse_address = os.name == "posix"  # on Windows it would share a port that is taken

    try:
        server = Server((settings.host, DEFAULT_PORT if settings.port is None else settings.port), Handler)
    except OSError as error:
        if settings.port is not None:
            raise HolterdError(f"metrics cannot listen on port {settings.port}: {error.strerror}") from error
        log.warning("port %d is taken, so metrics use another", DEFAULT_PORT)
        server = Server((settings.host, 0), Handler)
    with server:
        threading.Thread(target=server.serve_forever, args=(0.25,), name="probes", daemon=True).start()
        try:
            yield f"http://{f'[{settings.host}]' if ipv6 else settings.host}:{server.server_port}"
        finally:
            server.shutdown()
