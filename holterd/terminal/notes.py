"""Lines on standard error, apart from a command's results."""

import sys
from collections.abc import Iterable


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_error(message: object) -> None:
    note("holterd: " + " ".join(str(message).splitlines()))


def print_warnings(source: str, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_error(f"warning: {source}: {warning}")
