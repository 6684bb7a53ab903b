"""Fragmentation and fibrosis scores from the averaged beat, and their trend."""

from detectors.scores.average import AverageBeat, average_beat
from detectors.scores.scorer import Scored, Scorer

__all__ = ["AverageBeat", "Scored", "Scorer", "average_beat"]
