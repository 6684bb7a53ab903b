import subprocess
import sys

import numpy as np
import pytest

from detectors.errors import InputError
from detectors.runtime.weights import SHIPPED, read_weights
from holterd.research.training.learning import import_torch, optimise
from tests.support.learning import holterd, link_a_little

FEW_STEPS = {
    "beats.peaks.ROUNDS": ((4, 200), (4, 0), (4, 0)),
    "beats.peaks.STEPS": 30,
    "beats.labels.EXAMPLES": 12,
    "beats.labels.STEPS": 5,
    "rhythm.af.STEPS": 5,
    "rhythm.vf.STEPS": 5,
    "scores.fragmentation.CLEAN_BEATS": 2000,
    "scores.fragmentation.STEPS": 5,
    "scores.fibrosis.STEPS": 5,
    "conditions.waves.UPDATES": 60,
    "conditions.network.UPDATES": 5,
}


def test_plain_train_writes_every_shipped_model(data, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="needs the train extra")
    link_a_little(data, tmp_path / "data")
    monkeypatch.setenv("HOLTERD_DATA", str(tmp_path / "data"))
    script = "".join(f"import holterd.research.training.{name.rpartition('.')[0]}\n" for name in FEW_STEPS)
    script += "".join(f"holterd.research.training.{name} = {value}\n" for name, value in FEW_STEPS.items())
    script += "import holterd.cli; holterd.cli.main()"  # in its own process, since the trainers cache data
    subprocess.run([sys.executable, "-c", script, "train", "--out", tmp_path / "models"], check=True)
    for path in SHIPPED.glob("*.npz"):
        shapes = [
            {name: (array.shape, array.dtype) for name, array in read_weights(file).items()}
            for file in (path, tmp_path / "models" / path.name)
        ]
        assert shapes[0] == shapes[1]


def test_a_missing_database_is_named_before_any_training(tmp_path, monkeypatch):
    for name in ("mitdb", "svdb", "nstdb", "ltafdb", "ptbxl-100"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOLTERD_DATA", str(tmp_path))
    with pytest.raises(InputError, match="no folder vfdb"):
        holterd("train", "--out", tmp_path / "models")
    assert not (tmp_path / "models").exists()


def test_optimising_finds_a_minimum_and_leaves_arithmetic_as_it_was():
    pytest.importorskip("torch", reason="needs the train extra")
    value = import_torch().zeros(1, requires_grad=True)
    optimise([value], lambda: (value - 2).square().sum(), 200, rate=0.2, decay=0)
    assert value.item() == pytest.approx(2, abs=0.01)
    assert np.float32(1e-38) / np.float32(100) > 0
