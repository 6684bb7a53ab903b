import json
from types import SimpleNamespace

import numpy as np
import pytest

from detectors.runtime.weights import PROVENANCE, Networks, write_weights
from holterd.research.evaluation.rhythm import measures
from holterd.research.evaluation.rhythm.episodes import Alert, agreement, compare, delays_s
from holterd.research.evaluation.rhythm.folds import fold_of
from holterd.research.evaluation.rhythm.reference import FIBRILLATION, Span, rhythm_spans
from holterd.research.evaluation.rhythm.runner import Runner
from tests.support.learning import holterd


def test_rhythm_labels_and_flutter_marks_become_spans():
    marks = [
        (0, "+", "(N\0"),
        (10, "+", "(VF\0"),
        (10, "[", ""),
        (20, "]", ""),
        (30, "+", "(VFL"),
        (35, "+", "(VF"),
    ]
    sample, symbol, aux_note = zip(*marks, strict=True)
    annotations = SimpleNamespace(sample=sample, symbol=symbol, aux_note=aux_note, fs=1)
    assert rhythm_spans(annotations, FIBRILLATION, 50) == [(10, 20), (30, 50)]


def test_ignored_time_counts_for_neither_side():
    found = [Span(5, 15), Span(31, 39), Span(50, 55)]
    assert agreement(compare([Span(0, 10), Span(20, 30)], found, [Span(30, 40)], 60)) == {
        "episodes": 2,
        "episode_se": 50,
        "episode_ppv": 50,
        "duration_s": 20,
        "duration_se": 25,
        "duration_ppv": 33.3,
    }


def test_delay_runs_from_the_reference_onset_to_the_raising():
    alert = Alert("vf", "high", Span(11, 40), Span(14, 45))
    assert delays_s([Span(10, 20), Span(30, 40), Span(60, 70)], [alert]) == [4, np.inf]


def test_an_alarm_is_kept_only_by_a_matching_alert_in_the_last_16_s():
    def kept(kind, cleared_s):
        return measures.is_kept("Asystole", [Alert(kind, "high", Span(0, 1), Span(4, cleared_s))], 90)

    assert kept("asystole", 75) and not kept("asystole", 73) and not kept("lead_off", 90)


def test_cross_validation_uses_the_networks_of_the_records_fold(data, tmp_path):
    fold = fold_of("cudb", "cu01")
    write_weights(tmp_path / f"af-{fold}.npz", Networks()["af"])
    muted = {name: 0 * layer for name, layer in Networks()["vf"].items() if name != PROVENANCE}
    for network in ("vf", "backstop"):
        write_weights(tmp_path / f"{network}-{fold}.npz", muted)
    assert "vf" not in [alert.kind for alert in Runner(tmp_path).run("cudb", "cu01").alerts]
    assert "vf" in [alert.kind for alert in Runner().run("cudb", "cu01").alerts]


@pytest.mark.parametrize("record", ["100", "105", "203", "208"])
def test_noise_and_ectopy_raise_no_high_alert(data, record):
    assert [alert for alert in Runner().run("mitdb", record).alerts if alert.priority == "high"] == []


def test_evaluate_af_holds_its_floor_on_ds2(data):
    total = json.loads(holterd("evaluate", "af", "--json"))["af"][-1]
    assert total["duration_se"] > 90 and total["duration_ppv"] > 85


@pytest.mark.parametrize(("record", "least", "most"), [("118e_6", 0.6, 1.0), ("118e24", 0.0, 0.0)])
def test_noise_is_raised_where_electrode_motion_drowns_the_beats(data, record, least, most):
    noisy = [Span(start_s, start_s + 120) for start_s in range(300, 1700, 240)]  # nstdb's schedule
    found = [alert.span for alert in Runner().run("nstdb", record).alerts if alert.kind == "noise"]
    counts = compare(noisy, found, [], 1800)
    assert least <= counts["both_steps"] / counts["reference_steps"] <= most
