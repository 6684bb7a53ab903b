"""The `holterd` entry point. It imports little until it can answer a signal."""

import io
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from detectors.errors import HolterdError
from holterd.signals import unwinding

if TYPE_CHECKING:
    from typer import Typer


def command_line() -> "Typer":
    """Each module of `commands` adds its own commands as it is imported."""
    import pkgutil

    from holterd import commands
    from holterd.commands.groups import app

    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    return app


def _write_utf8() -> None:
    """On Windows a pipe or a file would get the local code page, which is not JSON's and lacks most text."""
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper) and not output.isatty():
            output.reconfigure(encoding="utf-8", errors=output.errors)


def main() -> None:
    with unwinding():
        _write_utf8()
        try:
            command_line()(prog_name="holterd")
        except (HolterdError, OSError) as error:
            sys.exit(f"holterd: {error}")
