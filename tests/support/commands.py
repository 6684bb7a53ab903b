"""Commands that keep running while a test talks to them."""

import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.brokers import TIMEOUT_S

ROOT = Path(__file__).parents[2]


@contextmanager
def running(*arguments, module="holterd", **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": ROOT} | options
    with subprocess.Popen(command, encoding="utf-8", **options) as process:
        watchdog = threading.Timer(TIMEOUT_S, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def read_until(process, pattern):
    for line in process.stdout:
        if found := re.search(pattern, line):
            return found
    pytest.fail(f"it ended without {pattern!r}: {process.stderr.read()}")
