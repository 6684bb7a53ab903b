import json
from dataclasses import replace

import numpy as np
import pytest
import wfdb

from detectors.errors import InputError
from detectors.runtime.weights import Networks, read_weights
from detectors.scores.network import Network
from holterd.research.training.provenance import provenance
from holterd.research.training.scores import fibrosis, own
from holterd.research.training.scores.fitting import ensemble, fit
from tests.support.learning import holterd
from tests.support.scores import BURST, heart, last_score

DEEP_Q = replace(BURST, hz=12, duration_s=0.04, centre_s=-0.03, amplitude=-0.4)


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    """Twelve patients with two recordings each, of whom every other has a deep Q wave."""
    folder = tmp_path_factory.mktemp("own")
    lines = ["Record,patient_id,label"]
    for patient in range(12):
        samples = heart(20, seed=patient, wave=DEEP_Q if patient % 2 else None)
        for take, part in enumerate(np.split(samples, 2)):
            wfdb.wrsamp(
                f"p{patient}-{take}", 500, ["mV"] * 2, ["II", "V1"], part, fmt=["16"] * 2, write_dir=folder
            )
            lines.append(f"p{patient}-{take},{patient},{patient % 2}")
    (folder / "labels.csv").write_text("\n".join(lines))
    return folder / "labels.csv"


def test_a_model_trained_on_own_labels_is_loaded_by_analyze(labels, tmp_path):
    output = holterd("train", "fibrosis", "--labels", labels, "--out", tmp_path / "mri.npz")
    assert "24 recordings of 12 patients" in output
    assert "your labels" in (tmp_path / "mri.md").read_text()
    models = [read_weights(tmp_path / "mri.npz")]
    made = provenance(models[0])
    assert made["parents"] == {name: Networks().checksum(name) for name in made["parents"]}
    assert {"peaks", "labels", "fibrosis"} <= made["parents"].keys() and made["seed"] == 0
    assert made["data"]["own"].items() >= {"recordings": 24, "patients": 12, "labelled_1": 12}.items()
    assert not any(private in json.dumps(made) for private in ("/", "\\", "p1-0", "labels.csv"))
    for seed in (20, 21):
        scores = [
            last_score(heart(seed=seed, wave=wave), models=models)["fibrosis"] for wave in (None, DEEP_Q)
        ]
        assert scores[0] < 0.5 < scores[1]

    holterd("analyze", labels.parent / "p1-0", "--out", tmp_path, "--model", tmp_path / "mri.npz")
    events = map(json.loads, (tmp_path / "p1-0.jsonl").read_text().splitlines())
    assert [event["models"]["fibrosis"] for event in events if event["type"] == "score"] == ["mri:II+V1"]


def test_own_labels_overrule_the_shipped_model(tmp_path):
    lines = ["record,patient,fragmentation,fs,unit"]
    for patient in range(10):
        samples = heart(seed=patient, wave=BURST if patient % 2 else None)
        np.savetxt(tmp_path / f"{patient}.csv", samples, "%.4f", ",", header="II,V1", comments="")
        lines.append(f"{patient}.csv,{patient},{'no' if patient % 2 else 'yes'},500,mV")
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    own.train_own("fragmentation", tmp_path / "labels.csv", tmp_path / "own.npz", 0, print)
    assert (
        last_score(heart(seed=30, wave=BURST), models=[read_weights(tmp_path / "own.npz")])["fragmentation"]
        < 0.5
    )


def test_cross_validation_never_fits_on_a_patient_that_it_scores():
    rows = [own.Row("", str(index // 3), index // 3 % 2 == 1, None, None, None) for index in range(30)]
    cases = [own.Case(row, frozenset(), np.eye(10)[[int(row.patient)]]) for row in rows]

    def recognize(fitted):
        return np.append(sum(case.features[0] for case in fitted) * 20, -10)

    assert own._cross_validate(cases, 0, recognize).max() < 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "lists no recordings"),
        (b"record,label\na,1", "line 2: no patient"),
        (b"record,patient,label\na,1,1\nb,2,maybe", "line 3: the label must be 0 or 1"),
        (b"record,patient,label\na,1,1\nb,2,0", "1 usable patients labelled 0"),
        (b"\xff\xfe\x00", "not a CSV file"),
        (
            b"record,patient,label\n" + b"".join(b"gone.edf,%d,%d\n" % (i, i % 2) for i in range(6)),
            "gone.edf",
        ),
    ],
)
def test_a_bad_label_file_is_named(tmp_path, text, message):
    (tmp_path / "labels.csv").write_bytes(text)
    with pytest.raises(InputError, match=message):
        own.train_own("fibrosis", tmp_path / "labels.csv", tmp_path / "out.npz", 0, print)
    assert not (tmp_path / "out.npz").exists()


def test_an_exported_network_does_what_torch_learnt():
    pytest.importorskip("torch", reason="needs the train extra")

    def batches(rng):
        while True:
            inputs, truth = rng.normal(0, 0.3, (64, 20, 2)).astype(np.float32), rng.random((64, 1)) < 0.5
            for case, at in enumerate(rng.integers(3, 16, 64)):
                inputs[case, at : at + 2, 1] += (2, -2) if truth[case] else (-2, 2)
            yield inputs, truth, np.ones((64, 1))

    rng = np.random.default_rng(0)
    members = [fit([(4, 2, 12), (0, 1, 8), (1, 1, 1)], 2, batches(rng), 150, seed) for seed in range(2)]
    inputs, truth, _ = next(batches(rng))
    odds = Network(ensemble(members), 20).run(inputs)[0]
    assert ((odds > 0) == truth[:, 0]).mean() > 0.95
    assert np.allclose(
        odds, np.mean([Network(member, 20).run(inputs)[0] for member in members], axis=0), atol=1e-5
    )


def test_fewer_ecgs_than_a_batch_are_refused():
    pytest.importorskip("torch", reason="needs the train extra")
    cases = fibrosis.Cases(np.zeros((9, 4, fibrosis.LENGTH)), np.zeros((9, 1)), np.ones((9, 1)), np.ones(9))
    with pytest.raises(InputError, match="9 ECGs"):
        fibrosis.fit_model(cases, seed=0)
