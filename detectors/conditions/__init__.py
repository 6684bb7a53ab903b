"""Intervals and the screen for 26 conditions."""

from detectors.conditions.names import CONDITIONS, NAMES
from detectors.conditions.screen import Screen

__all__ = ["CONDITIONS", "NAMES", "Screen"]
