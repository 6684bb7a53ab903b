import numpy as np
import pytest

from detectors.runtime.weights import PROVENANCE, checksum, write_weights
from holterd import InputError, Monitor, Networks, synthesize
from tests.support.beats import run
from tests.support.networks import biased, saved_in

NAMES = list(Networks().checksums())


def test_a_folders_models_replace_the_shipped_ones(tmp_path):
    samples = synthesize(20, pac=0, pvc=0).samples
    assert run(samples, 250, networks=saved_in(tmp_path / "same", Networks())) == run(samples, 250)
    write_weights(tmp_path / "labels.npz", biased(Networks(), "labels", "verdict", 3, 50)["labels"])
    assert {event.get("label") for event in run(samples, 250, networks=tmp_path)} == {"Q", None}


def test_a_folder_without_models_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a folder of models"):
        Monitor(250, networks=tmp_path)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("fault", ["shape", "missing", "nan"])
def test_a_model_that_does_not_fit_is_refused_before_a_kernel_sees_it(tmp_path, name, fault):
    weights = dict(Networks()[name])
    key = max(weights, key=lambda key: weights[key].size)
    weights[key] = weights[key][..., :-1, :] if fault == "shape" else weights[key] * np.nan
    if fault == "missing":
        del weights[key]
    write_weights(tmp_path / f"{name}.npz", weights)
    with pytest.raises(InputError, match=f"{name}.npz does not fit"):
        Monitor(250, networks=tmp_path)


def test_a_checksum_follows_the_numbers_alone():
    weights = Networks()["af"]
    assert checksum(weights | {PROVENANCE: np.array("{}")}) == checksum(dict(reversed(weights.items())))
    assert checksum(weights | {"output": weights["output"] + 1}) != checksum(weights)
