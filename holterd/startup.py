"""What a command does before its engine can answer."""

import logging

from holterd.progress import progress_bar

log = logging.getLogger("holterd.service")


def compile_engine() -> None:
    """Compile or load every kernel. Call it on the main thread, before any event loop or listener."""
    from detectors.warming import is_compiled, warm_up
    from stream.store import codec

    if is_compiled():
        warm_up()
    else:
        log.info("compiling for this machine, which `holterd compile` does ahead of time")
        with progress_bar("Compiling") as progress:
            warm_up(progress)
    codec.warm_up()
