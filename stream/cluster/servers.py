"""NATS and PostgreSQL as child processes on loopback, for a local cluster and for tests."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from glob import glob
from pathlib import Path
from typing import Any

from detectors.errors import HolterdError

HOST = "127.0.0.1"
START_TIMEOUT_S = 300.0  # a worker that finds no cache compiles the kernels


class ClusterError(HolterdError):
    """A cluster cannot be started or joined."""


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def find_nats() -> str | None:
    """The server of the cluster extra if it is there, since a distribution's may be too old."""
    return shutil.which("nats-server", path=Path(sys.executable).parent) or shutil.which("nats-server")


def find_postgres() -> Path | None:
    """The folder of PostgreSQL's server programs, which Debian keeps off the PATH."""
    program = shutil.which("initdb") or max(glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    return Path(program).resolve().parent if program else None


class Server:
    """A child process that logs to a file, and can be stopped and started again."""

    def __init__(
        self,
        command: list[str],
        log: Path,
        ready: Callable[[], bool],
        *,
        stop_signal: int = signal.SIGTERM,
        **options: Any,
    ) -> None:
        self.command, self.log, self.ready = command, log, ready
        self._stop_signal, self._options = stop_signal, options
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
                **self._options,
            )

    def wait_ready(self) -> None:
        assert self.process is not None
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self.ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                last = self.log.read_text("utf-8", errors="replace").strip().rpartition("\n")[2]
                raise ClusterError(f"{self.log.stem} did not start: {last} (see {self.log})")
            time.sleep(0.1)

    def send(self, number: int) -> None:
        if self.process is not None:
            self.process.send_signal(number)

    def stop(self, number: int | None = None) -> None:
        if self.process is None:
            return
        self.send(number or self._stop_signal)
        if sys.platform != "win32":
            self.send(signal.SIGCONT)
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.process = None


def postgres_server(folder: Path, port: int, password: str, *settings: str) -> Server:
    """A server with the one user `holterd`, its data made in `folder` on first use."""
    programs = find_postgres()
    if programs is None:
        raise ClusterError("PostgreSQL's server is not installed (on Debian: apt install postgresql)")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    options: dict[str, Any] = {"cwd": "/"}
    path = str(folder.absolute())
    if sys.platform != "win32" and os.geteuid() == 0:
        # PostgreSQL refuses to run as root. An open descriptor lets `nobody` in, whatever the folders above.
        shutil.chown(folder, "nobody")
        descriptor = os.open(folder, os.O_RDONLY)
        options |= {"user": "nobody", "group": 65534, "extra_groups": [], "pass_fds": [descriptor]}
        path = f"/proc/self/fd/{descriptor}"
    data = f"{path}/data"
    if not (folder / "data/PG_VERSION").exists():
        secret = folder / "password"
        secret.write_text(password, "utf-8")
        secret.chmod(0o644)  # the folder keeps it private
        try:
            _create_database(programs, data, f"{path}/password", options)
        finally:
            secret.unlink()
    settings = (f"listen_addresses={HOST}", f"port={port}", "unix_socket_directories=", *settings)
    command = [str(programs / "postgres"), "-D", data, *(f"--{setting}" for setting in settings)]

    def ready() -> bool:
        status = folder / "data/postmaster.pid"
        return server.process is not None and _is_ready(status, server.process.pid)

    server = Server(command, folder.with_suffix(".log"), ready, stop_signal=signal.SIGINT, **options)
    return server


def _is_ready(status: Path, pid: int) -> bool:
    try:
        words = status.read_text("utf-8", errors="replace").split()
    except FileNotFoundError:
        return False
    return words[:1] == [str(pid)] and words[-1] == "ready"


def _create_database(programs: Path, data: str, password_file: str, options: dict[str, Any]) -> None:
    login = ["--username=holterd", f"--pwfile={password_file}", "--auth=scram-sha-256"]
    command = [str(programs / "initdb"), *login, "--encoding=UTF8", "--no-locale", "--no-sync", data]
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if result.returncode:
        raise ClusterError(f"initdb failed: {' '.join(result.stderr.split())}")
