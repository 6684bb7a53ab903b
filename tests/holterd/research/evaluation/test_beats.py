import json

import numpy as np
import pytest
from wfdb.processing import compare_annotations

from holterd.research.evaluation.beats import measures
from holterd.research.evaluation.beats.ec57 import Beats, compare, figures
from holterd.research.evaluation.beats.records import FOLDS, fold_records, records_of, training_records
from tests.support.learning import holterd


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
    gross = measures.summary(list(measures.evaluate(records_of(name))))["gross"]
    assert {key: min(gross[key], floor) for key, floor in floors.items()} == floors


@pytest.mark.parametrize(
    ("record", "label"), [("mitdb/107", "Q"), ("mitdb/111", "N"), ("mitdb/212", "N"), ("svdb/864", "N")]
)
def test_paced_beats_are_q_and_bundle_branch_block_is_n(data, record, label):
    (result,) = measures.evaluate([record])
    assert np.mean(result.pairs.found[result.pairs.expected == label] == label) > 0.98


def test_evaluate_lists_and_draws_the_worst_records(data, tmp_path):
    text = holterd("evaluate", "beats", "mitdb/203", "--strips", tmp_path)
    assert "mitdb/203:" in text.partition("Worst records")[2]
    assert (tmp_path / "mitdb-203.png").read_bytes().startswith(b"\x89PNG")
    single = json.loads(holterd("evaluate", "beats", "mitdb/203", "--json", "--lead", 0))
    assert single["mitdb/203"]["gross"]["beats"] == 2481


def test_unnamed_raw_counts_give_the_labels_of_millivolts(data):
    named, raw = (
        json.loads(holterd("evaluate", "beats", "mitdb/200", "--json", "--lead", 0, *more))["mitdb/200"][
            "gross"
        ]
        for more in ([], ["--counts"])
    )
    assert raw == pytest.approx(named, abs=3)


def test_the_folds_share_out_the_training_records_and_none_of_ds2(data):
    assert sorted(record for fold in range(FOLDS) for record in fold_records(fold)) == sorted(
        training_records()
    )
    assert not set(training_records()) & set(records_of("DS2"))
