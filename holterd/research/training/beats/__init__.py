"""Trains the R-peak check and the beat labeller."""
