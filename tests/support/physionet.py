"""A stand-in for PhysioNet on loopback, which can resume a download and can be made to fail."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        site, name = self.server, self.path.rpartition("/")[2]
        path = site.folder / self.path.lstrip("/")
        first = int(self.headers.get("range", "bytes=0-")[6:-1]) if site.resumes else 0
        site.requests.append((name, first))
        body = path.read_bytes()[first:] if path.is_file() else b""
        status = 404 if not path.is_file() else 200 if not first else 206 if body else 416
        self.send_response(site.statuses.get(name, status))
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: site.breaks_after.get(name)])
        self.close_connection = name in site.breaks_after

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    """`requests` lists each file asked for, with its first byte. The two dicts are by file name."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.folder, site.url = folder, f"http://127.0.0.1:{site.server_port}"
        site.requests, site.resumes, site.statuses, site.breaks_after = [], True, {}, {}
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield site
        finally:
            site.shutdown()


def list_checksums(database):
    """Write the folder's SHA256SUMS.txt, as PhysioNet does."""
    files = [path for path in database.rglob("*") if path.is_file() and path.name != "SHA256SUMS.txt"]
    lines = (
        f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(database).as_posix()}\n"
        for path in files
    )
    (database / "SHA256SUMS.txt").write_text("".join(lines))
