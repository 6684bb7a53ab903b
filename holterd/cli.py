"""The `holterd` entry point."""

import pkgutil
import sys
from importlib import import_module

from detectors.errors import HolterdError
from holterd import commands
from holterd.commands.groups import app


def main() -> None:
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    try:
        app(prog_name="holterd")
    except (HolterdError, OSError) as error:
        sys.exit(f"holterd: {error}")
