"""Event loops that a signal can stop, on any platform. Windows has no `loop.add_signal_handler`."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from holterd.signals import STOP_SIGNALS, Stopped

WAKE_S = 0.25  # on Windows a signal does not wake a loop that waits in `select`

Work = Coroutine[Any, Any, None]


def run_service(work: Work) -> None:
    """The first signal cancels `work` and raises Stopped. Others are ignored: it may be saving its state."""
    asyncio.run(_until_stopped(work, then=signal.SIG_IGN))


def run_client(work: Work) -> None:
    """The same, but a further signal ends the process. The loop is one that aiomqtt can use on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_until_stopped(work, then=signal.SIG_DFL))


async def _until_stopped(work: Work, then: signal.Handlers) -> None:
    task, heard = asyncio.create_task(work), []

    def cancel(number: int) -> None:
        heard.append(number)
        task.cancel()

    with on_stop(cancel, then):
        while not task.done():
            await asyncio.wait([task], timeout=WAKE_S)
    if heard and task.cancelled():
        raise Stopped(heard[0])
    task.result()


@contextmanager
def on_stop(stop: Callable[[int], None], then: signal.Handlers | None = None) -> Iterator[None]:
    """The first signal calls `stop` on the running loop. Later ones get `then`, or their usual effect."""
    loop = asyncio.get_running_loop()

    def step_aside(successor: signal.Handlers | None) -> None:
        for number, handler in usual.items():
            if signal.getsignal(number) is first:
                signal.signal(number, handler if successor is None else successor)

    def first(number: int, _: object) -> None:
        step_aside(then)
        with suppress(RuntimeError):  # the loop has just closed
            loop.call_soon_threadsafe(stop, number)

    usual = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    for number in usual:
        signal.signal(number, first)
    try:
        yield
    finally:
        step_aside(None)
