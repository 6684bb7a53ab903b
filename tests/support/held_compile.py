"""`python -m tests.support.held_compile ARGUMENTS` is `holterd`, with a compile that waits for a line.

It says `compiling` on standard output, and goes on when the line comes on standard input.
"""

import asyncio
import sys
import threading

from holterd import startup
from holterd.cli import main


def _compile_when_told(compile_engine=startup.compile_engine):
    assert threading.current_thread() is threading.main_thread()
    assert asyncio._get_running_loop() is None
    print("compiling", flush=True)
    sys.stdin.readline()
    compile_engine()


if __name__ == "__main__":
    startup.compile_engine = _compile_when_told
    main()
