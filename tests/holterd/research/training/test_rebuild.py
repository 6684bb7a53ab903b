import json
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from detectors.errors import InputError
from detectors.runtime.weights import SHIPPED, Networks, checksum, read_weights, write_weights
from holterd.research.training import rebuild
from holterd.research.training.chain import RECIPES
from holterd.research.training.install import install
from holterd.research.training.learning import import_torch, optimise
from holterd.research.training.provenance import out_of_date, provenance, stamped
from holterd.research.training.rhythm.folds import train_folds
from tests.support.learning import holterd, link_a_little

ROOT = Path(__file__).parents[4]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", RECIPES)
def test_a_shipped_model_learned_from_the_shipped_ones_before_it(name):
    shipped = Networks()
    made = provenance(shipped[name])
    assert made["parents"] == {parent: shipped.checksum(parent) for parent in RECIPES[name].parents}
    assert (made["model"], made["checksum"]) == (name, shipped.checksum(name))
    assert set(made["data"]) == set(RECIPES[name].databases)


def test_plain_train_makes_every_model_from_the_new_ones_before_it(data, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="needs the train extra")
    link_a_little(data, tmp_path / "data")
    monkeypatch.setenv("HOLTERD_DATA", str(tmp_path / "data"))
    log, out = tmp_path / "log.json", tmp_path / "models"
    command = [sys.executable, "-m", "tests.support.tiny_training", log, "train", "--out", out, "--seed", "3"]
    subprocess.run(command, cwd=ROOT, check=True)  # in its own process, since the trainers cache data
    used, networks = json.loads(log.read_text()), Networks(out)
    assert set(used) == {path.stem for path in SHIPPED.glob("*.npz")} == {path.stem for path in out.iterdir()}
    for place, (name, recipe) in enumerate(RECIPES.items()):
        assert set(recipe.parents) <= set(list(RECIPES)[:place])
        assert not set(used[name]["shipped"]) & set(list(RECIPES)[:place]), name
        made = provenance(networks[name])
        assert made["parents"] == {parent: networks.checksum(parent) for parent in recipe.parents}
        assert (made["seed"], made["checksum"]) == (3, networks.checksum(name))
        assert set(made["data"]) == set(used[name]["databases"]), name
        shapes = [
            {key: (array.shape, array.dtype) for key, array in each[name].items() if key != "provenance"}
            for each in (networks, Networks())
        ]
        assert shapes[0] == shapes[1]
    assert provenance(networks["waves"])["data"]["ludb"].items() >= {
        ("records", 2),
        ("as_in_manifest", False),
    }
    assert out_of_date(networks) == []


@pytest.fixture
def given(tmp_path, monkeypatch):
    """Stand-in trainers, which nudge a shipped model. Holds the networks that each was given."""
    pytest.importorskip("torch", reason="needs the train extra")
    given = {}

    def stand_in(name):
        def train(networks, seed):
            given[name] = networks
            return Networks()[name] | {"nudge": np.array(seed)}

        return train

    for name, recipe in RECIPES.items():
        monkeypatch.setitem(RECIPES, name, recipe._replace(databases=()))
        monkeypatch.setattr(
            import_module(f"holterd.research.training.{recipe.module}"), "train", stand_in(name)
        )
    monkeypatch.setattr(rebuild, "SHIPPED", shutil.copytree(SHIPPED, tmp_path / "shipped"))
    return given


def test_without_out_the_shipped_models_are_replaced(given):
    before = contents(rebuild.SHIPPED)
    holterd("train")
    after = contents(rebuild.SHIPPED)
    assert after.keys() == before.keys()
    assert {name for name in after if after[name] != before[name]} == {f"{name}.npz" for name in RECIPES}


