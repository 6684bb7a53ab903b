"""The compiled networks compute what their trainers did."""

import numpy as np
import pytest

from detectors.rhythm import atrial, fibrillation, p_waves
from detectors.runtime.compiled import kernel
from detectors.runtime.records import blank
from detectors.runtime.weights import SHIPPED

torch = pytest.importorskip("torch", reason="needs the train extra")


def test_the_vf_kernel_equals_torch_at_any_gain():
    from holterd.research.training.rhythm import vf

    torch.manual_seed(0)
    network = vf.build()
    layers = tuple(vf.export(network).values())
    window = np.random.default_rng(0).standard_normal(fibrillation.WINDOW).astype(np.float32)
    prepared = np.empty(fibrillation.WINDOW // 2, np.float32)
    fibrillation.prepare(window, prepared)
    expected = vf.forward(network, torch.from_numpy(prepared[None]))[0].detach().numpy()
    for gain in (1, 500):
        fibrillation.prepare(gain * window, prepared)
        assert fibrillation.classify(layers, prepared) == pytest.approx(expected, abs=1e-5)


def test_the_af_kernel_equals_torch():
    from holterd.research.training.rhythm import af

    torch.manual_seed(0)
    network, state = af.build(), blank(atrial.ATRIAL)
    advance = kernel(lambda ref, layers: atrial.advance(ref[0], layers))
    layers = 2 * tuple(af.export(network).values())
    inputs = 3 * np.random.default_rng(0).standard_normal((50, atrial.INPUTS)).astype(np.float32)
    expected = af.forward(network, torch.from_numpy(inputs[None]))[0].sigmoid().detach().numpy()
    for row, probability in zip(inputs, expected, strict=True):
        state["inputs"]["vector"] = row
        advance(state.base, layers)
        assert state["probability"] == pytest.approx(probability, abs=1e-3)


def test_the_p_wave_kernel_finds_the_peaks_of_torch():
    from holterd.research.training.rhythm import p_waves as trainer

    torch.manual_seed(0)
    network = trainer.build()
    slopes = 9 * np.random.default_rng(0).standard_normal((trainer.TICKS, 2)).astype(np.float32)
    network[-1].bias.data += 1
    expected = trainer.forward(network, torch.from_numpy(slopes[None]))[0].sigmoid().detach().numpy()
    found = dict(p_waves.find_p_waves(tuple(trainer.export(network).values()), slopes))
    assert len(expected) == trainer.ANSWERS and len(found) > 5
    assert found[p_waves.REACH + p_waves.HOP * expected.argmax()] == pytest.approx(expected.max(), abs=1e-5)


def test_the_models_are_small():
    assert sum((SHIPPED / name).stat().st_size for name in ("vf.npz", "backstop.npz", "af.npz")) < 400_000
