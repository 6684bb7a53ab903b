"""Models other than the shipped ones, as a retraining would leave them."""

import numpy as np

from detectors.runtime.weights import Networks, write_weights


def retrained(*names):
    """These networks, by default all, with other numbers that still do their job."""
    rng, shipped, others = np.random.default_rng(0), Networks(), {}
    for name in names or shipped.checksums():
        others[name] = {
            key: (array * rng.normal(1, 0.03, array.shape)).astype(array.dtype)
            if array.dtype.kind == "f" and key != "usual_shapes"  # those must stay at right angles
            else array
            for key, array in shipped[name].items()
        }
    return shipped.replacing(**others)


def biased(networks, name, layer, output, by):
    """With one output of one network pushed up or down, so that it judges the same signal otherwise."""
    weights = networks[name] | {layer: networks[name][layer].copy()}
    weights[layer][..., -1, output] += by
    return networks.replacing(**{name: weights})


def saved_in(folder, networks):
    for name in networks.checksums():
        write_weights(folder / f"{name}.npz", networks[name])
    return str(folder)


def blind_to_vf(*names):
    """With these waveform networks seeing neither VT nor VF."""
    networks = Networks()
    for name in names:
        networks = biased(biased(networks, name, "output", 2, -50), name, "output", 1, -50)
    return networks
