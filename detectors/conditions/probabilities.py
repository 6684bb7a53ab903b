"""From the networks' log-odds to probabilities, and which conditions a lead set cannot show."""

import math
from functools import cache

import numpy as np

from detectors.conditions.names import CONDITIONS
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import sigmoid

SLOW_BPM, FAST_BPM = 60, 100
BRADY, NSR, SA, SB = (CONDITIONS.index(name) for name in ("Brady", "NSR", "SA", "SB"))
# PTB-XL labels three conditions less often than they meet their criteria. With these added to the log odds,
# 0.5 is where half of its training ECGs have the label, or else:
#   IAVB   a PR over 190 ms, which twelve leads would read as 200
#   LBBB   an incomplete or nonspecific block, with a QRS of 120 ms or more that is an rS or QS in V1
#   RBBB   the same, with a late R wave in V1
UNLABELLED = np.array([{"IAVB": 3.0, "LBBB": 2.0, "RBBB": 1.9}.get(name, 0.0) for name in CONDITIONS])

# Their signs depend on the direction from which the heart is seen.
NEED_A_NAMED_LEAD = ("IRBBB", "LBBB", "NSIVCB", "QAb", "RBBB", "TAb", "TInv")
NEED_LEADS = {"LAD": ("II",), "LAnFB": ("II",), "RAD": ("I",), "LQRSV": ("I", "II")}


@cache
def unseen(lead_set: str, calibrated: bool) -> dict[str, str]:
    """The conditions that these leads cannot show, with the reasons.

    >>> unseen("II,V1", True)["RAD"]
    'needs lead I'
    """
    reasons = {"PRWP": "needs leads V1 to V4, and the training data has no example"}
    if lead_set == "other":
        reasons |= dict.fromkeys(NEED_A_NAMED_LEAD, "needs a lead named I, II, V1 or V5")
    if lead_set == "II":
        reasons |= dict.fromkeys(("IRBBB", "LBBB", "RBBB"), "the side of a block needs lead I, V1 or V5")
    if not calibrated:
        reasons["LQRSV"] = "needs true voltage: give the gain"
    for name, leads in NEED_LEADS.items():
        if not set(leads) <= set(lead_set.split(",")):
            reasons[name] = f"needs lead {leads[0]}" if len(leads) == 1 else "needs two limb leads"
    return reasons


@kernel
def calibrate(logits: np.ndarray, calibration: np.ndarray, rate_bpm: float) -> np.ndarray:
    """Probabilities, (strips, conditions). `calibration` has a row of slopes and a row of intercepts.

    Bradycardia follows its definition, a rate under 60: PTB-XL has no label for it, and leaves most slow
    sinus rhythms unlabelled. The learned probability of sinus bradycardia only adds to the definition's.
    """
    probabilities = np.empty(logits.shape)
    slow = sigmoid(math.asinh(SLOW_BPM - rate_bpm) * 2.5)
    for strip in range(len(logits)):
        row = probabilities[strip]
        for i in range(len(row)):
            row[i] = sigmoid(calibration[0, i] * logits[strip, i] + calibration[1, i] + UNLABELLED[i])
        sinus = min(1.5 * (row[NSR] + row[SA] + row[SB]), 1.0)
        row[SB] = 1 - (1 - row[SB]) * (1 - 0.9 * slow * sinus)
        row[BRADY] = max(slow, row[SB])
    return probabilities
