"""The demo's synthetic patients, who go through their few minutes again and again."""

from itertools import repeat

from simulators.readers import Recording
from simulators.synthetic import Segment, compose
from simulators.synthetic.timing import FIRST_BEAT_S

HEAD_START_S = 55.0  # sent at once, so that the first scores come within seconds

PATIENTS: dict[str, tuple[str, list[Segment]]] = {
    "demo-1": (
        "sinus rhythm with PACs and PVCs",
        [Segment(290, pac=0.06, pvc=0.04, wander=0.04), Segment(10)],
    ),
    "demo-2": (
        "PVCs, ventricular tachycardia and bigeminy",
        [
            Segment(60, heart_rate=78, pvc=0.06),
            Segment(15, "vt"),
            Segment(50, heart_rate=84, pvc=0.05),
            Segment(25, "bigeminy", 78),
            Segment(85, heart_rate=78),
        ],
    ),
    "demo-3": (
        "paroxysmal atrial fibrillation",
        [Segment(70, heart_rate=64, pac=0.04), Segment(140, "af"), Segment(90, heart_rate=64)],
    ),
    "demo-4": (
        "a fragmented QRS, a pause and a loose lead",
        [
            Segment(95, heart_rate=58, fragmentation=0.25),
            Segment(7, "pause", 58, fragmentation=0.25),
            Segment(50, heart_rate=58, fragmentation=0.25),
            Segment(12, "lead_off"),
            Segment(106, heart_rate=58, fragmentation=0.25),
        ],
    ),
}


def endless_patient(name: str) -> Recording:
    """
    >>> blocks = endless_patient("demo-1").blocks()
    >>> next(blocks) is next(blocks)
    True
    """
    heart = compose(PATIENTS[name][1], seed=list(PATIENTS).index(name))
    lap = heart.samples[: heart.beats[-1] - round(FIRST_BEAT_S * heart.fs)]  # so the seam keeps the rhythm
    return Recording(name, heart.fs, heart.leads, "mV", lambda: repeat(lap))
