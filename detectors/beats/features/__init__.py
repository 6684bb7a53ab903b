"""What the labelling network is told about a beat.

These are causal forms of the RR and template-correlation features of the PAC paper (see docs/validation.md).
Where it looks 40 beats and five minutes ahead, these see only the next beat. They add two P-wave
references, one from the patient's unhurried beats and one from the early ones, so that a long run of
atrial beats cannot pass for the norm. Every value is a ratio or a time, so none needs true voltage.

The factors and offsets only bring each feature to about -1 to 1. Changing one needs new weights.
"""

from detectors.beats.features.describer import Describer
from detectors.beats.features.layout import FEATURES, LEAD_INPUTS, TIMING_INPUTS, WAVE_INPUTS

__all__ = ["FEATURES", "LEAD_INPUTS", "TIMING_INPUTS", "WAVE_INPUTS", "Describer"]
