"""What a user gets from a wheel."""

import os
import re
import signal
import subprocess
import sys
import time
import tomllib
import zipfile
from pathlib import Path

import pytest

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


def test_the_command_names_its_release():
    printed = subprocess.run([sys.executable, "-m", "holterd", "--version"], capture_output=True, text=True)
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (printed.returncode, printed.stdout) == (0, f"holterd {release}\n")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "holterd", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not re.findall(r"\| +(numpy|numba|scipy|fastapi|matplotlib)$", imported, re.MULTILINE)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_compile_and_its_helpers(tmp_path, number):
    process = subprocess.Popen(
        [sys.executable, "-m", "holterd", "compile"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not list(tmp_path.glob("holterd/detectors.*")):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(number)
    assert process.communicate()[1].strip() == b"" and process.returncode == 128 + number
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_compile_says_where_it_cannot_write(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file")}
    done = subprocess.run([sys.executable, "-m", "holterd", "compile"], env=environment, capture_output=True)
    assert done.returncode == 1 and done.stderr.startswith(b"holterd: cannot write to " + bytes(tmp_path))
