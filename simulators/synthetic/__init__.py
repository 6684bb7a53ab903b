"""A seeded synthetic heart with known beats, for demos and tests that need no recording.

>>> heart = synthesize(60, seed=1, heart_rate=60, pac=0, pvc=0)
>>> heart.samples.shape, heart.leads, set(heart.labels.tolist())
((15000, 2), ('II', 'V1'), {'N'})
>>> run = compose([Segment(10), Segment(5, "vt"), Segment(10, "sinus", muscle=0.1)])
>>> "V" * 10 in "".join(run.labels)
True
"""

from simulators.synthetic.heart import Synthetic, compose, render, synthesize
from simulators.synthetic.segments import RHYTHMS, Segment

__all__ = ["RHYTHMS", "Segment", "Synthetic", "compose", "render", "synthesize"]
