import subprocess
import sys

import pytest

from detectors.runtime.weights import Networks
from holterd.research.evaluation.conditions.ecgs import held_out_ecgs, screen_all, training_ecgs
from holterd.research.evaluation.conditions.metrics import (
    Answers,
    challenge_score,
    challenge_weights,
    means,
    membership,
    tally,
    truth_of,
)
from holterd.research.evaluation.conditions.screen import at_balanced_thresholds
from tests.support.learning import holterd


def test_tally_counts_and_leaves_out_rare_conditions():
    truth = membership([["AF"]] * 10 + [["PVC"]] * 5)
    findings = membership([["AF"]] * 8 + [[]] * 6 + [["AF"]])
    tallies = tally(truth, Answers(findings.astype(float), findings))
    assert tallies[0][:5] == ("AF", 8, 2, 1, 4)
    assert [each.condition for each in tallies if each.counted] == ["AF"]
    assert means(tallies) == pytest.approx((0.8, 0.8))


def test_challenge_score_by_hand(data):
    weights, truth = challenge_weights(), membership([["AF"]])
    assert challenge_score(truth, truth, weights) == 1
    assert challenge_score(truth, membership([["NSR"]]), weights) == 0
    # AF earns 1 and AFL 0.5, shared by two conditions; sinus rhythm would earn 0.25, shared by two.
    assert challenge_score(truth, membership([["AF", "AFL"]]), weights) == pytest.approx(0.625 / 0.875)


def test_no_training_patient_is_in_the_test_fold(data):
    patients = [{row["patient_id"] for row, _ in ecgs} for ecgs in (training_ecgs(), held_out_ecgs("ptbxl"))]
    assert len(patients[1]) > 1000
    assert patients[0].isdisjoint(patients[1])


@pytest.mark.parametrize(
    ("name", "every", "floors"), [("ptbxl", 4, (0.92, 0.82)), ("challenge", 2, (0.88, 0.74))]
)
def test_accuracy_floors(data, name, every, floors):
    ecgs = list(held_out_ecgs(name, every))
    truth, answers = truth_of(row for row, _ in ecgs), screen_all(ecgs, ("I", "II"), Networks())
    auroc, g = means(tally(truth, at_balanced_thresholds(answers, ("I", "II"), Networks())))
    common = [each for each in tally(truth, answers) if each.condition in ("AF", "IAVB", "LBBB", "RBBB")]
    assert sum(each.tp for each in common) > 0.8 * sum(each.tp + each.fn for each in common)
    assert auroc > floors[0]
    assert g > floors[1]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("evaluate conditions --every 20", ["Sensitivity", "Challenge score", "with under 10 cases: "]),
        ("evaluate intervals --every 15 --leads ii", ["QRS", "10 of 10", "learned from them"]),
    ],
)
def test_commands(data, command, expected):
    output = holterd(*command.split())
    assert all(text in output for text in expected)


def test_an_unknown_lead_is_one_line():
    command = [sys.executable, "-m", "holterd", "evaluate", "conditions", "--leads", "I,V3"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "V3" in done.stderr
