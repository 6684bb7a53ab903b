"""Trains the VF, backstop, P-wave and AF networks."""
