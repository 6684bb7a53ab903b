"""A receiver of webhooks on loopback, which checks signatures with the code that the docs give."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs/get-alerts-to-a-person.md"
SECRET = "a secret that must stay out of logs"


@contextmanager
def receiver(answer=lambda: 204, port=0):
    """Give a URL, and the list of alerts that it accepted with a right signature."""
    accepted, documented = [], {"__name__": "pager"}
    exec(re.findall(r"```python\n(.*?)```", DOCS.read_text(), re.DOTALL)[0], documented)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = self.rfile.read(int(self.headers["content-length"])), answer()
            status, headers = status if isinstance(status, tuple) else (status, {})
            if status < 300 and documented["is_genuine"](SECRET.encode(), self.headers, body):
                accepted.append(json.loads(body))
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/token-in-path", accepted
        finally:
            server.shutdown()
