import pytest

from detectors.beats.labels import Labeller
from detectors.beats.path import BeatPath
from holterd import Networks, synthesize
from tests.support.beats import run, share_right


def test_compiled_labeller_equals_pytorch():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from holterd.research.training.beats.examples import run as rows_of
    from holterd.research.training.beats.networks import LabelNetwork

    torch.manual_seed(0)
    network, path = LabelNetwork(), BeatPath(250, 2, True)
    found, features = (rows.copy() for rows in rows_of(path, synthesize(40).samples))
    weights = {
        name: 3 * array[None] if name == "verdict" else array[None]
        for name, array in network.export().items()
    }
    Labeller(Networks().replacing(labels=weights)).push(found, features)
    inputs = (torch.from_numpy(features[name]["vector"].copy())[:, None] for name in ("per_lead", "timing"))
    expected = (3 * network(*inputs)[:, 0]).softmax(-1).detach().numpy()
    expected[:, 3] += expected[:, 4]  # paced beats are Q too
    assert found["probabilities"] == pytest.approx(expected[:, :4], abs=1e-4)


def test_a_short_training_finds_and_labels_beats(data):
    pytest.importorskip("torch", reason="needs the train extra")
    from holterd.research.training.beats import labels, peaks

    networks = Networks().replacing(peaks=peaks.train(Networks(), 0, size=0.03))
    networks = networks.replacing(labels=labels.train(networks, 0, size=0.03))
    heart = synthesize(120, seed=1, pvc=0.15)
    assert share_right(run(heart.samples, 250, networks=networks), heart.beats, heart.labels, 250) > 0.93
