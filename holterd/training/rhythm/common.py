"""What the two trainers share: the folds of records, and the optimiser."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from detectors.errors import HolterdError
from holterd.datasets import record_names

FOLDS = 4
ALWAYS = -1  # the fold of data that is never held out


@cache
def _folds(name: str) -> dict[str, int]:
    return {record: index % FOLDS for index, record in enumerate(record_names(name))}


def fold_of(name: str, record: str) -> int:
    """Records are dealt to the folds in turn. A noise stress record goes with the one it was made from."""
    return fold_of("mitdb", record[:3]) if name == "nstdb" else _folds(name)[record]


def import_torch() -> Any:
    try:
        import torch
    except ImportError as error:
        raise HolterdError("training needs torch: install holterd with the extra `train`") from error
    torch.set_num_threads(1)  # the same sums in the same order on every run
    torch.set_flush_denormal(True)
    return torch


def optimise(network: Any, loss: Callable[[], Any], steps: int, rate: float) -> None:
    """AdamW over one cycle of the learning rate. `loss` draws a fresh batch on each call."""
    torch = import_torch()
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.15)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()


def layer(weight: Any, bias: Any) -> np.ndarray:
    """torch's (outputs, inputs) and bias, as `detectors.compiled.dense` wants them."""
    stacked = np.vstack([weight.detach().numpy().T, bias.detach().numpy()])
    return np.ascontiguousarray(stacked, np.float32)
