"""What a command does before its engine can answer."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from holterd.progress import progress_bar

log = logging.getLogger("holterd.service")


@contextmanager
def _interruptible() -> Iterator[None]:
    """LLVM calls back into Python, and drops what a signal raises there. Nothing is open yet, so leave."""

    def leave(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt | SystemExit):
            os._exit(getattr(dropped.exc_value, "code", 128 + signal.SIGINT) or 0)
        usual(dropped)

    usual, sys.unraisablehook = sys.unraisablehook, leave
    try:
        yield
    finally:
        sys.unraisablehook = usual


def compile_engine() -> None:
    """Compile or load every kernel. Call it on the main thread, before any event loop or listener."""
    from detectors.warming import is_compiled, warm_up
    from stream.store import codec

    with _interruptible():
        if is_compiled():
            warm_up()
        else:
            log.info("compiling for this machine, which `holterd compile` does ahead of time")
            with progress_bar("Compiling") as progress:
                warm_up(progress)
        codec.warm_up()
