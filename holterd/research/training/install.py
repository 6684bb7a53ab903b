"""Puts a set of models into a folder: all of them, or none."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from detectors.errors import InputError
from detectors.runtime.weights import Weights, write_weights

SCRATCH = ".training-"


def require_writable(folder: Path) -> None:
    """Find out before the training, and leave no trace."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        TemporaryDirectory(prefix=SCRATCH, dir=nearest).cleanup()
    except OSError as error:
        raise InputError(f"cannot write models to {folder}: {error.strerror}; give another --out") from error


def install(folder: Path, models: Mapping[str, Weights]) -> None:
    """Every file is written before any is renamed into place, and an error or Ctrl-C undoes the renames."""
    folder.mkdir(parents=True, exist_ok=True)
    files = [f"{name}.npz" for name in models]
    with TemporaryDirectory(prefix=SCRATCH, dir=folder) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        old.mkdir()
        for file, weights in zip(files, models.values(), strict=True):
            write_weights(new / file, weights)
            if (folder / file).exists():
                shutil.copy2(folder / file, old / file)
        try:
            for file in files:
                (new / file).replace(folder / file)
        except BaseException:
            for file in files:
                if (old / file).exists():
                    (old / file).replace(folder / file)
                else:
                    (folder / file).unlink(missing_ok=True)
            raise
