"""Fit a small convolutional network with torch, and write it as the arrays that `Network` runs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from detectors.runtime.weights import Weights
from detectors.scores.models import FORMAT
from holterd.research.training.learning import dense_layer, import_torch, optimise

RATE, DECAY = 0.01, 0.1

Layer = tuple[int, int, int]  # width (0: dense on each channel's maximum), stride, channels out
Batch = tuple[np.ndarray, np.ndarray, np.ndarray]  # inputs, targets from 0 to 1, and the targets' weights


def fit(
    layers: Sequence[Layer], channels: int, batches: Iterator[Batch], steps: int, seed: int, outputs: int = 0
) -> Weights:
    """Train on `steps` batches. The network keeps its first output; the others help the training.

    So many `outputs` are also given as an array of that name, (1, hidden + 1, outputs).
    """
    torch = import_torch(seed)
    nn = torch.nn
    modules: list[Any] = []
    for width, stride, out in layers[:-1]:
        modules += [] if width else [nn.AdaptiveMaxPool2d(1)]
        convolution = nn.Conv2d(channels, out, (1, width or 1), (1, stride), bias=False)
        modules += [convolution, nn.BatchNorm2d(out), nn.ReLU(inplace=True)]
        channels = out
    network = nn.Sequential(*modules, nn.Conv2d(channels, layers[-1][2], 1))
    network.to(memory_format=torch.channels_last)

    def batch_loss() -> Any:
        inputs, targets, weights = (torch.from_numpy(np.asarray(part, np.float32)) for part in next(batches))
        odds = network(inputs[:, None].permute(0, 3, 1, 2)).flatten(1)
        loss = nn.functional.binary_cross_entropy_with_logits(odds, targets, weights, reduction="sum")
        return loss / len(inputs)

    optimise(network.parameters(), batch_loss, steps, rate=RATE, decay=DECAY)
    weights = _export(network.eval(), layers)
    if outputs:
        weights["outputs"] = dense_layer(network[-1].weight[:outputs].flatten(1), network[-1].bias[:outputs])[
            None
        ]
    return weights


def _export(network: Any, layers: Sequence[Layer]) -> Weights:
    nn = import_torch().nn
    convolutions = [module for module in network if isinstance(module, nn.Conv2d)]
    norms = [module for module in network if isinstance(module, nn.BatchNorm2d)]
    weights: Weights = {"layers": np.array([layer[:2] for layer in layers])}
    for index, convolution in enumerate(convolutions):
        last = index == len(norms)
        fused = convolution if last else nn.utils.fuse_conv_bn_eval(convolution, norms[index])
        kept = slice(1 if last else None)
        weight = fused.weight.detach().numpy()[kept, :, 0].transpose(2, 1, 0)
        weights[f"weight{index}"] = weight.reshape(1, -1, weight.shape[2]).astype(np.float16)
        weights[f"bias{index}"] = fused.bias.detach().numpy()[None, kept]
    return weights


def ensemble(members: Sequence[Weights]) -> Weights:
    stacked = {name: np.concatenate([member[name] for member in members]) for name in members[0]}
    return stacked | {"layers": members[0]["layers"]}


def model_file(score: str, network: Weights, odds: np.ndarray, truth: np.ndarray, balanced: bool) -> Weights:
    """A shipped model, calibrated on these log odds; if `balanced`, as if the classes were equally common."""
    line = LogisticRegression(C=100, class_weight="balanced" if balanced else None).fit(odds[:, None], truth)
    about = {"format": FORMAT, "score": score, "name": "shipped", "leads": np.array([], str)}
    head = np.append(line.coef_, line.intercept_)
    return network | {name: np.array(value) for name, value in about.items()} | {"head": head}
