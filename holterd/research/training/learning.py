"""What every trainer needs of torch, which is in the `train` extra and imported only when called for."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from detectors.errors import HolterdError


def import_torch(seed: int | None = None) -> Any:
    """torch, on one thread so that a seeded run can be repeated."""
    try:
        import torch
    except ImportError as error:
        raise HolterdError('training needs torch: pip install ".[train]"') from error
    torch.set_num_threads(1)
    if seed is not None:
        torch.manual_seed(seed)
    return torch


def optimise(
    parameters: Iterable[Any],
    batch_loss: Callable[[], Any],
    steps: int,
    *,
    rate: float,
    decay: float,
    warm_up: float = 0.15,
    clip: bool = False,
    fused: bool = True,
) -> None:
    """AdamW over one cycle of the learning rate, which peaks after the share `warm_up` of the steps.

    `batch_loss` draws a fresh batch on each call. `fused` is quicker, and rounds differently.
    """
    torch = import_torch()
    optimiser = torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=fused)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=warm_up)
    tensors = [tensor for group in optimiser.param_groups for tensor in group["params"]]
    torch.set_flush_denormal(True)  # it holds for the whole thread, so the engine must not inherit it
    try:
        for _ in range(steps):
            optimiser.zero_grad()
            batch_loss().backward()
            if clip:
                torch.nn.utils.clip_grad_norm_(tensors, 1.0)
            optimiser.step()
            schedule.step()
    finally:
        torch.set_flush_denormal(False)


def dense_layer(weight: Any, bias: Any) -> np.ndarray:
    """torch's (outputs, inputs) and bias, as the kernel `dense` wants them."""
    return np.ascontiguousarray(np.vstack([weight.detach().numpy().T, bias.detach().numpy()]))
