"""What a user gets from a wheel and from the docs."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import holterd

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("detectors/models/*.md"))]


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


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in holterd.__all__:
        assert getattr(holterd, name).__name__ == name
        assert f"{name}`" in page


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_example_runs(page, capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1], {})
    assert "NNV" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
