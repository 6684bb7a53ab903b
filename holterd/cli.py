"""The `holterd` entry point."""

import pkgutil
import signal
import sys
from importlib import import_module

from typer import Typer

from detectors.errors import HolterdError
from holterd import commands
from holterd.commands.groups import app


def command_line() -> Typer:
    """Each module of `commands` adds its own commands as it is imported."""
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    return app


def _unwind(number: int, _: object) -> None:
    """End as Ctrl-C does, with temporary files removed and workers stopped. A second signal ends at once."""
    signal.signal(number, signal.SIG_DFL)
    sys.exit(128 + number)


def main() -> None:
    signal.signal(signal.SIGTERM, _unwind)
    try:
        command_line()(prog_name="holterd")
    except (HolterdError, OSError) as error:
        sys.exit(f"holterd: {error}")
