"""The two networks in PyTorch, and their export to the arrays that the compiled kernels read."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from detectors.beats import labels, peaks
from detectors.runtime.weights import Weights
from holterd.research.training.learning import dense_layer


def _linear(layout: np.dtype, name: str) -> nn.Linear:
    inputs, outputs = layout[name].shape
    return nn.Linear(inputs - 1, outputs)


class _LeadPooling(nn.Module):
    """What both networks begin with. A lone lead is given twice."""

    def __init__(self, layout: np.dtype) -> None:
        super().__init__()
        self.lead_1, self.lead_2 = _linear(layout, "lead_1"), _linear(layout, "lead_2")
        self.joint, self.verdict = _linear(layout, "joint"), _linear(layout, "verdict")

    def join(self, per_lead: Tensor, shared: Tensor) -> Tensor:
        first, second = relu(self.lead_2(relu(self.lead_1(per_lead)))).unbind(-2)
        return relu(self.joint(torch.cat([(first + second) / 2, torch.maximum(first, second), shared], -1)))

    def export(self) -> Weights:
        layers = self.named_children()
        return {
            name: dense_layer(layer.weight, layer.bias)
            for name, layer in layers
            if isinstance(layer, nn.Linear)
        }


class PeakNetwork(_LeadPooling):
    def __init__(self) -> None:
        super().__init__(peaks.NETWORK)

    def forward(self, per_lead: Tensor, context: Tensor) -> Tensor:
        return self.verdict(self.join(per_lead, context))[..., 0]


class LabelNetwork(_LeadPooling):
    def __init__(self) -> None:
        super().__init__(labels.NETWORK)
        self.recurrent = nn.GRU(labels.JOINT, labels.HIDDEN)
        self.summary = _linear(labels.NETWORK, "summary")

    def forward(self, per_lead: Tensor, timing: Tensor) -> Tensor:
        """Inputs are (beats, sequences, ...)."""
        joined = self.join(per_lead, timing)
        return self.verdict(relu(self.summary(torch.cat([joined, self.recurrent(joined)[0]], -1))))

    def export(self) -> Weights:
        weight_in, weight_back, bias_in, bias_back = self.recurrent.parameters()
        gates = {
            "gates_in": dense_layer(weight_in, bias_in),
            "gates_back": dense_layer(weight_back, bias_back),
        }
        return super().export() | gates


def together(exports: list[Weights]) -> Weights:
    """Several networks as one model, in the half precision that its file holds."""
    return {name: np.stack([export[name] for export in exports]).astype(np.float16) for name in exports[0]}
