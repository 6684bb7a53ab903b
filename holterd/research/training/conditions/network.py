"""The torch twin of `detectors.conditions.network`, and how one member of it is trained."""

from typing import Any

import numpy as np

from detectors.conditions.description import WHOLE_FEATURES
from detectors.conditions.names import CONDITIONS
from detectors.conditions.shape import LEAD_FEATURES
from detectors.conditions.strips import BEAT_FEATURES, STRIP_FEATURES
from detectors.conditions.view import SLOTS
from detectors.runtime.weights import Weights
from holterd.research.training.conditions.examples import MOST_BEATS, Table
from holterd.research.training.learning import dense_layer, import_torch, optimise

SHAPE, BEAT, CODE, RHYTHM, JOINT = 64, 32, 16, 32, 64  # widths of the layers
UPDATES = 2400
# The rows of a batch, by lead set.
ROWS = {"I,II": 128, "II,V1": 40, "II,V5": 40, "II": 24, "I": 24, "V1": 16, "V5": 16, "other": 16}
RATE, DECAY, LEAD_DECAY = 0.005, 0.5, 1.0
NOISE, DROPOUT = 0.2, 0.05
WHOLE_GAIN = 2.5  # so that the few intervals are not lost among the leads' many samples


class Trainer:
    """Holds the standardised tables. Targets past CONDITIONS only help to learn, and are not exported."""

    def __init__(self, tables: dict[str, Table], targets: np.ndarray, seed: int) -> None:
        self.torch = torch = import_torch(seed)
        self.tables, self.targets = tables, torch.from_numpy(targets.astype(np.float32))
        self.scales, self.inputs = {}, {name: {} for name in tables}  # type: ignore[var-annotated]
        for field in ("leads", "whole", "strips", "beats"):
            arrays = [getattr(table, field) for table in tables.values()]
            sample = np.vstack([array[::7].reshape(-1, array.shape[-1]) for array in arrays]).astype(float)
            spread = (sample.std(0) + 1e-3) / (WHOLE_GAIN if field == "whole" else 1)
            mean, sd = self.scales[field] = np.array([sample.mean(0), spread], np.float32)
            for name, array in zip(tables, arrays, strict=True):
                self.inputs[name][field] = torch.from_numpy((array - mean) / sd)
        for name, table in tables.items():
            present = np.arange(MOST_BEATS) < table.counts[:, None]
            self.inputs[name]["shares"] = torch.from_numpy(present / table.counts[:, None]).float()

    def fit(self, allowed: np.ndarray) -> Any:
        """A member that learned from the allowed ECGs."""
        torch, layers = self.torch, self._layers()
        groups = [
            {"params": layer.parameters(), "weight_decay": LEAD_DECAY if name in SLOTS else DECAY}
            for name, layer in layers.items()
        ]
        pools = {name: np.flatnonzero(allowed[table.ecgs]) for name, table in self.tables.items()}
        shares = self.targets.mean(0).clamp(0.003, 0.5)
        layers["out"].bias.data = shares.logit()
        emphasis = (0.05 / shares) ** 0.4  # a rare condition counts as much as a common one in the means
        emphasis[len(CONDITIONS) :] *= 0.3

        def batch_loss() -> Any:
            rows = {
                name: pool[torch.randint(len(pool), (ROWS[name],)).numpy()] for name, pool in pools.items()
            }
            ecgs = np.concatenate([self.tables[name].ecgs[picked] for name, picked in rows.items()])
            logits = self._forward(layers, rows, learning=True)
            return torch.nn.functional.binary_cross_entropy_with_logits(logits, self.targets[ecgs], emphasis)

        optimise(groups, batch_loss, UPDATES, rate=RATE, decay=DECAY, warm_up=0.1)
        return layers

    def logits(self, layers: Any, name: str, rows: np.ndarray) -> np.ndarray:
        with self.torch.no_grad():
            return self._forward(layers, {name: rows}, learning=False)[:, : len(CONDITIONS)].numpy()

    def _layers(self) -> Any:
        sizes = dict.fromkeys(SLOTS, (LEAD_FEATURES, SHAPE)) | {
            "whole": (WHOLE_FEATURES, SHAPE),
            "beat_1": (BEAT_FEATURES, BEAT),
            "beat_2": (BEAT, CODE),
            "rhythm": (2 * CODE + STRIP_FEATURES, RHYTHM),
            "joint_shape": (SHAPE, JOINT),
            "joint_rhythm": (RHYTHM, JOINT),
            "out": (JOINT, self.targets.shape[1]),
        }
        return self.torch.nn.ModuleDict({name: self.torch.nn.Linear(*size) for name, size in sizes.items()})

    def _forward(self, layers: Any, rows: dict[str, np.ndarray], learning: bool) -> Any:
        torch, parts = self.torch, []

        def gather(field: str) -> Any:
            return torch.cat([self.inputs[name][field][picked] for name, picked in rows.items()])

        def thin(hidden: Any) -> Any:
            return hidden * ((torch.rand_like(hidden) > DROPOUT) / (1 - DROPOUT)) if learning else hidden

        for name, picked in rows.items():
            leads = self.inputs[name]["leads"][picked]
            leads = leads + NOISE * learning * torch.randn_like(leads)
            slots = self.tables[name].slots
            parts.append(sum(layers[SLOTS[slot]](leads[:, row]) for row, slot in enumerate(slots)))
        shape = thin((torch.cat(parts) + layers["whole"](gather("whole"))).relu())
        codes = layers["beat_2"](layers["beat_1"](gather("beats")).relu()).relu()
        pooled = [(gather("shares")[:, None] @ codes)[:, 0], codes.max(1).values, gather("strips")]
        rhythm = layers["rhythm"](torch.cat(pooled, 1)).relu()
        return layers["out"](thin((layers["joint_shape"](shape) + layers["joint_rhythm"](rhythm)).relu()))

    def export(self, members: list[Any]) -> Weights:
        """The members' layers as `dense` takes them, with the standardising folded in."""

        def stack(name: str, field: str | None = None) -> np.ndarray:
            array = np.array([dense_layer(each[name].weight, each[name].bias) for each in members])
            if field:
                mean, sd = self.scales[field]
                array[:, -1 - len(sd) : -1] /= sd[:, None]
                array[:, -1] -= mean @ array[:, -1 - len(sd) : -1]
            return array

        return {
            "leads": np.stack([stack(slot, "leads") for slot in SLOTS], axis=1),
            "whole": stack("whole", "whole"),
            "beat_1": stack("beat_1", "beats"),
            "beat_2": stack("beat_2"),
            "rhythm": stack("rhythm", "strips"),
            "joint_shape": stack("joint_shape"),
            "joint_rhythm": stack("joint_rhythm"),
            "out": stack("out")[:, :, : len(CONDITIONS)].copy(),
        }