def test_a_named_model_learns_from_those_in_its_folder_and_says_what_is_now_stale(given, tmp_path):
    holterd("train", "--out", tmp_path / "out", "--seed", 1)
    first = Networks(tmp_path / "out")
    output = holterd("train", "rhythm", "--out", tmp_path / "out", "--seed", 2)
    second = Networks(tmp_path / "out")
    assert given["af"].checksum("labels") == first.checksum("labels") != Networks().checksum("labels")
    assert given["af"].checksum("vf") == second.checksum("vf") != first.checksum("vf")
    assert output.endswith("train them again: fragmentation, fibrosis, waves, conditions\n")


@pytest.mark.parametrize("out", [None, "shipped", "new/models"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError, InputError])
def test_a_run_that_fails_at_the_last_model_changes_nothing(given, tmp_path, monkeypatch, out, failure):
    def train(networks, seed):
        if failure is InputError:  # the fit went astray
            return networks["conditions"] | {"out": networks["conditions"]["out"] * np.nan}
        raise failure

    monkeypatch.setattr("holterd.research.training.conditions.screen.train", train)
    before = contents(rebuild.SHIPPED)
    with pytest.raises(failure):
        list(rebuild.rebuild(list(RECIPES), out and tmp_path / out, 0))
    assert "waves" in given
    assert contents(rebuild.SHIPPED) == before and not (tmp_path / "new").exists()


def test_an_interruption_between_two_files_is_undone(tmp_path, monkeypatch):
    write_weights(tmp_path / "a.npz", {"old": np.ones(1)})
    before, replace = contents(tmp_path), Path.replace

    def interrupted(path, target):
        if path.name == "c.npz":
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        install(tmp_path, {name: {"new": np.ones(1)} for name in "abc"})
    assert contents(tmp_path) == before


def test_a_folder_that_cannot_be_written_is_named_before_any_training(given, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write models to"):
        holterd("train", "--out", tmp_path / "file/models")
    assert not given


def test_a_record_that_the_labels_name_must_be_there(data, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="needs the train extra")
    link_a_little(data, tmp_path)
    (tmp_path / "ptbxl-500/00001.hea").unlink()
    monkeypatch.setenv("HOLTERD_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"cannot train on ptbxl-500: .*00001.*data fetch ptbxl-500"):
        holterd("train", "fragmentation", "--out", tmp_path / "models")


def test_provenance_survives_the_file_and_is_no_part_of_the_checksum(tmp_path):
    write_weights(tmp_path / "af.npz", stamped(Networks()["af"], "af", 7, {}, {"peaks": "0123"}))
    read = read_weights(tmp_path / "af.npz")
    assert checksum(read) == Networks().checksum("af")
    assert (provenance(read)["seed"], provenance(read)["software"]["numpy"]) == (7, np.__version__)
    assert "af" in out_of_date(Networks(tmp_path))


def test_folds_that_learned_from_other_beats_are_refused(tmp_path):
    write_weights(tmp_path / "af-0.npz", stamped(Networks()["af"], "af", 0, {}, {"peaks": "0123"}))
    with pytest.raises(InputError, match="learned from other beat networks"):
        train_folds(tmp_path, Networks())


def test_a_missing_database_is_named_before_any_training(tmp_path, monkeypatch):
    for name in ("mitdb", "svdb", "nstdb", "ltafdb", "ptbxl-100"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOLTERD_DATA", str(tmp_path))
    with pytest.raises(InputError, match="no folder af-2017: run `holterd data fetch af-2017`"):
        holterd("train", "--out", tmp_path / "models")
    assert not (tmp_path / "models").exists()


def test_optimising_finds_a_minimum_and_leaves_arithmetic_as_it_was():
    pytest.importorskip("torch", reason="needs the train extra")
    value = import_torch().zeros(1, requires_grad=True)
    optimise([value], lambda: (value - 2).square().sum(), 200, rate=0.2, decay=0)
    assert value.item() == pytest.approx(2, abs=0.01)
    assert np.float32(1e-38) / np.float32(100) > 0
