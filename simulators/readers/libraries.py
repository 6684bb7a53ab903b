"""The libraries of the `formats` extra: imported when a file needs one, and kept to one line of error."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TypeVar

from detectors.errors import HolterdError, InputError

T = TypeVar("T")


def library(name: str, format_: str) -> ModuleType:
    try:
        module = importlib.import_module(name)
    except ImportError:
        raise InputError(f"this is {format_}, which needs: pip install 'holterd[formats]'") from None
    # They remark on every oddity of a file, which would bury the one line that the user needs.
    package = name.partition(".")[0]
    logging.getLogger(package).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module=rf"{package}\b")
    return module


@contextmanager
def damage_named(format_: str) -> Iterator[None]:
    """A library meets a damaged file with whatever exception the damage happens to cause."""
    try:
        yield
    except HolterdError:
        raise
    except Exception as error:
        cause = " ".join("".join(c if c.isprintable() else " " for c in str(error)[:100]).split())
        raise InputError(f"the {format_} file is damaged: {cause or type(error).__name__}") from error


def with_damage_named(format_: str, items: Iterator[T]) -> Iterator[T]:
    with damage_named(format_):
        yield from items
