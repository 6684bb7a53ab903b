"""Trains the R-peak check and the beat labeller. Needs the `train` extra."""
