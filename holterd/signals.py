"""Ctrl-C and SIGTERM, as exceptions that end a command with its files removed and its workers stopped."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
if sys.platform == "win32":
    STOP_SIGNALS.append(signal.SIGBREAK)  # Ctrl-Break, which is also how another program asks there

RESEND_AFTER_S = 0.01


class Stopped(SystemExit):
    """A signal has ended the work. The exit status names it, as a shell's would."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)


@contextmanager
def unwinding() -> Iterator[None]:
    """For the whole of a process. Ctrl-C raises KeyboardInterrupt and the others Stopped, with no traceback.

    A second SIGTERM ends the process at once.
    """
    heard: list[int] = []
    usual_hook = sys.unraisablehook

    def unwind(number: int, frame: FrameType | None) -> None:
        heard.append(number)
        if _is_inside_llvm(frame):
            return _resend(number)
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        signal.signal(number, signal.SIG_DFL)
        raise Stopped(number)

    def recover(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finalizer or a callback from C, and every import runs some."""
        if not heard or not isinstance(lost.exc_value, KeyboardInterrupt | Stopped):
            return usual_hook(lost)
        signal.signal(heard[-1], unwind)
        _resend(heard[-1])

    sys.unraisablehook = recover
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as Ctrl-C is, for a script's background job
            signal.signal(number, unwind)
    try:
        yield
    except (KeyboardInterrupt, Exception):
        if not heard:
            raise
        raise Stopped(heard[-1]) from None  # a library may have made an ImportError or the like of it
    finally:
        for number in STOP_SIGNALS:
            if signal.getsignal(number) is unwind:
                signal.signal(number, signal.SIG_DFL)


def _is_inside_llvm(frame: FrameType | None) -> bool:
    """An exception there can leave LLVM's objects half handed over, and the process then crashes."""
    while frame and not frame.f_globals.get("__name__", "").startswith("llvmlite.binding"):
        frame = frame.f_back
    return frame is not None


def _resend(number: int) -> None:
    timer = threading.Timer(RESEND_AFTER_S, signal.raise_signal, [number])
    timer.daemon = True
    timer.start()
