"""Follows a walk-through of the docs block by block, as its reader would, in a folder of its own."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.support.brokers import TIMEOUT_S, free_port, wait_until
from tests.support.commands import ROOT

MQTT, WEB, METRICS, PAGER = "1883", "8080", "9464", "9000"  # the ports that the pages name


def pattern_of(line):
    """What a line of shown output stands for: `...` is any text, and a measured number is any number.

    So new models, which move the numbers a little, do not outdate a page.
    """
    words = [
        re.sub(r"\d+", r"\\d+", re.escape(word)) if re.fullmatch(r"[\d:.]+,?", word) else re.escape(word)
        for word in line.split()
    ]
    return " +".join(words).replace(re.escape("..."), ".*")


class WalkThrough(ExitStack):
    """Each method takes the page's next code block. Only the ports change, and what `quicker` replaces."""

    def __init__(self, name, folder, quicker=()):
        super().__init__()
        self.folder, self.ports = folder, {}
        for port in (MQTT, WEB, METRICS, PAGER):
            while (free := str(free_port())) in self.ports.values():
                pass
            self.ports[port] = free
        page = (ROOT / "docs" / name).read_text()
        page = re.sub(rf"\b({'|'.join(self.ports)})\b", lambda port: self.ports[port[0]], page)
        for slow, quick in dict(quicker).items():
            assert slow in page
            page = page.replace(slow, quick)
        self._blocks = re.findall(r"(.*?)```(\w+)\n(.*?)```", page, re.DOTALL)
        self._output = []  # of every terminal, since the latest command began

    def save(self):
        prose, code = self._next("python", "toml")
        [name] = re.findall(r"Save\s\w+\sas\s`(.+?)`:", prose)
        (self.folder / name).write_text(code)

    def start(self):
        """Leave a command running, and return it."""
        _, commands = self._next("sh")
        for client in re.findall(r"holterd (?:replay|watch) .*", commands):
            assert "--broker" in client or "--local" in client, "it would reach for the default port"
        ports = "--mqtt-port {} --web-port {} --metrics-port {}".format(*self.ports.values())
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HOLTERD_")}
        environment |= {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(ROOT),
            "PYTHONUNBUFFERED": "1",  # as on a terminal
            "HOLTERD_PHYSIONET_URL": "off",
            "no_proxy": "127.0.0.1",
        }
        self._output.clear()
        process = subprocess.Popen(
            ["bash", "-ec", commands.replace("holterd serve", f"holterd serve {ports}")],
            cwd=self.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            start_new_session=True,
        )
        process.reader = threading.Thread(target=self._read, args=(process.stdout,), daemon=True)
        process.reader.start()
        self.callback(self.stop, process, signal.SIGKILL)
        return process

    def run(self, status=0):
        process = self.start()
        process.reader.join(TIMEOUT_S)
        assert process.wait(TIMEOUT_S) == status, self.output

    def stop(self, process, how=signal.SIGINT):
        """Press Ctrl-C in its terminal."""
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, how)
        process.wait(TIMEOUT_S)
        process.reader.join(TIMEOUT_S)

    def see(self):
        """Wait until each line that the page shows has appeared in some terminal."""
        for line in self._next("text")[1].splitlines():
            try:
                wait_until(lambda line=line: re.search(pattern_of(line), self.output))
            except AssertionError:
                raise AssertionError(f"{line!r} did not appear in:\n{self.output}") from None

    @property
    def output(self):
        return "".join(self._output)

    def _read(self, stream):
        with stream:
            for line in stream:
                self._output.append(line)

    def _next(self, *languages):
        prose, language, code = self._blocks.pop(0)
        assert language in languages, code
        return prose, code

    def __exit__(self, kind, *details):
        super().__exit__(kind, *details)
        assert kind or not self._blocks, f"a block was not followed: {self._blocks[0][2]}"
