"""What a user gets from a wheel."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_holds_models_station_and_scenarios(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        names = set(wheel.namelist())
    models = list(ROOT.glob("detectors/models/*.npz"))
    assert sum(model.stat().st_size for model in models) <= 15e6
    for model in models:
        assert {f"detectors/models/{model.stem}.{kind}" for kind in ("npz", "md")} <= names
    packed = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("holterd/research/data/packed/**/*.*")}
    assert "holterd/research/data/packed/manifest.csv.gz" in packed <= names
    assert "holterd/station/static/index.html" in names
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-m", "holterd", "scenarios", "vt"]
    assert (
        b"vt"
        in subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout
    )


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "holterd", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not re.findall(r"\| +(numpy|numba|scipy|fastapi|matplotlib)$", imported, re.MULTILINE)
