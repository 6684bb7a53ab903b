"""Progress of a long job, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_S = 1.0  # a job that ends sooner shows nothing
REDRAW_S = 0.1
LOG_S = 10.0  # between lines, where standard error is not a terminal
FEWEST_STEPS = 50  # before such a line: a short job that waits for its kernels to compile logs nothing


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done. It starts no thread, so the job may fork."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty())
    task = bar.add_task(description, total=1)
    due = time.monotonic() + (QUIET_S if console.is_terminal else LOG_S)

    steps, last_share = 0, 0.0

    def show(share: float) -> None:
        nonlocal due, steps, last_share
        steps, last_share = steps + (share != last_share), share
        if time.monotonic() < due or not (console.is_terminal or steps > FEWEST_STEPS):
            return
        if console.is_terminal:
            bar.start()
            bar.update(task, completed=share, refresh=True)
        else:
            print(f"{description}: {share:.0%}", file=sys.stderr, flush=True)
        due = time.monotonic() + (REDRAW_S if console.is_terminal else LOG_S)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
