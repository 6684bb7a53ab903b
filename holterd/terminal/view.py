"""Showing a ward until the work is done or the user stops it."""

import asyncio
import errno
import logging
import os
import sys
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from rich.console import Console
from rich.live import Live

from holterd.terminal.lines import Lines
from holterd.terminal.notes import note
from holterd.terminal.screen import screen
from holterd.terminal.ward import Bed, Event, News, Ward

REFRESH_S = 0.25
READER_LEFT = (errno.EPIPE, errno.EINVAL)  # Windows gives the second


class _Notes(logging.Handler):
    """Looks `sys.stderr` up each time, so that a live table can put warnings above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        note(f"holterd: {self.format(record)}")


@asynccontextmanager
async def showing(
    ward: Ward, style: str, heading: Sequence[str], stop: Callable[[], None]
) -> AsyncIterator[None]:
    """`style` is auto, table, lines, json or none. `stop` is called if the reader of our output leaves."""
    console = Console(highlight=False)
    if style == "auto":
        style = "table" if sys.stdout.isatty() and not console.is_dumb_terminal else "lines"
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_Notes()])

    def write(line: str) -> None:
        try:
            print(line, flush=True)
        except OSError as error:
            if error.errno not in READER_LEFT:
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            stop()

    def write_event(bed: Bed, news: News, payload: bytes) -> None:
        if isinstance(news, Event):
            write(" ".join(payload.decode(errors="replace").splitlines()))

    if style == "table":
        with Live(console=console, auto_refresh=False) as live:
            async with _repeating(lambda: live.update(screen(ward, heading, *console.size), refresh=True)):
                yield
        return
    if style == "lines":
        ward.observers.append(Lines(write))
    elif style == "json":
        ward.observers.append(write_event)
    for line in heading:
        (write if style == "lines" else note)(line)
    async with _repeating(_connection_notes(ward)):
        yield


def _connection_notes(ward: Ward) -> Callable[[], None]:
    told = "online"

    def tell() -> None:
        nonlocal told
        if ward.engine_online is not None and ward.connection != told:
            told = ward.connection
            note(f"holterd: {told}")

    return tell


@asynccontextmanager
async def _repeating(action: Callable[[], None]) -> AsyncIterator[None]:
    async def repeat() -> None:
        while True:
            await asyncio.sleep(REFRESH_S)
            action()

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()
        action()
