"""Where machine code is kept between runs.

It is looked for in NUMBA_CACHE_DIR alone if that is set. Otherwise it is looked for beside the package, and
then in the user's cache folder. It is written to the first of them that can be written to.
"""

import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

log = logging.getLogger(__name__)

PACKAGE = Path(__file__).parents[1]
DIGEST = 8  # bytes
IMPORT = re.compile(rb"^ *from ((?:detectors|stream|holterd)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()[:DIGEST]


def folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "holterd")]
    found = [PACKAGE / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # the user has no home
        found.append(user_cache_path("holterd", appauthor=False) / _digest(bytes(PACKAGE)).hex())
    return [folder for folder in found if folder.is_absolute()]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@cache
def _say_not_kept() -> None:
    log.warning(
        "compiling in memory, since no cache can be written: run `holterd compile` as the user who "
        "installed holterd, or set NUMBA_CACHE_DIR"
    )


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's text, and the modules of ours that it imports from."""
    base = PACKAGE.parent.joinpath(*module.split("."))
    loaded = getattr(sys.modules.get(module), "__file__", None)
    paths = [Path(loaded)] if loaded else [base.with_suffix(".py"), base / "__init__.py"]
    text = next((path.read_bytes() for path in paths if path.is_file()), b"")
    imported = []
    for parent, names in IMPORT.findall(text):
        folder = PACKAGE.parent.joinpath(*parent.decode().split("."))
        children = re.findall(r"\w+", names.decode()) if folder.is_dir() else []
        imported += [parent.decode(), *(f"{parent.decode()}.{child}" for child in children)]
    return text, imported


@cache
def stamp(module: str) -> str:
    """A checksum of a module's source and of all that it imports, which may get built into its kernels."""
    found = [module]
    for name in found:
        found += sorted(set(_source(name)[1]) - set(found))
    return _digest(*(_source(name)[0] for name in found)).hex()


class Shelf:
    """The machine code of one function: a file for each variant, which begins with its own checksum."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = re.sub(r"[^\w.]", "", f"{function.__module__}.{function.__qualname__}")
        self._prefix = f"{self._name}-{stamp(function.__module__)}"

    def _file(self, variant: str) -> str:
        return f"{self._prefix}-{_digest(variant.encode()).hex()}"

    def read(self, variant: str) -> bytes | None:
        for folder in folders():
            with suppress(OSError):
                content = (folder / self._file(variant)).read_bytes()
                if content[:DIGEST] == _digest(content[DIGEST:]):
                    return content[DIGEST:]
        return None

    def write(self, variant: str, code: bytes) -> None:
        if (folder := writable_folder()) is None:
            _say_not_kept()
            return
        try:
            for older in folder.glob(f"{self._name}-*"):
                if not older.name.startswith(self._prefix):
                    older.unlink(missing_ok=True)
            partial = folder / f"{self._file(variant)}.{os.getpid()}"
            partial.write_bytes(_digest(code) + code)
            partial.replace(folder / self._file(variant))
        except OSError:
            _say_not_kept()
