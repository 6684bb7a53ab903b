"""Scoring, accuracy floors and training of the beat path."""

import json
import subprocess
import sys

import numpy as np
import pytest
from wfdb.processing import compare_annotations

from detectors import labels, peaks
from detectors.beats import BeatPath, Networks
from detectors.stage import packed
from detectors.weights import read_weights
from holterd import synthesize
from holterd.evaluation import beats
from holterd.evaluation.ec57 import Beats, compare, figures
from tests.support.beats import run, share_right


def test_ec57_counts():
    reference = Beats(np.arange(100, 1100, 100), np.array(list("NNVVSSFQNN")), unscored=((950, 1050),))
    found = Beats(np.array([100, 215, 300, 416, 500, 600, 700, 800, 850, 900]), np.array(list("VNVVSVVSSN")))
    assert figures(compare(reference, found, fs=100, start_s=1.5).confusion()) == {
        "beats": 8, "qrs_se": 87.5, "qrs_pp": 77.78, "v_se": 50.0, "v_pp": 33.33, "s_se": 50.0, "s_pp": 50.0
    }  # fmt: skip


def test_pairing_agrees_with_wfdb():
    rng = np.random.default_rng(0)
    reference = np.cumsum(rng.integers(150, 400, 500))
    found = np.unique((reference + rng.normal(0, 30, 500)).astype(int)[rng.random(500) < 0.9])
    sides = [Beats(side, np.full(len(side), "N")) for side in (reference, found)]
    assert (
        compare(*sides, fs=360, start_s=0).confusion()["N", "N"]
        == compare_annotations(reference, found, 55).tp
    )


@pytest.mark.parametrize(
    ("name", "floors"),
    [
        ("DS2", {"qrs_se": 99.85, "qrs_pp": 99.85, "v_se": 97, "v_pp": 96, "s_se": 75, "s_pp": 75}),
        ("nstdb", {"qrs_se": 97, "qrs_pp": 92}),
    ],
)
def test_accuracy_floors(data, name, floors):
    gross = beats.summary(list(beats.evaluate(beats.records_of(name))))["gross"]
    assert {key: min(gross[key], floor) for key, floor in floors.items()} == floors


@pytest.mark.parametrize(("record", "label"), [("mitdb/107", "Q"), ("mitdb/111", "N"), ("mitdb/212", "N")])
def test_paced_beats_are_q_and_bundle_branch_block_is_n(data, record, label):
    (result,) = beats.evaluate([record])
    assert np.mean(result.pairs.found[result.pairs.expected == label] == label) > 0.98


def test_evaluate_lists_and_draws_the_worst_records(data, tmp_path):
    command = [sys.executable, "-m", "holterd", "evaluate", "beats", "mitdb/203"]
    text = subprocess.run([*command, "--strips", tmp_path], capture_output=True, text=True, check=True).stdout
    assert "mitdb/203:" in text.partition("Worst records")[2]
    assert (tmp_path / "mitdb-203.png").read_bytes().startswith(b"\x89PNG")
    single = json.loads(
        subprocess.run([*command, "--json", "--lead", "0"], capture_output=True, check=True).stdout
    )
    assert single["mitdb/203"]["gross"]["beats"] == 2481


def test_compiled_labeller_equals_pytorch():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from holterd.training.beats.examples import run as rows_of
    from holterd.training.beats.networks import LabelNetwork

    torch.manual_seed(0)
    network, path = LabelNetwork(), BeatPath(250, 2, True)
    found, features = (rows.copy() for rows in rows_of(path, synthesize(40).samples))
    weights = {
        name: 3 * array[None] if name == "verdict" else array[None]
        for name, array in network.export().items()
    }
    labels.Labeller(packed(weights, labels.NETWORK)).push(found, features)
    inputs = (torch.from_numpy(features[name].copy())[:, None] for name in ("per_lead", "timing"))
    assert found["probabilities"] == pytest.approx(
        (3 * network(*inputs)[:, 0]).softmax(-1).detach(), abs=1e-4
    )


def test_a_short_training_finds_and_labels_beats(data, tmp_path):
    pytest.importorskip("torch", reason="needs the train extra")
    from holterd.training.beats import corpus, models

    assert not set(corpus.training_records()) & set(beats.records_of("DS2"))
    models.train(tmp_path, size=0.03)
    finder, labeller = (read_weights(tmp_path / f"{name}.npz") for name in ("peaks", "labels"))
    networks = Networks(packed(finder, peaks.NETWORK), packed(labeller, labels.NETWORK))
    heart = synthesize(120, seed=1, pvc=0.15)
    assert share_right(run(heart.samples, 250, networks=networks), heart.beats, heart.labels, 250) > 0.93
