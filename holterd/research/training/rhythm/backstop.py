"""Trains the backstop: the VF network's twin, which never sees footsteps and so takes no VT for them."""

from detectors.runtime.weights import Networks, Weights
from holterd.research.training.rhythm import vf

STEPS = 3000


def gather(seed: int = 0) -> vf.Corpus:
    return vf.gather(seed, runners=False)


def fit(corpus: vf.Corpus, seed: int = 0, held_out: int | None = None) -> Weights:
    return vf.fit(corpus, seed, held_out, STEPS)


def train(networks: Networks, seed: int) -> Weights:
    return fit(gather(seed), seed)
