"""`python -m tests.support.as_on_windows ARGUMENTS` is `holterd`, without what Windows lacks or forbids.

`sys.platform` stays as it is, so branches that ask for it are left to `mypy --platform win32`.
"""

import asyncio
import errno
import fcntl
import multiprocessing
import os
import signal
import socket
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

# These choose by `sys.platform`, and so must find their Unix modules before they go.
import filelock
import platformdirs  # noqa: F401
import typer  # noqa: F401

MODULES = ("fcntl", "termios", "tty", "pty", "pwd", "grp", "resource", "syslog")
SIGNALS = ("SIGHUP", "SIGKILL", "SIGQUIT", "SIGCONT", "SIGSTOP", "SIGPIPE", "SIGALRM", "SIGUSR1", "SIGWINCH")
NAMES = {
    os: ("fork", "geteuid", "getuid", "fchmod", "chown", "killpg", "setsid", "mkfifo", "O_DIRECTORY"),
    signal: (*SIGNALS, "alarm", "pause", "pthread_kill", "pthread_sigmask", "setitimer"),
    socket: ("TCP_QUICKACK", "SO_REUSEPORT"),
    time: ("tzset",),
}


def _not_implemented(*_):
    raise NotImplementedError


class _DefaultLoop(asyncio.SelectorEventLoop):
    """Like the proactor loop, it does not watch other people's sockets."""

    add_reader = add_writer = _not_implemented


def _open_files():
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            yield os.readlink(f"/proc/self/fd/{descriptor}")


def _refuse_files_in_use(event, arguments):
    if event in ("os.rename", "os.remove"):
        folder = arguments[-1] if event == "os.remove" else -1
        for path in arguments[: 2 if event == "os.rename" else 1]:
            whole = Path(f"/proc/self/fd/{folder}" if folder >= 0 else "", os.fsdecode(path))
            if os.path.realpath(whole) in _open_files():
                raise PermissionError(errno.EACCES, "The file is being used by another process", path)


def _fsync(descriptor, fsync=os.fsync):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")
    fsync(descriptor)


def take_unix_away():
    assert filelock.lock_descriptor
    sys.modules.update(dict.fromkeys(MODULES))
    for module, names in NAMES.items():
        for name in names:
            delattr(module, name)
    multiprocessing.set_start_method("spawn")
    asyncio.SelectorEventLoop.add_signal_handler = _not_implemented
    asyncio.get_event_loop_policy()._loop_factory = _DefaultLoop
    os.fsync = _fsync
    sys.addaudithook(_refuse_files_in_use)
    sys.stdout.reconfigure(encoding="cp1252")
    warnings.filterwarnings("error", category=EncodingWarning, module="holterd|simulators|stream|detectors")


if __name__ == "__main__":
    take_unix_away()

    from holterd.cli import main

    main()
