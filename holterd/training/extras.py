"""The libraries of the `train` extra, imported only when a model is trained."""

from typing import Any

from detectors.errors import HolterdError


def import_torch(seed: int) -> Any:
    """torch, seeded and on one thread, so that a run can be repeated."""
    try:
        import torch
    except ImportError as error:
        raise HolterdError('training needs torch: pip install ".[train]"') from error
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    return torch
