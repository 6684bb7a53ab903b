"""R peaks, found online from one or two leads.

The frame is Pan and Tompkins': band-pass, envelope, adaptive threshold, refractory time and search-back.
It departs from them in the decision. The threshold is low and only names candidates; a small network then
judges each from its shape, its surroundings, the patient's recent QRS shapes and the rhythm, and that is
what rejects T waves and noise. Every input is a ratio, so gain and polarity do not matter.
"""

from detectors.beats.peaks.finder import PeakFinder
from detectors.beats.peaks.layout import CANDIDATE, NETWORK

__all__ = ["CANDIDATE", "NETWORK", "PeakFinder"]
